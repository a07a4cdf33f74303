"""Interval arithmetic that rounds outward, and the range of a form within bounds."""

import math
from dataclasses import dataclass, field

from pyomo_qpcuts.modeling.reformulation.forms import Form, Monomial
from pyomo_qpcuts.numerics.tolerances import ROUNDING

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
_WHOLE_LIMIT = 2.0**52
_CLEARANCE = 1e-3


@dataclass
class Box:
    """The bounds and the integrality of each column."""

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)

    def __getitem__(self, column: int) -> Interval:
        return self.lower[column], self.upper[column]

    def __setitem__(self, column: int, interval: Interval) -> None:
        self.lower[column], self.upper[column] = interval

    def add(self, lower: float, upper: float, integer: bool = False) -> int:
        """Append a column and return its number."""
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def copy(self) -> "Box":
        """Return a box that can change on its own."""
        return Box(list(self.lower), list(self.upper), list(self.integer))

    def narrow(self, column: int, interval: Interval) -> None:
        """Intersect a column's bounds with an interval; if they miss, keep the nearest bound."""
        lower, upper = self[column]
        self[column] = min(max(lower, interval[0]), upper), max(min(upper, interval[1]), lower)

    def is_binary(self, column: int) -> bool:
        """Return whether a column takes no value but 0 and 1."""
        return self.integer[column] and self.lower[column] > -0.5 and self.upper[column] < 1.5

    def is_whole(self, form: Form) -> bool:
        """Return whether a form, less its constant, takes only integer values."""
        return all(
            float(weight).is_integer() and all(self.integer[column] for column in monomial)
            for monomial, weight in form.items()
            if monomial
        )

    def range_of(self, form: Form) -> Interval:
        """Return an interval that holds every value of a quadratic form."""
        ends = [self._range_of_term(monomial, weight) for monomial, weight in form.items()]
        return -_sum_upward([-low for low, _ in ends]), _sum_upward([high for _, high in ends])

    def _range_of_term(self, monomial: Monomial, weight: float) -> Interval:
        if not monomial:
            return weight, weight
        low, high = self.lower[monomial[0]], self.upper[monomial[0]]
        if len(monomial) == 2:
            low, high = product_range((low, high), self[monomial[1]])
            low = max(low, 0.0) if monomial[0] == monomial[1] else low
        if weight < 0:
            weight, low, high = -weight, -high, -low
        return -_product_upward(weight, -low), _product_upward(weight, high)


def product_range(left: Interval, right: Interval) -> Interval:
    """Multiply two intervals, rounding outward."""
    corners = [(one, other) for one in left for other in right]
    low = max([_product_upward(-one, other) for one, other in corners])
    return -low, max([_product_upward(one, other) for one, other in corners])


def _product_upward(one: float, other: float) -> float:
    """Return a number that a product does not exceed, with 0·∞ = 0."""
    if not (one and other):
        return 0.0
    product = one * other
    whole = one % 1 == other % 1 == 0 and abs(product) < _WHOLE_LIMIT
    exact = whole or abs(one) == 1 or abs(other) == 1 or math.isinf(one) or math.isinf(other)
    return product if exact else math.nextafter(product, math.inf)


def widened(low: float, high: float) -> Interval:
    """Return an interval that also holds the rounding error of its ends."""
    return (
        low * (1 - math.copysign(ROUNDING, low)),
        high * (1 + math.copysign(ROUNDING, high)),
    )


def loosened(low: float, high: float) -> Interval:
    """Move the ends that are not whole numbers clearly outward, but never across zero.

    A bound that lies a hair off what a row implies leaves a sliver, in which hosts lose optima.
    """

    def raised(end: float) -> float:
        if _is_whole(end):
            return end
        return end + _CLEARANCE * max(end, 1e-2) if end > 0 else end * (1 - _CLEARANCE)

    return -raised(-low), raised(high)


def sign_of(interval: Interval) -> int:
    """Return 1 if an interval has no negative number, -1 if it has no positive one, or else 0."""
    return 1 if interval[0] >= 0 else -1 if interval[1] <= 0 else 0


def holds_zero(interval: Interval) -> bool:
    """Return whether 0 lies in an interval."""
    return interval[0] <= 0 <= interval[1]


def _is_whole(number: float) -> bool:
    return abs(number) < _WHOLE_LIMIT and number == int(number)


def _sum_upward(numbers: list[float]) -> float:
    if not max(map(abs, numbers), default=0.0) < 1e300:
        return math.inf
    total = math.fsum(numbers)
    if 0 < -total < ROUNDING * sum(map(abs, numbers)):
        return 0.0  # The rounding in a form's constant must not hide a pole at the end of a range.
    return math.nextafter(total, math.inf) if math.fsum([*numbers, -total]) > 0 else total
