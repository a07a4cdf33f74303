"""A lifted point and its cuts, as seen from the items of one knapsack."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.problem.knapsack_rows import KnapsackRow
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows

MAX_ITEMS = 400
"""A longer row is cut down to the items of which the point takes most, which keeps it valid."""

MIN_VIOLATION = 1e-5


@dataclass(frozen=True, eq=False)
class ItemCut:
    """`Σ value · z[first] · z[second] <= upper`. An item times itself is that item."""

    first: IntArray
    second: IntArray
    value: FloatArray
    upper: float

    @classmethod
    def linear(cls, coefficients: FloatArray, upper: float) -> "ItemCut":
        """Return `coefficients·z <= upper`."""
        items = np.flatnonzero(coefficients)
        return cls(items, items, coefficients[items], upper)


class ItemPoint:
    """The values z of a knapsack's items, and those of their products."""

    def __init__(self, row: KnapsackRow, lifted: LiftedProblem, point: FloatArray) -> None:
        values = np.clip(row.direction * (point[row.variables] - row.origin), 0.0, 1.0)
        kept = np.sort(np.argsort(-values, kind="stable")[:MAX_ITEMS])
        self.values, self.weights, self.capacity = values[kept], row.weights[kept], row.capacity
        self._variables, self._origin = row.variables[kept], row.origin[kept]
        self._direction, self._lifted, self._point = row.direction[kept], lifted, point

    @property
    def is_packing(self) -> bool:
        """Whether the items are whole and fit, so that no cut exists."""
        whole = np.round(self.values)
        fits = self.weights @ whole <= self.capacity
        return bool(fits and np.abs(self.values - whole).max() < MIN_VIOLATION)

    @cached_property
    def both(self) -> FloatArray:
        """The value of each zᵢzⱼ; the least that its envelope allows where it is not lifted."""
        least = np.maximum(self.values[:, None] + self.values - 1, 0.0)
        both = np.where(np.isnan(self._products), least, self._products)
        np.fill_diagonal(both, self.values)
        return both

    @cached_property
    def second_only(self) -> FloatArray:
        """The value of each (1 − zᵢ)zⱼ, likewise."""
        most = np.minimum(self.values[:, None], self.values)
        return self.values - np.where(np.isnan(self._products), most, self._products)

    @cached_property
    def _products(self) -> FloatArray:
        variables, origin, point = self._variables, self._origin, self._point
        columns = self._lifted.products.column(variables[:, None], variables)
        shift = np.outer(origin, point[variables] - origin / 2)
        products = (point[columns] - shift - shift.T) * np.outer(self._direction, self._direction)
        return np.where(columns >= 0, np.clip(products, 0.0, 1.0), np.nan)

    def rows(self, cuts: Sequence[ItemCut]) -> Rows:
        """Return the cuts on the lifted columns."""
        if not cuts:
            return Rows.empty(self._lifted.width)
        row = np.repeat(np.arange(len(cuts)), [len(cut.value) for cut in cuts])
        first = np.concatenate([cut.first for cut in cuts])
        second = np.concatenate([cut.second for cut in cuts])
        pair = first != second
        value = np.concatenate([cut.value for cut in cuts]) * self._direction[first]
        value[pair] *= self._direction[second[pair]]
        # Each term is now value·(x − origin), for a pair times (y − origin of y).
        one, other = self._variables[first], self._variables[second]
        slope = np.where(pair, -self._origin[second], 1.0) * value
        moved = np.bincount(row, slope * self._origin[first], len(cuts))
        linear = Rows.from_entries(
            (len(cuts), self._lifted.size),
            [(row, one, slope), (row, other, -value * self._origin[first] * pair)],
            upper=moved + [cut.upper for cut in cuts],
        )
        rows = QuadraticRows(linear, row[pair], one[pair], other[pair], value[pair])
        return self._lifted.linearize(rows, self._point)
