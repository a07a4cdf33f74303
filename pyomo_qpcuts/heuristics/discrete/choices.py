"""Tabu search for models whose only rows each choose one of a group of binaries.

Such a model is a semi-assignment, as in a colouring or a clustering. A step prices every change of
one choice, in about the time that annealing takes to weigh a few.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, Indices, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.conflicts import choice_rows
from pyomo_qpcuts.problem.problem import Problem

STEPS_PER_GROUP = (10, 30, 300)
"""After one of these for each group, the walk goes back to a shaken copy of its best point."""
SHAKEN_SHARE = 0.25
_LONGEST_WALK = 0.1
"""The work between two looks at the deadline."""


class ChoiceSearch:
    """Takes the best change of a choice, unless it brings back one that was recently left."""

    def __init__(self, problem: Problem) -> None:
        self._starts = problem.matrix.indptr.astype(np.int64)
        self._variables = variables = problem.matrix.indices
        group = np.repeat(np.arange(problem.row_count), np.diff(self._starts))
        pairs = sp.coo_array(2 * problem.quadratic[variables][:, variables])
        self._linear = problem.linear[variables] + pairs.diagonal() / 2
        pairs.data[group[pairs.row] == group[pairs.col]] = 0.0
        self._hessian = hessian = pairs.tocsr()
        hessian.eliminate_zeros()
        self._rows = (
            hessian.indptr.astype(np.int64),
            hessian.indices.astype(np.uint32),
            hessian.data,
        )

    @classmethod
    def of(cls, problem: Problem) -> "ChoiceSearch | None":
        """Return the search, or None if the problem is of another form."""
        memberships = np.bincount(problem.matrix.indices, minlength=problem.size)
        return cls(problem) if (memberships == 1).all() and choice_rows(problem).all() else None

    def __call__(
        self, random: np.random.Generator, work: float, deadline: Deadline
    ) -> tuple[FloatArray, float]:
        """Return the best point of some walks, and the work done."""
        starts, size = self._starts, len(self._linear)
        groups, done = len(starts) - 1, 0.0
        best, least = random.integers(starts[:-1], starts[1:]), np.inf
        step_work = 1e-9 * (size + 2 * self._hessian.nnz / size)
        while done < work and not deadline.expired:
            is_shaken = random.random(groups) < SHAKEN_SHARE
            chosen = np.where(is_shaken, random.integers(starts[:-1], starts[1:]), best)
            gradient = self._linear + self._hessian @ np.bincount(chosen, minlength=size)
            value = (self._linear + gradient)[chosen].sum() / 2
            steps = int(
                min(
                    random.choice(STEPS_PER_GROUP) * groups,
                    min(work, _LONGEST_WALK) / step_work + 5 * groups,
                )
            )
            tenures = random.integers(2, 8 + size // 20, steps)
            value += _walk(self._rows, gradient, starts, chosen, tenures)
            done += 1e-4 + step_work * (steps + groups)
            if value <= least:
                best, least = chosen, value
        point = np.zeros(size)
        point[self._variables[best]] = 1.0
        return point, done


@compiled
def _walk(
    hessian: tuple[IntArray, Indices, FloatArray],
    gradient: FloatArray,
    starts: IntArray,
    best: IntArray,
    tenures: IntArray,
) -> float:
    """Take a step for each tenure from `best`; leave the best point there, and return its rise."""
    chosen, free_at = best.copy(), np.zeros(len(gradient), np.int64)
    row_starts, neighbours, couplings = hessian
    value = least = 0.0
    first = 0
    for step in range(len(tenures)):
        moved, new, lowest = -1, -1, np.inf
        first = (first * 31 + tenures[step] + step) % len(chosen)  # So that ties go to any group.
        for turn in range(len(chosen)):
            group = first + turn - (len(chosen) if first + turn >= len(chosen) else 0)
            level = gradient[chosen[group]]
            for other in range(starts[group], starts[group + 1]):
                rise = gradient[other] - level
                if rise < lowest and other != chosen[group]:  # noqa: SIM102
                    if free_at[other] <= step or value + rise < least - 1e-9:
                        moved, new, lowest = group, other, rise
        if moved < 0:
            continue
        old, chosen[moved], value = chosen[moved], new, value + lowest
        free_at[old] = step + tenures[step]
        for variable, sign in ((new, 1.0), (old, -1.0)):
            for entry in range(row_starts[variable], row_starts[variable + 1]):
                gradient[neighbours[entry]] += sign * couplings[entry]
        if value < least:
            least = value
            for group in range(len(chosen)):
                best[group] = chosen[group]
    return least
