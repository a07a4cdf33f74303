"""Constraints on forms, which may hold only under a condition, and their array form."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.modeling.frame import sides_less
from pyomo_qpcuts.modeling.reformulation.forms import ONE, Form, minus, total_of, value_of
from pyomo_qpcuts.modeling.reformulation.intervals import Box
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.problem import Problem, RowProducts


@dataclass(frozen=True, eq=False)
class Row:
    """`lower <= form <= upper`, wherever `condition` is 1. A condition is linear, and 0 or 1."""

    form: Form
    lower: float = -math.inf
    upper: float = math.inf
    condition: Form | None = None
    owner: Any = None
    """The user's component, if the row is one."""

    def applies(self, values: Sequence[float]) -> bool:
        """Return whether the row is in force, given the value of every column."""
        return self.condition is None or value_of(self.condition, values) > 0.5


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


class Side(enum.IntFlag):
    """Where rows must keep a column, relative to its term."""

    NONE = 0
    ABOVE = 1
    BELOW = 2
    BOTH = 3

    def times(self, sign: float) -> "Side":
        """Return the side that a factor of this sign turns it into; 0 is an unknown sign."""
        if sign > 0 or self in (Side.NONE, Side.BOTH):
            return self
        return Side(Side.BOTH - self) if sign else Side.BOTH


def sided(excess: Form, side: Side, condition: Form | None = None) -> Row:
    """Return the row that keeps a form above zero, below it, or both."""
    lower = 0.0 if side & Side.ABOVE else -math.inf
    return Row(excess, lower, 0.0 if side & Side.BELOW else math.inf, condition)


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
    sides = [sides_less(row.lower, row.upper, row.form.get((), 0.0)) for row in rows]
    row_lower, row_upper = np.reshape(sides, (len(rows), 2)).T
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
        row_lower=row_lower,
        row_upper=row_upper,
        **details,
    )
