"""The terms that an added column t can stand for, each with its range, value and rows.

Where the model gains from a small t, the rows need only keep t at or above its term, and likewise
below. One side is often convex where the equation is not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.modeling.reformulation.forms import (
    ONE,
    Form,
    alone,
    columns_of,
    combined,
    minus,
    scaled,
    value_of,
)
from pyomo_qpcuts.modeling.reformulation.formula import power
from pyomo_qpcuts.modeling.reformulation.intervals import (
    EVERYTHING,
    Box,
    Interval,
    product_range,
    sign_of,
    widened,
)
from pyomo_qpcuts.modeling.reformulation.rows import Row, Side, sided

_MAX_DENSE = 1000
_EIGENVALUE_NOISE = 1e-13


class Definition:
    """A term of other columns. The column t that stands for it comes after them all."""

    def operands(self) -> set[int]:
        """Return the columns that the term depends on."""
        raise NotImplementedError

    def range(self, box: Box) -> Interval:
        """Return an interval that holds the term's values."""
        raise NotImplementedError

    def value(self, point: Sequence[float]) -> float:
        """Return the term's value, or NaN."""
        raise NotImplementedError

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return rows that keep t on a side of the term, given t within the term's range."""
        raise NotImplementedError

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return the rows that tie t to the term near a point; none if it is constant there."""
        return []


@dataclass(eq=False)
class Quadratic(Definition):
    """A linear or quadratic form."""

    form: Form

    def __post_init__(self) -> None:
        self.least = _least_if_convex(self.form)
        """Finite only for a convex form that is never negative."""

    def operands(self) -> set[int]:
        """Return the form's columns."""
        return columns_of(self.form)

    def range(self, box: Box) -> Interval:
        """Return the form's interval, with the lower end raised to `least`."""
        low, high = box.range_of(self.form)
        return max(low, self.least), high

    def value(self, point: Sequence[float]) -> float:
        """Return the form's value."""
        return value_of(self.form, point)

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return t against the form, or the exact linear rows for a product of two binaries."""
        (factors, weight), *others = self.form.items()
        if others or weight != 1 or len(set(factors)) != 2 or not all(map(box.is_binary, factors)):
            return [sided(minus(alone(t), self.form), side)]
        above = [Row({(t,): 1.0, factors[:1]: -1.0, factors[1:]: -1.0}, lower=-1.0)]
        below = [Row({(t,): 1.0, (factor,): -1.0}, upper=0.0) for factor in factors]
        return above * bool(side & Side.ABOVE) + below * bool(side & Side.BELOW)

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t = form."""
        return [sided(minus(alone(t), self.form), Side.BOTH)]


@dataclass(eq=False)
class Power(Definition):
    """x to an odd or half-integer power p > 1, which is `product`.

    For x >= 0 it is convex: t >= x^p is the rotated cone t·`partner` >= `mean`², where `partner`
    is x or √x, and `mean` is the power of x halfway between the two.
    """

    base: int
    exponent: float
    product: Form
    partner: int
    mean: int

    def operands(self) -> set[int]:
        """Return the base, and its powers in the product."""
        return {self.base, *columns_of(self.product)}

    def range(self, box: Box) -> Interval:
        """Return the powers of the base's bounds, since the power increases."""
        low, high = (self._at(end) for end in box[self.base])
        return widened(
            -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        )

    def value(self, point: Sequence[float]) -> float:
        """Return the power."""
        return self._at(point[self.base])

    def _at(self, base: float) -> float:
        return power(max(base, 0.0) if self.exponent % 1 else base, self.exponent)

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return the cone on the convex side, and else the product."""
        if sign_of(box[self.base]) and side is Side.ABOVE.times(sign_of(box[self.base])):
            return [Row({(self.partner, t): 1.0, (self.mean, self.mean): -1.0}, lower=0.0)]
        return [sided(minus(alone(t), self.product), side)]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t = product."""
        return [sided(minus(alone(t), self.product), Side.BOTH)]


@dataclass(eq=False)
class Root(Definition):
    """The square root of a form, which must not be negative."""

    radicand: Quadratic

    def operands(self) -> set[int]:
        """Return the radicand's columns."""
        return self.radicand.operands()

    def sole_column(self) -> int | None:
        """Return the column under the root, if nothing else is."""
        column = min(self.operands())
        return column if self.radicand.form == alone(column) else None

    def range(self, box: Box) -> Interval:
        """Return the roots of the radicand's ends."""
        return widened(*(math.sqrt(max(end, 0.0)) for end in self.radicand.range(box)))

    def value(self, point: Sequence[float]) -> float:
        """Return the root; whether the radicand is negative is for the rows to say."""
        return math.sqrt(max(self.radicand.value(point), 0.0))

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return t² against the radicand, and a row that keeps the radicand at least 0."""
        form = self.radicand.form
        if side is not Side.ABOVE:
            return [sided(minus({(t, t): 1.0}, form), side)]
        # With b² for a binary b, the root of a weighted sum of binaries is a norm.
        squares = combined(
            (
                weight,
                {key * 2 if len(key) == 1 and weight > 0 and box.is_binary(key[0]) else key: 1},
            )
            for key, weight in form.items()
        )
        domain = [Row(form, lower=0.0)] if self.radicand.range(box)[0] < 0 else []
        return [sided(minus({(t, t): 1.0}, squares), side), *domain]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t² = radicand."""
        return [sided(minus({(t, t): 1.0}, self.radicand.form), Side.BOTH)]


