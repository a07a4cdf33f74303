"""Recognising a quadratic knapsack problem: binary variables under one linear inequality."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.knapsack_rows import (
    KnapsackRow,
    knapsack_rows,
    rounded_bounds,
    two_valued,
)
from pyomo_qpcuts.problem.problem import Problem, within

MAX_ITEMS = 2000
"""The pair profits are a dense matrix, and each node of a search keeps four numbers a pair."""


@dataclass(frozen=True, eq=False)
class QuadraticKnapsack:
    """Maximise `constant + profits·z + z'·pair_profits·z / 2` with `weights·z <= capacity`.

    The value is the negative of the problem's minimised objective. Profits have either sign,
    `pair_profits` is symmetric with a zero diagonal, and no weight is negative. Taking item k
    moves the problem's variable `variables[k]` from `origin` by `direction[k]`.
    """

    constant: float
    profits: FloatArray
    pair_profits: FloatArray
    weights: FloatArray
    capacity: float
    variables: IntArray
    direction: FloatArray
    origin: FloatArray

    @classmethod
    def of(cls, problem: Problem) -> "QuadraticKnapsack":
        """Bring a problem to this form, or raise `ModelError` saying why it has none."""
        variables = np.flatnonzero(two_valued(problem))
        origin = rounded_bounds(problem)[0]
        direction, weights, capacity = np.ones(problem.size), np.zeros(problem.size), 0.0
        if row := _only_knapsack(problem):
            origin[row.variables], direction[row.variables] = row.origin, row.direction
            weights[row.variables], capacity = row.weights, row.capacity
        direction = direction[variables]
        square = problem.quadratic[variables][:, variables].toarray()
        square *= np.outer(direction, direction)
        slope = (2 * (problem.quadratic @ origin) + problem.linear)[variables] * direction
        profits = -slope - square.diagonal()
        np.fill_diagonal(square, 0.0)
        constant = -problem.objective_value(origin)
        return cls(
            constant,
            profits,
            -2 * square,
            weights[variables],
            capacity,
            variables,
            direction,
            origin,
        )

    @property
    def size(self) -> int:
        """The number of items."""
        return len(self.weights)

    @cached_property
    def limits(self) -> tuple[FloatArray, FloatArray]:
        """Two rows `usage·z <= sides`: the weight, and the most items that can fit together."""
        most = np.searchsorted(np.sort(self.weights).cumsum(), self.capacity, side="right")
        return np.array([self.weights, np.ones(self.size)]), np.array([self.capacity, most], float)

    def point(self, taken: BoolArray) -> FloatArray:
        """Return the problem's variables for a choice of items."""
        point = self.origin.copy()
        point[self.variables] += self.direction * taken
        return point

    def restricted(self, free: BoolArray, taken: BoolArray) -> "QuadraticKnapsack":
        """Return the knapsack of the `free` items, with `taken` packed and the rest left out."""
        gains = self.pair_profits @ taken
        return dataclasses.replace(
            self,
            constant=self.constant + float((self.profits + gains / 2) @ taken),
            profits=(self.profits + gains)[free],
            pair_profits=self.pair_profits.compress(free, 0).compress(free, 1),
            weights=self.weights[free],
            capacity=self.capacity - float(self.weights @ taken),
            variables=self.variables[free],
            direction=self.direction[free],
            origin=self.point(taken),
        )


def is_quadratic_knapsack(problem: Problem) -> bool:
    """Return whether `QuadraticKnapsack.of` accepts the problem and a row limits its items."""
    try:
        return _only_knapsack(problem) is not None
    except ModelError:
        return False


def _only_knapsack(problem: Problem) -> KnapsackRow | None:
    lower, upper = rounded_bounds(problem)
    is_item = two_valued(problem)
    other = ~is_item & (lower != upper)
    if other.any():
        raise _refusal(f"variable '{problem.variable_names[other.argmax()]}' is not binary")
    if is_item.sum() > MAX_ITEMS:
        raise _refusal(f"it has {is_item.sum()} items, and at most {MAX_ITEMS} are supported")
    if not problem.is_linear_row.all():
        name = problem.row_names[int(problem.is_linear_row.argmin())]
        raise _refusal(f"constraint '{name}' is not linear")
    holds = within(problem.matrix @ lower, problem.row_lower, problem.row_upper)
    broken = ~holds & (abs(problem.matrix) @ is_item == 0)
    if broken.any():
        none = np.empty(0)
        return KnapsackRow(none.astype(np.int64), none, none, none, capacity=-1.0)
    rows = knapsack_rows(problem)
    if len(rows) > 1:
        raise _refusal(f"{len(rows)} inequalities limit its items where one is needed")
    return rows[0] if rows else None


def _refusal(reason: str) -> ModelError:
    return ModelError(f"The model is not a quadratic knapsack problem: {reason}.")
