"""Finding violated RLT rows without listing them all."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.rlt_factors import Factors, pattern
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import ENUMERATION

MAX_CUTS = 2000
"""The search for one point ends with this many violated rows."""

BATCH_TERMS = 500_000
"""The products that are multiplied out at a time; a single row may have no more."""

LONG_ROW = 1000
"""A longer row is projected sparsely, and not by the estimators that are best at the point."""

_LEAST_VIOLATION = 1e-7


class RltSeparator:
    """Evaluates all products of two factors at once.

    With W = Y − xx', the factors f = b − a·x and g = d − c·x have the linearised product
    f·g + a'Wc. Taking W as 0 where nothing is lifted can only overstate a violation, so the
    candidates are built, with the estimators that are best at the point, and checked again.
    """

    name = "rlt"
    cost = ENUMERATION

    def __init__(self, factors: Factors) -> None:
        self._factors = factors
        problem = factors.lifted.problem
        self._bound = np.flatnonzero(np.isfinite(factors.bounds.upper))
        self._inequality = np.flatnonzero(~factors.is_equation)
        self._right = Rows.stack(
            [factors.bounds[self._bound], factors.sides[self._inequality]], problem.size
        )
        self._right_lengths = np.diff(self._right.matrix.indptr)
        width = problem.upper - problem.lower
        width = np.where(np.isfinite(width) & (width > 0), width, 1.0)
        self._spans = factors.lifted.products.lift(width)
        self._left_scale, self._right_scale = (
            np.sqrt(rows.matrix.power(2) @ width**2) for rows in (factors.sides, self._right)
        )
        reach = factors.is_lifted @ pattern(self._right.matrix).sum(axis=0)
        work = np.minimum(pattern(factors.sides.matrix) @ reach, len(self._right))
        self._chunks = _batches(work)

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return violated products. Those of two rows are dense, and wait until no other is."""
        left, right = self._candidates(point, deadline)
        bound = right < len(self._bound)
        rows = self._violated(left[bound], right[bound], point, deadline)
        return rows if len(rows) else self._violated(left[~bound], right[~bound], point, deadline)

    def _violated(
        self, left: IntArray, right: IntArray, point: FloatArray, deadline: Deadline
    ) -> Rows:
        lengths = np.minimum(self._factors.lengths[left], LONG_ROW) * self._right_lengths[right]
        found: list[Rows] = []
        for batch in _batches(np.maximum(lengths, BATCH_TERMS // MAX_CUTS)):
            if deadline.expired or sum(map(len, found)) >= MAX_CUTS or _is_bulky(found):
                break
            rows = self._build(left[batch], right[batch], point)
            spend(deadline, 2e-3 + 3e-7 * lengths[batch].clip(max=BATCH_TERMS).sum())
            scale = np.sqrt(rows.matrix.power(2) @ self._spans**2)
            found.append(rows[rows.violation(point) > _LEAST_VIOLATION * scale])
        return Rows.stack(found, len(point))

    def _candidates(self, point: FloatArray, deadline: Deadline) -> tuple[IntArray, IntArray]:
        factors, lifted = self._factors, self._factors.lifted
        x, first, second = point[: lifted.size], lifted.products.first, lifted.products.second
        error = (point[lifted.size :] - x[first] * x[second]) / np.where(first == second, 2, 1)
        half = sp.csr_array((error, (first, second)), shape=(lifted.size,) * 2)
        errors = half + half.T + sp.diags_array(np.where(lifted.problem.binary, x - x * x, 0.0))
        left_slack, right_slack = -factors.sides.violation(x), -self._right.violation(x)
        transposed = self._right.matrix.T.tocsr()
        found = [(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))]
        for chunk in self._chunks:
            if deadline.expired:
                break
            terms = (factors.sides.matrix[chunk] @ errors @ transposed).tocoo()
            spend(deadline, 2e-3 + 2e-7 * terms.nnz)
            left, right = chunk[terms.row], terms.col.astype(np.int64)
            value = terms.data + left_slack[left] * right_slack[right]
            value /= self._left_scale[left] * self._right_scale[right]
            kept = (value < -_LEAST_VIOLATION) & self._is_wanted(left, right)
            found.append((value[kept], left[kept], right[kept]))
        value, left, right = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.argsort(value, kind="stable")
        return left[order], right[order]

    def _is_wanted(self, left: IntArray, right: IntArray) -> np.ndarray:
        """Skip a product of two rows if it comes again in the other order, or is too large."""
        factors = self._factors
        other = np.append(np.full(len(self._bound), -1), self._inequality)[right]
        fits = factors.lengths[left] * self._right_lengths[right] <= BATCH_TERMS
        return (other < 0) | (fits & ~factors.is_equation[left] & (left <= other))

    def _build(self, left: IntArray, right: IntArray, point: FloatArray) -> Rows:
        factors = self._factors
        sparse = (factors.lengths[left] > LONG_ROW) & (right < len(self._bound))
        parts = [
            factors.lifted.multiply(
                factors.sides[left[~sparse]], self._right[right[~sparse]], point
            )
        ]
        if sparse.any():
            variable = self._bound[right[sparse]] % factors.lifted.size
            parts.append(factors.sides_times_bounds(left[sparse], variable))
        return Rows.stack(parts, len(point))


def _is_bulky(found: list[Rows]) -> bool:
    return sum(rows.matrix.nnz for rows in found) >= BATCH_TERMS // 2


def _batches(work: np.ndarray) -> list[IntArray]:
    """Split the positions into runs of about `BATCH_TERMS` work."""
    batch = (np.cumsum(work) - work) // BATCH_TERMS
    return np.split(np.arange(len(work)), np.flatnonzero(np.diff(batch)) + 1) if len(work) else []
