"""The immutable array form of a mixed-integer quadratically constrained quadratic model."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY, INTEGRALITY


@dataclasses.dataclass(frozen=True, eq=False)
class RowProducts:
    """The quadratic terms of all rows: `value · x[first] · x[second]` is a term of row `row`.

    Terms are sorted by row, `first <= second`, and no product occurs twice in one row.
    """

    row: IntArray
    first: IntArray
    second: IntArray
    value: FloatArray

    @classmethod
    def of(
        cls,
        row: ArrayLike = (),
        first: ArrayLike = (),
        second: ArrayLike = (),
        value: ArrayLike = (),
    ) -> "RowProducts":
        """Order the factors, add up repeated terms and drop zeros."""
        keys = np.array([row, np.minimum(first, second), np.maximum(first, second)], dtype=np.int64)
        keys, position = np.unique(keys, axis=1, return_inverse=True)
        total = np.bincount(position.ravel(), np.asarray(value, dtype=float), keys.shape[1])
        kept = total != 0
        return cls(keys[0, kept], keys[1, kept], keys[2, kept], total[kept].astype(float))

    def __len__(self) -> int:
        return len(self.value)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `x'·quadratic·x + linear·x + constant` within the bounds and the rows.

    Row r reads `row_lower[r] <= matrix[r]·x + (its row_products) <= row_upper[r]`. `quadratic` is
    symmetric. A model that maximises is stored negated, with `maximize` set. The arrays are
    shared between copies and never written to.
    """

    lower: FloatArray
    upper: FloatArray
    integer: BoolArray
    quadratic: sp.csr_array
    linear: FloatArray
    constant: float
    matrix: sp.csr_array
    row_products: RowProducts
    row_lower: FloatArray
    row_upper: FloatArray
    maximize: bool
    variable_names: Sequence[str]
    row_names: Sequence[str]

    @classmethod
    def of(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        integer: ArrayLike = False,
        quadratic: ArrayLike | sp.sparray | None = None,
        linear: ArrayLike = 0.0,
        constant: float = 0.0,
        matrix: ArrayLike | sp.sparray | None = None,
        row_products: RowProducts | None = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        maximize: bool = False,
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> "Problem":
        """Build a problem from an objective in its own sense, symmetric or not.

        `lower` gives the number of variables, `matrix` the number of rows; scalars spread.
        """
        size = np.size(lower)
        sign = -1.0 if maximize else 1.0
        square = _sparse((size, size) if quadratic is None else quadratic)
        rows = _sparse((0, size) if matrix is None else matrix)
        count = rows.shape[0]
        return cls(
            lower=_frozen(lower, size),
            upper=_frozen(upper, size),
            integer=_frozen(integer, size, bool),
            quadratic=_sparse((square + square.T) * (sign / 2)),
            linear=_frozen(sign * np.asarray(linear), size),
            constant=sign * float(constant),
            matrix=rows,
            row_products=row_products or RowProducts.of(),
            row_lower=_frozen(row_lower, count),
            row_upper=_frozen(row_upper, count),
            maximize=maximize,
            variable_names=variable_names or [f"x[{index}]" for index in range(size)],
            row_names=row_names or [f"row[{index}]" for index in range(count)],
        )

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def row_count(self) -> int:
        """The number of rows, linear and quadratic."""
        return len(self.row_lower)

    @property
    def sign(self) -> float:
        """The factor that turns an objective value or bound into the user's sense."""
        return -1.0 if self.maximize else 1.0

    @cached_property
    def binary(self) -> BoolArray:
        """Which variables take no value but 0 and 1."""
        return self.integer & (self.lower > -1 + INTEGRALITY) & (self.upper < 2 - INTEGRALITY)

    @cached_property
    def is_linear_row(self) -> BoolArray:
        """Which rows have no quadratic term."""
        return np.bincount(self.row_products.row, minlength=self.row_count) == 0

    @cached_property
    def products(self) -> tuple[IntArray, IntArray]:
        """The factors `first <= second` of each product in the objective or a row, sorted."""
        objective = sp.triu(self.quadratic, format="coo")
        first = np.concatenate([objective.row, self.row_products.first]).astype(np.int64)
        second = np.concatenate([objective.col, self.row_products.second])
        keys = np.unique(first * self.size + second)
        return keys // max(self.size, 1), keys % max(self.size, 1)

    @cached_property
    def pair_count(self) -> int:
        """The number of products of two different variables."""
        return int(np.not_equal(*self.products).sum())

    @cached_property
    def is_factor(self) -> BoolArray:
        """Which variables occur in a product."""
        return np.bincount(np.concatenate(self.products), minlength=self.size) > 0

    def with_bounds(self, lower: FloatArray, upper: FloatArray) -> "Problem":
        """Return the same problem on another box."""
        return dataclasses.replace(
            self, lower=_frozen(lower, self.size), upper=_frozen(upper, self.size)
        )

    def objective_value(self, point: FloatArray) -> float:
        """Return the minimised objective at `point`."""
        return float(point @ (self.quadratic @ point + self.linear) + self.constant)

    def row_values(self, point: FloatArray) -> FloatArray:
        """Return the body of each row at `point`."""
        terms = self.row_products
        products = terms.value * point[terms.first] * point[terms.second]
        return self.matrix @ point + np.bincount(terms.row, products, self.row_count)

    def is_feasible(self, point: FloatArray, tolerance: float = FEASIBILITY) -> bool:
        """Return whether `point` keeps the bounds, integrality and rows."""
        return bool(
            np.isfinite(point).all()
            and within(point, self.lower, self.upper, tolerance).all()
            and (np.abs(point - np.round(point))[self.integer] <= INTEGRALITY).all()
            and within(self.row_values(point), self.row_lower, self.row_upper, tolerance).all()
        )


def within(
    values: FloatArray, lower: FloatArray, upper: FloatArray, tolerance: float = FEASIBILITY
) -> BoolArray:
    """Return which values lie between their sides, up to a tolerance relative to each side."""
    return (values >= lower - tolerance * np.maximum(1.0, np.abs(lower))) & (
        values <= upper + tolerance * np.maximum(1.0, np.abs(upper))
    )


def _frozen(values: ArrayLike, size: int, dtype: type = float) -> np.ndarray:
    array: np.ndarray = np.array(np.broadcast_to(values, size), dtype=dtype)
    array.flags.writeable = False
    return array


def _sparse(data: object) -> sp.csr_array:
    matrix = sp.csr_array(data, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
