"""From a point of the quadratic model back to the user's own expressions."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pyomo_qpcuts.modeling.reformulation.forms import columns_of, value_of
from pyomo_qpcuts.modeling.reformulation.formula import evaluate
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import Choice, Row
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY, ROUNDING

_REPAIR_ROUNDS = 4
_REPAIR_FROM = 0.01 * FEASIBILITY
_NOISE = 100 * ROUNDING
"""The rounding error allowed in an expression, relative to its largest sum of absolute terms."""


class PointCheck:
    """Completes points of the quadratic model, and checks them on the user's expressions.

    It holds no Pyomo component, so it pickles. Points give the values of `columns`, in order.
    """

    def __init__(self, reformulation: Reformulation, columns: Sequence[int]) -> None:
        reading = reformulation.reading
        self._columns = list(columns)
        self._box = reformulation.box
        self._definitions = reformulation.columns.definitions
        self._choices, self._conjunctions = reformulation.choices, reading.conjunctions
        self._formulas = [(formula, _ownerless(row)) for formula, row in reading.formulas]
        nonlinear = {row for _, row in reading.formulas}
        self._switched = [
            _ownerless(row)
            for row in reading.rows
            if row.condition is not None and row not in nonlinear
        ]
        self._switched += [row for choice in reading.choices for row in choice.rows]
        self._goal, self._goal_formula = reading.goal, reading.goal_formula
        self._sign = -1.0 if reformulation.maximize else 1.0
        self._repairs = _repairs(reformulation)

    def fill(self, point: FloatArray) -> FloatArray:
        """Return the point with every added column at the value of its term."""
        values = self._values(point)
        for column, indicator, outer in self._conjunctions:
            values[column] = value_of(indicator, values) * value_of(outer, values)
        self._set_terms(values)
        return self._with_selectors(values)

    def complete(self, point: FloatArray) -> FloatArray:
        """Fill the point, and move the variables that rows define back onto those rows.

        A solver's small error in x² is a large one in x⁸, and the point would be refused.
        """
        values = self.all_columns(point)
        for _ in range(_REPAIR_ROUNDS):
            if not any([self._repair(*repair, values) for repair in self._repairs]):  # noqa: C419
                break
            self._set_terms(values)
        return self._with_selectors(values)

    def holds(self, point: FloatArray, tolerance: float) -> bool:
        """Return whether a point keeps the user's rows, and their objective is no worse at it."""
        values = self._values(point)
        for row in self._switched:
            if row.applies(values) and not _keeps(row, value_of(row.form, values), tolerance):
                return False
        for formula, row in self._formulas:
            if row.applies(values):
                value, size = evaluate(formula, values, tolerance)
                if not _keeps(row, value, tolerance, size):
                    return False
        if self._goal_formula is None:
            return True
        value, size = evaluate(self._goal_formula, values, tolerance)
        claimed = Row({}, upper=self._sign * value_of(self._goal, values))
        return _keeps(claimed, self._sign * value, tolerance, size)

    def all_columns(self, point: FloatArray) -> list[float]:
        """Return the value of every column, also of those that the problem has no use for."""
        values = self._values(point)
        self._set_terms(values)
        return values

    def _values(self, point: FloatArray) -> list[float]:
        values = np.zeros(len(self._box.lower))
        values[self._columns] = point
        return values.tolist()

    def _set_terms(self, values: list[float]) -> None:
        for column, definition in self._definitions.items():
            values[column] = definition.value(values)

    def _repair(self, row: Row, column: int, least: float, values: list[float]) -> bool:
        """Move a column so that a row holds, if it misses by more than `least`."""
        body = value_of(row.form, values)
        miss = min(max(body, row.lower), row.upper) - body
        if not abs(miss) > least:
            return False
        low, high = self._box[column]
        values[column] = min(max(values[column] + miss / row.form[(column,)], low), high)
        return abs(miss) > _REPAIR_FROM

    def _with_selectors(self, values: list[float]) -> FloatArray:
        for choice in self._choices:
            _select(choice, values)
        return np.array(values)[self._columns]


def _repairs(reformulation: Reformulation) -> list[tuple[Row, int, float]]:
    """Pair rows that were not quadratic with a continuous variable that is linear in them."""
    reading, columns = reformulation.reading, reformulation.columns
    uses = Counter(column for row in reading.rows for key in row.form for column in key)
    repairs, taken = [], set()
    for _, row in reading.formulas:
        if row in reformulation.objective_variables:
            repairs.append((_ownerless(row), reformulation.objective_variables[row], 0.0))
        elif row.condition is None:
            inside = {column for key in row.form if len(key) == 2 for column in key}
            inside |= columns.ancestors(columns_of(row.form))
            free = [
                key[0]
                for key in row.form
                if len(key) == 1 and key[0] in columns.variables and not columns.box.integer[key[0]]
            ]
            if free := [column for column in free if column not in inside and column not in taken]:
                column = min(free, key=uses.__getitem__)
                repairs.append((_ownerless(row), column, _REPAIR_FROM))
                if row.lower == row.upper:
                    taken.add(column)
    return repairs


def _select(choice: Choice, values: list[float]) -> None:
    """Set the selector whose rows are violated least."""
    costs = dict.fromkeys(choice.selectors, 0.0)
    for row in choice.rows:
        body = value_of(row.form, values)
        violation = max(row.lower - body, body - row.upper, 0.0)
        for key, weight in (row.condition or {}).items():
            if key and key[0] in costs:
                costs[key[0]] += weight * violation
    # A tie keeps the selector that the point came with.
    best = min(costs, key=lambda selector: (costs[selector], not values[selector] > 0.5))
    chosen = choice.within is None or value_of(choice.within, values) > 0.5
    for selector in choice.selectors:
        values[selector] = float(chosen and selector == best)


def _keeps(row: Row, value: float, tolerance: float, size: float = 0.0) -> bool:
    if not math.isfinite(value):
        return False
    lower, upper = (
        tolerance * max(1.0, abs(side)) + _NOISE * size for side in (row.lower, row.upper)
    )
    return row.lower - lower <= value <= row.upper + upper


def _ownerless(row: Row) -> Row:
    return dataclasses.replace(row, owner=None)
