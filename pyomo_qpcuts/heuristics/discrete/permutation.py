"""Tabu search for models whose only rows say that the variables form a permutation matrix.

There all exchanges of two places can be priced in less time than a few repairs of rows take.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

MAX_ORDER = 50
"""The Hessian is held as a dense matrix, of this number to the fourth power."""
_CHUNK_WORK = 0.02


class PermutationSearch:
    """Takes the best exchange, unless it puts both items where they have recently been."""

    def __init__(self, problem: Problem, grid: IntArray) -> None:
        self._variables, self._order = grid.ravel(), len(grid)
        self._hessian = 2 * problem.quadratic[self._variables][:, self._variables].toarray()
        self._linear = problem.linear[self._variables] + self._hessian.diagonal() / 2
        np.fill_diagonal(self._hessian, 0.0)

    @classmethod
    def of(cls, problem: Problem) -> "PermutationSearch | None":
        """Return the search, or None if the problem is of another form."""
        order, matrix = problem.row_count // 2, problem.matrix
        if not (
            2 < order <= MAX_ORDER
            and (problem.size, problem.row_count) == (order * order, 2 * order)
            and problem.binary.all()
            and problem.is_linear_row.all()
            and (np.diff(matrix.indptr) == order).all()
            and (problem.row_lower == problem.row_upper).all()
            and (matrix.data == np.repeat(problem.row_upper, order)).all()
        ):
            return None
        members = matrix.toarray() != 0
        is_place = members[:, members[0]].sum(axis=1) == 1
        items, places = members[~is_place].astype(float), members[is_place].astype(float)
        if (
            len(items) != order
            or not (items @ places.T == 1).all()
            or (members.sum(axis=0) != 2).any()
        ):
            return None
        return cls(problem, ((items * np.arange(problem.size)) @ places.T).astype(np.int64))

    def __call__(
        self, random: np.random.Generator, work: float, deadline: Deadline
    ) -> tuple[FloatArray, float]:
        """Return the best point of a walk from a random one, and the work done."""
        order, pace = self._order, 7e-9 * self._order**2
        best, places = np.empty(order, dtype=np.int64), random.permutation(order)
        best[:] = places
        gradient = self._linear + self._hessian[np.arange(order) * order + places].sum(axis=0)
        free_at, values = -random.integers(order * order, size=order * order), np.zeros(2)
        step, steps = 0, int(work / pace) + 1
        while step < steps and not deadline.expired:
            count = min(steps - step, int(_CHUNK_WORK / pace))
            tenures = (2 * order * order * random.random((count, 2)) ** 5).astype(np.int64) + 2
            _walk(self._hessian, gradient, places, best, values, free_at, step, tenures)
            step += count
        point = np.zeros(order * order)
        point[self._variables[np.arange(order) * order + best]] = 1.0
        return point, step * pace + 2e-4


@compiled
def _walk(
    hessian: FloatArray,
    gradient: FloatArray,
    places: IntArray,
    best: IntArray,
    values: FloatArray,
    free_at: IntArray,
    first_step: int,
    tenures: IntArray,
) -> None:
    """Make one exchange for each pair of tenures; `values` are the current and the best value."""
    order = len(places)
    for index in range(len(tenures)):
        step, one, other, lowest, chosen_rise = first_step + index, -1, -1, np.inf, 0.0
        # An item that has long stayed away from a place is sent there, whatever that costs.
        stale = step - 5 * order * order
        for i in range(order):
            old_i = i * order + places[i]
            for j in range(i):
                old_j, new_i, new_j = (
                    j * order + places[j],
                    i * order + places[j],
                    j * order + places[i],
                )
                rise = gradient[new_i] + gradient[new_j] - gradient[old_i] - gradient[old_j]
                rise += hessian[old_i, old_j] + hessian[new_i, new_j]
                rise -= hessian[old_i, new_i] + hessian[old_i, new_j]
                rise -= hessian[old_j, new_i] + hessian[old_j, new_j]
                soonest = min(free_at[new_i], free_at[new_j])
                if soonest < stale:
                    one, other, lowest, chosen_rise = i, j, -np.inf, rise
                elif rise < lowest and (soonest <= step or values[0] + rise < values[1] - 1e-9):
                    one, other, lowest, chosen_rise = i, j, rise, rise
        if one < 0:
            continue
        old_i, old_j = one * order + places[one], other * order + places[other]
        places[one], places[other] = places[other], places[one]
        new_i, new_j = one * order + places[one], other * order + places[other]
        free_at[old_i], free_at[old_j] = step + tenures[index, 0], step + tenures[index, 1]
        for k in range(len(gradient)):
            gradient[k] += (
                hessian[new_i, k] + hessian[new_j, k] - hessian[old_i, k] - hessian[old_j, k]
            )
        values[0] += chosen_rise
        if values[0] < values[1]:
            values[1] = values[0]
            for i in range(order):
                best[i] = places[i]
