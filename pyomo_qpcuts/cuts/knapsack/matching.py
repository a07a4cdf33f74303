"""Heavy matchings, fast enough for every round of separation."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray


def heavy_pairs(gains: FloatArray, alone: FloatArray | None = None) -> IntArray:
    """Pair up the indices for much gain; return two rows, with one index left out if need be.

    With `alone`, one index may instead be paired with itself for that gain. The heaviest
    assignment falls into cycles. If all are even it gives the heaviest matching; an odd cycle
    leaves one index over, and these are matched in turn.
    """
    size = len(gains)
    if alone is not None:
        gains = np.block([[gains, alone[:, None]], [alone, 0.0]])
    pairs: list[tuple[int, int]] = []
    waiting = np.arange(len(gains))
    while len(waiting) > 1:
        weights = gains[np.ix_(waiting, waiting)]
        np.fill_diagonal(weights, -np.inf)
        successor = linear_sum_assignment(weights, maximize=True)[1]
        left_over = []
        for cycle in _cycles(successor.tolist()):
            members, even = waiting[cycle], len(cycle) // 2 * 2
            turns = [np.roll(members, turn) for turn in range(len(cycle) if len(cycle) > 2 else 1)]
            best = max(turns, key=lambda turn: gains[turn[:even:2], turn[1:even:2]].sum())
            pairs += zip(best[:even:2], best[1:even:2], strict=True)
            left_over += best[even:].tolist()
        waiting = np.array(left_over, dtype=np.int64)
    first, second = np.sort(np.array(pairs, dtype=np.int64).reshape(-1, 2), axis=1).T
    return np.array([first, np.where(second == size, first, second)])


def _cycles(successor: list[int]) -> list[list[int]]:
    cycles, seen = [], set()
    for index in range(len(successor)):
        cycle = []
        while index not in seen:
            seen.add(index)
            cycle.append(index)
            index = successor[index]
        if cycle:
            cycles.append(cycle)
    return cycles