@dataclass(eq=False)
class Quotient(Definition):
    """A form divided by a column."""

    numerator: Form
    denominator: int

    def operands(self) -> set[int]:
        """Return the columns above and below the line."""
        return {self.denominator, *columns_of(self.numerator)}

    def range(self, box: Box) -> Interval:
        """Return the range where the denominator is not zero."""
        low, high = box[self.denominator]
        inverse = EVERYTHING
        if sign_of((low, high)):
            inverse = widened(1 / high if high else -math.inf, 1 / low if low else math.inf)
        return product_range(box.range_of(self.numerator), inverse)

    def value(self, point: Sequence[float]) -> float:
        """Return the quotient."""
        below = point[self.denominator]
        return value_of(self.numerator, point) / below if below else math.nan

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return t·denominator against the numerator; for c/x and x²/y one side is a cone."""
        excess = minus({(self.denominator, t): 1.0}, self.numerator)
        return [sided(excess, side.times(sign_of(box[self.denominator])))]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t·denominator = numerator."""
        return [sided(minus({(self.denominator, t): 1.0}, self.numerator), Side.BOTH)]


@dataclass(eq=False)
class Maximum(Definition):
    """The largest of some forms."""

    pieces: Sequence[Form]

    def operands(self) -> set[int]:
        """Return the pieces' columns."""
        return columns_of(*self.pieces)

    def range(self, box: Box) -> Interval:
        """Return the largest ends of the pieces' ranges; an absolute value is at least 0."""
        lows, highs = zip(*map(box.range_of, self.pieces), strict=True)
        absolute = len(self.pieces) == 2 and self.pieces[0] == scaled(-1.0, self.pieces[1])
        return max(*lows, 0.0 if absolute else -math.inf), max(highs)

    def value(self, point: Sequence[float]) -> float:
        """Return the largest piece."""
        return max(value_of(piece, point) for piece in self.pieces)

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return the rows of the side above. The side below is a choice among `contenders`."""
        pieces = self.pieces if side & Side.ABOVE else []
        return [sided(minus(alone(t), piece), Side.ABOVE) for piece in pieces]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t ≥ each piece, and t = the largest if the model gains from a large t."""
        largest = max(self.pieces, key=lambda piece: value_of(piece, point))
        return [
            sided(minus(alone(t), piece), side | Side.ABOVE if piece is largest else Side.ABOVE)
            for piece in self.pieces
        ]

    def contenders(self, box: Box) -> list[Form]:
        """Return the pieces that can be the largest."""
        ranges = [box.range_of(piece) for piece in self.pieces]
        best = max(range(len(ranges)), key=ranges.__getitem__)
        return [
            piece
            for number, piece in enumerate(self.pieces)
            if number == best or ranges[number][1] > ranges[best][0]
        ]


@dataclass(eq=False)
class Truth(Definition):
    """1 if a form with whole values is at least 0, and else 0."""

    form: Form

    def operands(self) -> set[int]:
        """Return the form's columns."""
        return columns_of(self.form)

    def range(self, box: Box) -> Interval:
        """Return [0, 1], or one of the two if the form's range decides it."""
        low, high = box.range_of(self.form)
        return float(low >= 0), float(high >= 0)

    def value(self, point: Sequence[float]) -> float:
        """Return 1 or 0."""
        return float(value_of(self.form, point) > -0.5)

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return what t = 0 and t = 1 imply."""
        above = [Row(self.form, upper=-1.0, condition=minus(ONE, alone(t)))]
        below = [Row(self.form, lower=0.0, condition=alone(t))]
        return above * bool(side & Side.ABOVE) + below * bool(side & Side.BELOW)


@dataclass(eq=False)
class Guarded(Definition):
    """A form while a disjunct is chosen, and else a nonzero number within `bounds`.

    A root or a quotient in a disjunct takes it as its argument, so that it restricts nothing
    while the disjunct is not chosen.
    """

    form: Form
    condition: Form
    bounds: Interval

    def operands(self) -> set[int]:
        """Return the columns of the form and the condition."""
        return columns_of(self.form, self.condition)

    def range(self, box: Box) -> Interval:
        """Return the bounds, which hold while the disjunct is chosen."""
        return self.bounds

    def value(self, point: Sequence[float]) -> float:
        """Return the form, or a number within the bounds that is not zero."""
        if value_of(self.condition, point) > 0.5:
            return value_of(self.form, point)
        low, high = self.bounds
        return min(max(1.0 if high > 0 else -1.0, low), high)

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return the equation, under the condition."""
        return [sided(minus(alone(t), self.form), Side.BOTH, self.condition)]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return the equation if the disjunct is chosen."""
        row = sided(minus(alone(t), self.form), Side.BOTH, self.condition)
        return [row] * row.applies(point)


def _least_if_convex(form: Form) -> float:
    """Return a number that a form never goes below, or -∞ if convexity gives none.

    The form is (x, 1)'M(x, 1). If M, scaled to a unit diagonal, has the least eigenvalue λ >= 0,
    the form is at least λ times its constant.
    """
    columns = sorted(columns_of(form))
    squares = [form.get((column, column), 0.0) for column in columns]
    if len(columns) > _MAX_DENSE or min(squares, default=0.0) <= 0 or form.get((), 0.0) < 0:
        return -math.inf
    place = {column: position for position, column in enumerate(columns)}
    matrix = np.zeros((len(columns) + 1,) * 2)
    for monomial, weight in form.items():
        first, second, *_ = (*(place[column] for column in monomial), -1, -1)
        matrix[first, second] += weight / 2
        matrix[second, first] += weight / 2
    if not matrix[-1, -1] and matrix[-1].any():
        return -math.inf
    scale = np.sqrt([*squares, matrix[-1, -1] or 1.0])
    least = float(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0])
    noise = _EIGENVALUE_NOISE * len(matrix)
    return -math.inf if least < -noise else max(least - noise, 0.0) * form.get((), 0.0)
