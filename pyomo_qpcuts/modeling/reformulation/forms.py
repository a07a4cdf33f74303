"""Polynomials over numbered columns, rows made of them, and their ranges on a box."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND, ROUNDING
from pyomo_qpcuts.problem.problem import Problem, RowProducts

Monomial = tuple[int, ...]
"""The sorted columns of a product, with repeats. The empty one is the number 1."""
Form = dict[Monomial, float]
"""The coefficient of each monomial. None is zero, and a form is not changed once it is made."""
Interval = tuple[float, float]

ONE: Form = {(): 1.0}
EVERYTHING: Interval = (-math.inf, math.inf)
_WHOLE_LIMIT = 2.0**52
_CLEARANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Row:
    """`lower <= form <= upper`, wherever `condition` is 1. A condition is linear, and 0 or 1."""

    form: Form
    lower: float = -math.inf
    upper: float = math.inf
    condition: Form | None = None
    owner: Any = None
    """The user's component, if the row is one."""


@dataclass(frozen=True, eq=False)
class Choice:
    """Binary `selectors` that add up to `within`, or to 1, and the rows that they switch on."""

    selectors: Sequence[int]
    rows: Sequence[Row]
    within: Form | None = None

    def sum_row(self) -> Row:
        """Return the row that makes exactly one selector 1."""
        return Row(
            minus(total_of(self.selectors), ONE if self.within is None else self.within), 0, 0
        )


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
    return math.nextafter(total, math.inf) if math.fsum([*numbers, -total]) > 0 else total


def alone(column: int) -> Form:
    """Return the form of one column."""
    return {(column,): 1.0}


def total_of(columns: Iterable[int]) -> Form:
    """Return the sum of different columns."""
    return {(column,): 1.0 for column in columns}


def combined(parts: Iterable[tuple[float, Form]]) -> Form:
    """Return the sum of each weight times its form."""
    result: Form = {}
    for factor, form in parts:
        for monomial, weight in form.items():
            result[monomial] = result.get(monomial, 0.0) + factor * weight
    return {monomial: weight for monomial, weight in result.items() if weight}


def scaled(factor: float, form: Form) -> Form:
    """Return a multiple of a form."""
    return combined([(factor, form)])


def minus(left: Form, right: Form) -> Form:
    """Return the difference of two forms."""
    return combined([(1.0, left), (-1.0, right)])


def expanded_product(left: Form, right: Form) -> Form:
    """Multiply out two forms."""
    result: Form = {}
    for one, factor in left.items():
        for other, weight in right.items():
            key = tuple(sorted(one + other))
            result[key] = result.get(key, 0.0) + factor * weight
    return {key: weight for key, weight in result.items() if weight}


def degree(form: Form) -> int:
    """Return the most factors of a monomial."""
    return max(map(len, form), default=0)


def columns_of(*forms: Form | None) -> set[int]:
    """Return the columns that occur in some forms."""
    return {column for form in forms for monomial in form or () for column in monomial}


def value_of(form: Form, point: Sequence[float]) -> float:
    """Return the value of a form at a point."""
    total = 0.0
    for monomial, weight in form.items():
        for column in monomial:
            weight *= point[column]
        total += weight
    return total


def problem_of(
    rows: Sequence[Row], box: Box, columns: Sequence[int], goal: Form | None = None, **details: Any
) -> Problem:
    """Return quadratic rows, less their conditions, as a problem in some of the columns."""
    place = {column: position for position, column in enumerate(columns)}
    goal, size = goal or {}, len(columns)

    def terms(forms: Sequence[Form], factors: int) -> tuple[np.ndarray, np.ndarray]:
        found = [
            (weight, number, *(place[column] for column in monomial))
            for number, form in enumerate(forms)
            for monomial, weight in form.items()
            if len(monomial) == factors
        ]
        table = np.array(found, dtype=float).reshape(len(found), factors + 2).T
        return table[0], table[1:].astype(np.int64)

    forms = [row.form for row in rows]
    constants = np.array([form.get((), 0.0) for form in forms])
    weights, places = terms(forms, 1)
    products, (product_rows, first, second) = terms(forms, 2)
    costs, (_, costed) = terms([goal], 1)
    curvatures, (_, *pairs) = terms([goal], 2)
    lower, upper = np.array([box[column] for column in columns]).reshape(size, 2).T
    return Problem.of(
        np.where(abs(lower) < INFINITE_BOUND, lower, -np.inf),
        np.where(abs(upper) < INFINITE_BOUND, upper, np.inf),
        integer=[box.integer[column] for column in columns],
        quadratic=sp.coo_array((curvatures, tuple(pairs)), shape=(size, size)),
        linear=np.bincount(costed, costs, size),
        constant=goal.get((), 0.0),
        matrix=sp.coo_array((weights, tuple(places)), shape=(len(rows), size)),
        row_products=RowProducts.of(product_rows, first, second, products),
        row_lower=np.array([row.lower for row in rows]) - constants,
        row_upper=np.array([row.upper for row in rows]) - constants,
        **details,
    )
