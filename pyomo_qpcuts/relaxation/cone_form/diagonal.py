"""The largest diagonal that can be taken out of a convex quadratic and leave it convex.

The perspective strengthens only squares of single variables, so a dense covariance or Gram matrix
must first give some up. This maximises their sum, in units that make the diagonal one, by Newton
steps on a barrier. Any result is valid, since the caller factors the rest and so checks it.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray

_LEAST_EIGENVALUE = 1e-7
"""A matrix that is nearer to singular has no diagonal worth taking."""
_BARRIERS = (0.3, 0.06, 0.012, 0.003)
"""The weights of the barrier, as shares of the mean of the diagonal so far."""
_NEWTON_STEPS = 8


def separable_diagonal(matrix: FloatArray, wanted: BoolArray) -> FloatArray:
    """Return d >= 0, zero where it is not `wanted`, with `matrix − diag(d)` semidefinite."""
    result, unit = np.zeros(len(matrix)), matrix.diagonal()
    if not wanted.any() or (unit <= 0).any():
        return result
    scaled = matrix / np.sqrt(np.outer(unit, unit))
    core, link = scaled[np.ix_(wanted, wanted)], scaled[np.ix_(~wanted, wanted)]
    if len(link):  # The other variables may take any value, which leaves a Schur complement.
        core = core - link.T @ np.linalg.pinv(scaled[np.ix_(~wanted, ~wanted)], 1e-12) @ link
    least = np.linalg.eigvalsh(core)[0]
    if least > _LEAST_EIGENVALUE:
        result[wanted] = _largest_trace(core, least) * unit[wanted]
    return result


def _largest_trace(matrix: FloatArray, least: float) -> FloatArray:
    """Maximise Σ d + μ·(log det(matrix − diag d) + Σ log d) for falling μ."""
    identity = np.eye(len(matrix))
    diagonal = 0.5 / np.linalg.inv(matrix).diagonal()
    diagonal *= 0.5 * np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0]
    safe = np.full(len(matrix), least / 2)
    try:
        for share in _BARRIERS:
            barrier = share * diagonal.mean()
            for _ in range(_NEWTON_STEPS):
                inverse = cho_solve(cho_factor(matrix - np.diag(diagonal)), identity)
                safe = diagonal
                gradient = 1 / barrier - inverse.diagonal() + 1 / diagonal
                step = cho_solve(cho_factor(inverse**2 + np.diag(diagonal**-2.0)), gradient)
                if gradient @ step < 0.5:
                    break
                diagonal = _advanced(matrix, diagonal, step)
    except LinAlgError:
        pass
    return safe


def _advanced(matrix: FloatArray, diagonal: FloatArray, step: FloatArray) -> FloatArray:
    """Halve the step until it stays well inside the cone, and take it."""
    for _ in range(30):
        beyond = diagonal + 1.25 * step
        if (beyond > 0).all():
            try:
                cho_factor(matrix - np.diag(beyond))
                return diagonal + step
            except LinAlgError:
                pass
        step = step / 2
    return diagonal
