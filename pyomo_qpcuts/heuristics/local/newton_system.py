"""The exact derivatives of a problem, and the sparse Newton system that they make up."""

import functools
import types
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.local import barrier_kernels
from pyomo_qpcuts.heuristics.local.barrier_arrays import Factors, Iterate, Model, Scratch
from pyomo_qpcuts.numerics.arrays import FloatArray, Indices, IntArray, ragged_range
from pyomo_qpcuts.problem.problem import Problem

MIN_VARIABLES = 15
"""A smaller model is solved before compiled code is loaded, so its loops run as plain Python."""
_MAX_PLAIN_WORK = 4e-5
"""But not if a compiled step takes more work than this."""
_PLAIN_SLOWDOWN = 150.0


class NewtonSystem:
    """Factors [[H + diag(d), J'], [J, −diag(e)]], with H the Hessian of the Lagrangian.

    Every finite side of a row becomes a residual `±(body − side)`, which must be zero for an
    equation and at most zero otherwise; J is their Jacobian. QDLDL orders the system and finds the
    pattern of its factor, once. With `is_hot` the loops are compiled however small the problem.
    """

    def __init__(self, problem: Problem, is_hot: bool = False) -> None:
        size, terms = problem.size, problem.row_products
        equal = problem.row_lower == problem.row_upper
        above = np.flatnonzero(np.isfinite(problem.row_upper))
        below = np.flatnonzero(np.isfinite(problem.row_lower) & ~equal)
        rows = np.concatenate([above, below])
        signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.is_equation = equal[rows]
        linear_row, entry = _entries_of(rows, problem.matrix.indptr)
        row, term = _entries_of(rows, np.searchsorted(terms.row, np.arange(problem.row_count + 1)))
        first, second = terms.first[term], terms.second[term]
        keys, places = np.unique(
            np.concatenate([linear_row, row, row]) * size
            + np.concatenate([problem.matrix.indices[entry], first, second]),
            return_inverse=True,
        )
        places, in_first, in_second = np.split(places, [len(entry), len(entry) + len(term)])
        slopes = np.zeros(len(keys))
        slopes[places] = signs[linear_row] * problem.matrix.data[entry]
        pairs = problem.quadratic.tocoo()
        half = pairs.row <= pairs.col
        left, right = pairs.row[half], pairs.col[half]

        self._factors, slots = _analyse(
            size + len(rows),
            np.concatenate([keys % size, first, left]),
            np.concatenate([size + keys // size, second, right]),
        )
        slope_slots, term_slots, pair_slots = np.split(slots, [len(keys), len(keys) + len(term)])
        self.model = Model(
            np.concatenate([problem.row_upper[above], -problem.row_lower[below]]),
            _unsigned(keys // size),
            _unsigned(keys % size),
            slopes,
            slope_slots,
            (
                _unsigned(row),
                _unsigned(first),
                _unsigned(second),
                signs[row] * terms.value[term],
                _unsigned(in_first),
                _unsigned(in_second),
                term_slots,
            ),
            (
                _unsigned(left),
                _unsigned(right),
                pairs.data[half] * (1 + (left != right)),
                pair_slots,
            ),
        )
        self._scratch = Scratch.of(size, len(rows), len(keys))

        heights = np.diff(self._factors.by_column[0]).astype(float)
        trial = 3e-8 * len(heights) + 4e-9 * (len(slots) + len(term))
        factor = 1e-8 * (len(heights) + heights.sum()) + 5e-10 * (heights @ heights)
        self._costs = np.array([2 * trial + 6e-9 * heights.sum(), factor, trial])
        """The work of a step, a factorisation and a trial point."""
        self._kernels: Any = barrier_kernels
        if size < MIN_VARIABLES and self._costs.sum() < _MAX_PLAIN_WORK and not is_hot:
            self._kernels, self._costs = _plain_kernels(), _PLAIN_SLOWDOWN * self._costs
        self.step_work = float(self._costs.sum())
        self.work = 1.5e-3 + 4e-7 * (len(slots) + heights.sum()) + factor
        """The effort so far, in rough seconds."""

    def evaluate(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the entries of J and the residuals."""
        slopes, residuals = np.empty(len(self.model.slopes)), np.empty(len(self.is_equation))
        self._kernels.evaluate(self.model, np.array(point, dtype=float), slopes, residuals)
        self.work += 3e-5 + self._costs[2]
        return slopes, residuals

    def row_sizes(self, reach: FloatArray, unit: FloatArray) -> FloatArray:
        """Return the most that a step of `unit` in one variable does to each row, near `reach`."""
        model, sizes = self.model, np.zeros(len(self.is_equation))
        _, first, second, values, in_first, in_second, _ = model.products
        slopes = np.abs(model.slopes)
        slopes += np.bincount(in_first, np.abs(values) * reach[second], len(slopes))
        slopes += np.bincount(in_second, np.abs(values) * reach[first], len(slopes))
        np.maximum.at(sizes, model.row, slopes * unit[model.column])
        self.work += 1e-4 + 4 * self._costs[2]
        return np.where(sizes > 0, sizes, 1.0)

    def take_steps(self, iterate: Iterate, steps: int) -> int:
        """Take steps of the barrier method, and return how they ended."""
        counts = iterate.numbers[barrier_kernels.STEPS :]
        before = counts.copy()
        outcome = self._kernels.stage(self.model, self._factors, iterate, self._scratch, steps)
        self.work += 1.2e-4 + (counts - before) @ self._costs
        return int(outcome)

    def shortest_step(
        self, slopes: FloatArray, changes: FloatArray, stiffness: FloatArray, softness: FloatArray
    ) -> FloatArray | None:
        """Solve with H = 0 for the step that changes the residuals by about `changes`."""
        kernels, factors = self._kernels, self._factors
        self.work += 1e-4 + self._costs.sum()
        kernels.load(self.model, factors.system, slopes, np.zeros(len(changes)), 0.0)
        if not kernels.factor(factors, np.append(stiffness, -softness), len(changes)):
            return None
        solution = np.append(np.zeros(len(stiffness)), changes)
        kernels.solve(factors, solution)
        return solution[: len(stiffness)]


def _entries_of(rows: IntArray, starts: IntArray) -> tuple[IntArray, IntArray]:
    """Return, for each entry of the chosen compressed rows, its place in `rows` and its index."""
    lengths = np.diff(starts)[rows]
    return np.repeat(np.arange(len(rows)), lengths), ragged_range(starts[rows], lengths)


def _analyse(order: int, first: IntArray, second: IntArray) -> tuple[Factors, Indices]:
    """Return room to factor a system with entries at `first <= second`, and the slot of each."""
    diagonal = np.arange(order)
    values = np.append(np.ones(len(first)), np.full(order, 2.0 * len(first) + 1))
    places = np.append(first, diagonal), np.append(second, diagonal)
    dominant = sp.csc_matrix((values, places), shape=(order, order))
    lower, _, sequence = qdldl.Solver(dominant, upper=True).factors()
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    columns, rank = np.repeat(diagonal, np.diff(starts)), np.argsort(sequence)
    low, high = np.minimum(rank[first], rank[second]), np.maximum(rank[first], rank[second])
    slots = np.searchsorted(columns * order + rows, low * order + high)
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], np.arange(order + 1))
    factors = Factors(
        _unsigned(sequence),
        np.zeros(len(rows) + order),
        np.zeros(len(rows)),
        np.zeros(order),
        np.zeros(order),
        (starts, _unsigned(rows)),
        (row_starts, _unsigned(columns[by_row]), _unsigned(by_row)),
    )
    return factors, _unsigned(np.where(low == high, len(rows) + low, slots))


def _unsigned(indices: IntArray) -> Indices:
    return np.array(indices, dtype=np.uint32)


@functools.cache
def _plain_kernels() -> types.SimpleNamespace:
    """Return copies of the kernels that are not compiled, and that call each other."""
    namespace = dict(vars(barrier_kernels))
    for name, kernel in list(namespace.items()):
        function = getattr(kernel, "__wrapped__", None)
        if function is not None and function.__module__ == barrier_kernels.__name__:
            namespace[name] = types.FunctionType(function.__code__, namespace)
    return types.SimpleNamespace(**namespace)
