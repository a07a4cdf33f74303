"""Local search for w'·matrix·w over the unit simplex."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline

_EXCHANGES_PER_WEIGHT = 10
_ACTIVE_SET_ROUNDS = 50
_STATIONARY = 1e-13
"""Spread of the gradient on the support, relative to the largest entry, that counts as none."""


def multistart(matrix: FloatArray, starts: int, seed: int, deadline: Deadline) -> FloatArray:
    """Return the best local minimum from the centre, the best vertex and other vertices."""
    size = len(matrix)
    vertices = [matrix.diagonal().argmin(), *np.random.default_rng(seed).permutation(size)]
    tolerance = _tolerance(matrix)
    best, least = np.full(size, 1 / size), np.inf
    for start in range(min(starts, size + 2)):
        weights = best if start == 0 else np.eye(1, size, int(vertices[start - 1]))[0]
        gradient = matrix @ weights
        _exchange(matrix, weights, gradient, tolerance, _EXCHANGES_PER_WEIGHT * size)
        if weights @ gradient < least:
            best, least = weights, weights @ gradient
        if start > 0 and deadline.expired:
            break
    return local_minimum(matrix, best, deadline)


def local_minimum(matrix: FloatArray, start: FloatArray, deadline: Deadline) -> FloatArray:
    """Descend from nonnegative weights, not all zero, to a KKT point."""
    weights = start / start.sum()
    tolerance = _tolerance(matrix)
    for _ in range(_ACTIVE_SET_ROUNDS):
        steps = _EXCHANGES_PER_WEIGHT * len(matrix) + 200
        if _exchange(matrix, weights, matrix @ weights, tolerance, steps) or deadline.expired:
            break
        # Exchanges crawl on an ill-conditioned face, which Newton's method crosses in one step.
        while _newton_step_is_blocked(matrix, weights, tolerance) and not deadline.expired:
            pass
    return weights / weights.sum()


def _tolerance(matrix: FloatArray) -> float:
    return _STATIONARY * float(np.abs(matrix).max())


def _newton_step_is_blocked(matrix: FloatArray, weights: FloatArray, ridge: float) -> bool:
    """Move towards the stationary point of the support; return whether a weight fell to zero."""
    support = np.flatnonzero(weights)
    face = matrix[np.ix_(support, support)]
    gradient = face @ weights[support]
    system = np.pad(face + ridge * np.eye(len(face)), (0, 1), constant_values=1.0)
    system[-1, -1] = 0.0
    try:
        step = np.linalg.solve(system, np.append(-gradient, 0.0))[:-1]
    except np.linalg.LinAlgError:
        return False
    step -= step.mean()
    if not (step @ gradient < 0 and step.min() < 0):
        return False
    room = np.divide(weights[support], -step, out=np.full(len(step), np.inf), where=step < 0)
    weights[support] = np.maximum(weights[support] + min(1.0, room.min()) * step, 0.0)
    if room.min() < 1:
        weights[support[room.argmin()]] = 0.0
    return bool(room.min() < 1)


@compiled
def _exchange(
    matrix: FloatArray, weights: FloatArray, gradient: FloatArray, tolerance: float, steps: int
) -> bool:
    """Shift weight between pairs, keeping gradient = matrix·weights; return whether stationary."""
    size = len(weights)
    for _ in range(steps):
        taker = 0
        for index in range(size):
            if gradient[index] < gradient[taker]:
                taker = index
        giver, amount, best_gain = -1, 0.0, 0.0
        for index in range(size):
            slope = gradient[index] - gradient[taker]
            if weights[index] > 0 and slope > tolerance:
                bend = matrix[index, index] + matrix[taker, taker] - 2 * matrix[taker, index]
                step = slope / bend if slope < bend * weights[index] else weights[index]
                gain = step * (2 * slope - step * bend)
                if gain >= best_gain:
                    giver, amount, best_gain = index, step, gain
        if giver < 0:
            return True
        weights[giver] -= amount
        weights[taker] += amount
        for index in range(size):
            gradient[index] += amount * (matrix[taker, index] - matrix[giver, index])
    return False
