"""Simulated annealing over integer variables, sparse, with moves that keep the rows.

A move changes one variable and then repairs the rows that this breaks, each by the variable in it
that does the rows most good. That gives a swap under a cardinality row, an exchange of two places
in an assignment and an insertion in an ordering, with no need to recognise any of them. What stays
broken costs a weight, which grows until the row holds.
"""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.discrete import annealing_kernel
from pyomo_qpcuts.heuristics.discrete.annealing_kernel import Layout, Record, State
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

HOT, COLD = 0.4, 0.04
"""The first and last temperature, as shares of the median rise out of a local minimum."""
FADING = 0.9
"""What a sweep leaves of the weights, in a search that crosses infeasible points."""
OPERATION_WORK = 2e-9
_QUENCH_SWEEPS = 6
_CHUNK_WORK = 0.02
"""The work between two looks at the deadline."""
_LARGEST_TABLE = 1200


class Annealer:
    """Treats every variable as an integer, on a finite box. Threads can share it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size, count, terms = problem.size, max(problem.row_count, 1), problem.row_products
        linear = problem.matrix.tocoo()
        # A term (row, mover, other, value) adds value·x[mover] to the row's slope in `other`.
        mover = np.concatenate([terms.first, terms.second])
        other = np.concatenate([terms.second, terms.first])
        row = np.concatenate([linear.row, terms.row, terms.row])
        value = np.concatenate([linear.data, terms.value, terms.value])
        self._row_sizes = sizes = np.full(problem.row_count, 1e-300)
        np.maximum.at(sizes, row, np.abs(value))
        sizes[sizes == 1e-300] = 1.0
        value = value / sizes[row]
        keys, entry = np.unique(
            np.concatenate([linear.col, other]) * count + row, return_inverse=True
        )
        columns, rows = keys // count, keys % count
        self._slopes = np.bincount(entry[: linear.nnz], value[: linear.nnz], len(keys))
        entry, value = entry[linear.nnz :], value[linear.nnz :]
        self._changes = sp.csc_array((value, (entry, mover)), shape=(len(keys), size))
        squares = np.bincount(entry, value * (mover == other) / 2, len(keys)).astype(float)
        by_row = np.argsort(rows, kind="stable")
        hessian = 2 * problem.quadratic
        hessian.sort_indices()
        is_tabled = problem.row_count > 0 and size <= _LARGEST_TABLE
        self._layout = Layout(
            problem.lower.copy(),
            problem.upper.copy(),
            problem.row_lower / sizes,
            problem.row_upper / sizes,
            _compressed(hessian),
            hessian.diagonal(),
            hessian.toarray() if is_tabled else np.zeros((0, 0)),
            (np.searchsorted(columns, np.arange(size + 1)), rows, squares),
            (np.searchsorted(rows[by_row], np.arange(len(sizes) + 1)), columns[by_row], by_row),
            _compressed(self._changes),
        )
        self._pull = abs(problem.quadratic) @ np.ones(size)

    def __call__(
        self,
        start: FloatArray,
        random: np.random.Generator,
        work: float,
        deadline: Deadline,
        heat: float = 1.0,
        fading: float = 1.0,
    ) -> tuple[FloatArray, float]:
        """Return the best feasible point met, or failing that the last one, and the work done.

        `heat` scales the first temperature: at 0.3 much of `start` survives. With `fading` under
        1 the weights of inequalities fall while all hold, so the search crosses infeasible points.
        """
        problem = self._problem
        point = self._nearest_point(start)
        gradient = 2 * (problem.quadratic @ point) + problem.linear
        steepest = float((np.abs(gradient) + self._pull).max()) or 1.0
        state = (
            point,
            gradient,
            problem.row_values(point) / self._row_sizes if problem.row_count else np.zeros(0),
            self._slopes + self._changes @ point,
            np.full(problem.row_count, 2 * steepest),
        )
        record = best, values, rises = point.copy(), np.array([0.0, math.inf]), np.zeros(len(point))

        def sweep(temperatures: FloatArray, fading: float) -> float:
            count = self._sweep(state, record, temperatures, float(fading), random)
            return OPERATION_WORK * count + 2e-5

        done = sweep(np.zeros(_QUENCH_SWEEPS), 1.0)
        pace, end = done / _QUENCH_SWEEPS, max(work, 2 * done)
        rises = np.sort(rises[rises > 1e-9 * steepest])
        if len(rises) == 0:
            rises = np.array([steepest])
        hot = heat * HOT * rises[len(rises) // 2]
        cold = min(COLD * rises[len(rises) // 2], 4 * COLD * rises[len(rises) // 10], hot)
        while done < end and not deadline.expired:
            sweeps = math.ceil(min(_CHUNK_WORK, end / 4, end - done) / pace)
            progress = (done + pace * np.arange(sweeps)) / end
            spent = sweep(hot * (cold / hot) ** progress, fading if done < 0.75 * end else 1.0)
            done, pace = done + spent, spent / sweeps
        done += sweep(np.zeros(2), 1.0)
        return best if values[1] < math.inf else point, done + 1e-4

    def _nearest_point(self, start: FloatArray) -> FloatArray:
        return np.clip(np.round(start), self._problem.lower, self._problem.upper)

    def _sweep(
        self,
        state: State,
        record: Record,
        temperatures: FloatArray,
        fading: float,
        random: np.random.Generator,
    ) -> int:
        scratch = annealing_kernel.new_scratch(self._problem.size, int(random.integers(2**62)))
        return annealing_kernel.anneal(self._layout, state, record, temperatures, fading, scratch)


def _compressed(matrix: sp.sparray) -> tuple[IntArray, IntArray, FloatArray]:
    return (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data.astype(float),
    )
