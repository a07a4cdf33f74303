"""The immutable array form of a mixed-integer quadratically constrained quadratic model."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, row_maxima
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, FEASIBILITY, INTEGRALITY, ROUNDING

_SMALL_TERM = 0.01
"""A tolerance shrinks with a row, or a variable, whose terms are all under this size."""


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
        order = np.lexsort(keys[::-1])
        keys = keys[:, order]
        is_new = np.append(True, np.diff(keys).any(axis=0))[: len(order)]
        keys = keys[:, is_new]
        total = np.bincount(is_new.cumsum() - 1, np.asarray(value, dtype=float)[order])
        kept = total != 0
        return cls(keys[0, kept], keys[1, kept], keys[2, kept], total[kept].astype(float))

    def __len__(self) -> int:
        return len(self.value)


class RowTerms(NamedTuple):
    """All terms of all rows, `value · x[first] · x[second]`. A linear one has `second` −1."""

    row: IntArray
    first: IntArray
    second: IntArray
    value: FloatArray

    def at(self, point: FloatArray) -> FloatArray:
        """Return the value of each term."""
        return self.value * point[self.first] * np.append(point, 1.0)[self.second]

    def take(self, chosen: BoolArray) -> "RowTerms":
        """Return some of the terms."""
        return RowTerms(
            self.row[chosen], self.first[chosen], self.second[chosen], self.value[chosen]
        )

    def only_of(self, variables: BoolArray) -> BoolArray:
        """Return which terms have no other variables than these."""
        return variables[self.first] & np.append(variables, True)[self.second]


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
    def findings(self) -> dict[type, Any]:
        """What dear tests have found out about this problem, by the type of their result."""
        return {}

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
        keys = np.sort(first * self.size + second, kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return keys // max(self.size, 1), keys % max(self.size, 1)

    @cached_property
    def pair_count(self) -> int:
        """The number of products of two different variables."""
        return int(np.not_equal(*self.products).sum())

    @cached_property
    def is_factor(self) -> BoolArray:
        """Which variables occur in a product."""
        return (np.diff(self.quadratic.indptr) > 0) | self.is_row_factor

    @cached_property
    def is_row_factor(self) -> BoolArray:
        """Which variables occur in a product of some row."""
        factors = np.append(self.row_products.first, self.row_products.second)
        return np.bincount(factors, minlength=self.size) > 0

    @cached_property
    def reach(self) -> FloatArray:
        """The largest absolute value that each variable's bounds allow."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @cached_property
    def terms(self) -> RowTerms:
        """The entries of `matrix` in its order, then `row_products`."""
        matrix, products = self.matrix, self.row_products
        row = np.repeat(np.arange(self.row_count), np.diff(matrix.indptr))
        return RowTerms(
            np.append(row, products.row),
            np.append(matrix.indices, products.first).astype(np.int64),
            np.append(np.full(matrix.nnz, -1), products.second),
            np.append(matrix.data, products.value),
        )

    @cached_property
    def is_whole_row(self) -> BoolArray:
        """Which rows have only integer variables and whole coefficients."""
        terms = self.terms
        whole = terms.only_of(self.integer) & (terms.value == np.round(terms.value))
        return self.row_sums(~whole) == 0

    def row_sums(self, per_term: np.ndarray) -> FloatArray:
        """Add up one number for each of `terms`, row by row."""
        return np.bincount(self.terms.row, per_term, self.row_count).astype(float)

    def with_bounds(self, lower: FloatArray, upper: FloatArray) -> "Problem":
        """Return the same problem on another box."""
        return dataclasses.replace(
            self, lower=_frozen(lower, self.size), upper=_frozen(upper, self.size)
        )

    def with_variables(self, lower: FloatArray, upper: FloatArray) -> "Problem":
        """Return the problem with further continuous variables, which occur nowhere yet."""
        added = len(lower)
        size = self.size + added
        quadratic, matrix = self.quadratic.copy(), self.matrix.copy()
        quadratic.resize((size, size))
        matrix.resize((self.row_count, size))
        return dataclasses.replace(
            self,
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.pad(self.integer, (0, added)),
            quadratic=quadratic,
            linear=np.pad(self.linear, (0, added)),
            matrix=matrix,
            variable_names=[*self.variable_names, *map("added[{}]".format, range(added))],
        )

    def without_objective(self) -> "Problem":
        """Return the problem of finding any feasible point."""
        zero = sp.csr_array(self.quadratic.shape)
        return dataclasses.replace(self, quadratic=zero, linear=np.zeros(self.size))

    def only_rows(self, kept: BoolArray) -> "Problem":
        """Return the problem with some of its rows."""
        rows, products = np.flatnonzero(kept), self.row_products
        stays = kept[products.row]
        return dataclasses.replace(
            self,
            matrix=self.matrix[rows],
            row_products=RowProducts(
                (np.cumsum(kept) - 1)[products.row[stays]],
                products.first[stays],
                products.second[stays],
                products.value[stays],
            ),
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_names=[self.row_names[row] for row in rows.tolist()],
        )

    def with_rows(
        self,
        matrix: sp.sparray,
        lower: FloatArray,
        upper: FloatArray,
        products: RowProducts | None = None,
    ) -> "Problem":
        """Return the problem with further rows, which `products` numbers from zero."""
        old, new = self.row_products, products or RowProducts.of()
        return dataclasses.replace(
            self,
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            row_products=RowProducts(
                np.append(old.row, self.row_count + new.row),
                np.append(old.first, new.first),
                np.append(old.second, new.second),
                np.append(old.value, new.value),
            ),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            row_names=[*self.row_names, *(f"added[{row}]" for row in range(len(lower)))],
        )

    def with_rows_times(self, factor: FloatArray) -> "Problem":
        """Return the same problem with each row and its sides multiplied by a positive factor."""
        products = self.row_products
        return dataclasses.replace(
            self,
            matrix=sp.csr_array(self.matrix.multiply(factor[:, None])),
            row_products=dataclasses.replace(products, value=products.value * factor[products.row]),
            row_lower=self.row_lower * factor,
            row_upper=self.row_upper * factor,
        )

    def objective_value(self, point: FloatArray) -> float:
        """Return the minimised objective at `point`."""
        return float(point @ (self.quadratic @ point + self.linear) + self.constant)

    def row_values(self, point: FloatArray) -> FloatArray:
        """Return the body of each row at `point`."""
        terms = self.row_products
        products = terms.value * point[terms.first] * point[terms.second]
        return self.matrix @ point + np.bincount(terms.row, products, self.row_count)

    def jacobian(self, point: FloatArray) -> sp.csr_array:
        """Return the slope of each row in each variable at `point`."""
        terms = self.row_products
        slopes = np.tile(terms.value, 2) * point[np.append(terms.second, terms.first)]
        places = np.tile(terms.row, 2), np.append(terms.first, terms.second)
        return self.matrix + sp.csr_array((slopes, places), shape=self.matrix.shape)

    def is_feasible(self, point: FloatArray, tolerance: float = FEASIBILITY) -> bool:
        """Return whether `point` keeps integrality and, with integers rounded, all else."""
        if not np.isfinite(point).all():
            return False
        rounded = np.where(self.integer, np.round(point), point)
        outside = np.abs(np.clip(rounded, self.lower, self.upper) - rounded)
        allowed = tolerance * np.minimum(self.reach / _SMALL_TERM, 1.0)
        allowed = np.where(self.integer, INTEGRALITY, allowed + CANCELLATION * np.abs(rounded))
        if (np.abs(point - rounded) > INTEGRALITY).any() or (outside > allowed).any():
            return False
        return not self.broken_rows(rounded, tolerance).any()

    def violations(self, point: FloatArray) -> FloatArray:
        """Return by how much each row misses its sides at `point`."""
        values = self.row_values(point)
        return np.maximum(np.maximum(self.row_lower - values, values - self.row_upper), 0.0)

    def broken_rows(self, point: FloatArray, tolerance: float = FEASIBILITY) -> BoolArray:
        """Return which rows do not hold at a point whose integers are whole."""
        violations = self.violations(point)
        if not violations.any():
            return np.zeros(self.row_count, dtype=bool)
        return ~(violations <= self.row_tolerances(point, tolerance))

    def row_tolerances(self, point: FloatArray, tolerance: float = FEASIBILITY) -> FloatArray:
        """Return by how much each row may pass a side at `point`: the tolerance, plus rounding.

        It does not grow with the side, which a big-M or a shift of the variables would change. For
        a row whose continuous terms are all small, it shrinks with them.
        """
        terms = self.terms
        sizes, exact = np.abs(terms.at(point)), terms.only_of(self.integer)
        typical = np.abs(terms.at(np.maximum(np.abs(point), np.minimum(self.reach, 1.0))))
        counts = ~exact | (self.row_sums(~exact) == 0)[terms.row]
        largest = row_maxima(terms.row, typical * counts, self.row_count)
        allowed = tolerance * np.where(largest > 0, np.minimum(largest / _SMALL_TERM, 1.0), 1.0)
        noise, drift = ROUNDING * self.row_sums(sizes), CANCELLATION * self.row_sums(sizes * ~exact)
        if (drift > allowed)[self.row_products.row].any():
            # The last digits of the variables move a row by its slopes, and huge terms may cancel.
            slopes = abs(self.jacobian(point))
            drift = np.minimum(drift, CANCELLATION * (slopes @ np.abs(point * ~self.integer)))
        # Sums of whole numbers are exact in floating point up to 2⁵³.
        is_exact = self.is_whole_row & (noise < ROUNDING * 2.0**53)
        return np.where(is_exact, INTEGRALITY, allowed + noise + drift)


def within(
    values: FloatArray, lower: FloatArray, upper: FloatArray, tolerance: float = FEASIBILITY
) -> BoolArray:
    """Return which values lie between their sides, up to a tolerance and rounding."""
    return (values >= lower - tolerance - CANCELLATION * np.abs(lower)) & (
        values <= upper + tolerance + CANCELLATION * np.abs(upper)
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
