"""Proofs for QUBOs too large to enumerate."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.qubo import kernels
from pyomo_qpcuts.qubo.spins import SpinProblem

_SKIPPED_TAILS = 8
"""The longest tails cost the most to solve, and their floors would prune next to nothing."""


def nested_search(problem: SpinProblem, nodes: float, deadline: Deadline) -> tuple[float, bool]:
    """Improve the pool; return a bound on the energy and whether the search came to its end.

    This is a Russian doll search: with the spins in a fixed order, ever longer tails are solved
    on their own, and each optimum bounds the nodes of the later searches.
    """
    size = problem.size
    order = _strongest_first(problem.couplings)
    couplings = np.triu(problem.couplings[np.ix_(order, order)])
    reach = np.abs(couplings).sum(axis=1)
    np.fill_diagonal(couplings, reach)
    floors = np.append(-np.cumsum(reach[::-1])[::-1], 0.0)
    spins, branches, fixed = np.ones(size), np.zeros(size), np.zeros(size)
    fields = np.zeros((size + 1, size))
    stack, best = (spins, branches, fixed, fields), np.ones(size)
    # Each tail may end one slack, and one rounding error, above its true optimum.
    slack, margin = problem.noise, 2 * size * problem.noise

    for first in [*range(size - 1, _SKIPPED_TAILS, -1), 0]:
        known = floors[0]
        if first:
            pull = couplings[first, first + 1 :] @ best[first + 1 :]
            best[first] = -math.copysign(1.0, pull)
            floors[first] = floors[first + 1] - abs(pull)
        else:
            floors[0] = problem.best_energy
        spins[first], branches[first], fixed[first], fields[first] = -1.0, 1, 0.0, 0.0
        depth = first
        while depth >= first and nodes > 0 and not deadline.expired:
            batch = int(min(nodes, kernels.WORK_BETWEEN_CHECKS // size))
            depth, left = kernels.search_tail(
                couplings, first, depth, floors, slack, stack, best, batch
            )
            nodes -= batch - left
        if first == 0 and floors[0] < problem.best_energy:
            kernels.offer(problem.pool, problem.energies, best[np.argsort(order)], floors[0])
        if depth >= first:
            return known - margin, False
        floors[:first] = floors[first] - np.cumsum(reach[:first][::-1])[::-1]
    return floors[0] - margin, True


def _strongest_first(couplings: FloatArray) -> IntArray:
    """Order the spins so that each is the one most strongly tied to those after it."""
    weights = np.abs(couplings)
    ties = weights.sum(axis=1)
    order = np.empty(len(ties), dtype=np.int64)
    for position in range(len(ties)):
        order[position] = chosen = ties.argmax()
        ties -= weights[chosen]
        ties[chosen] = -np.inf
    return order
