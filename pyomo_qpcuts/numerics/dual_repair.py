"""Moving multipliers so that chosen reduced costs vanish.

An interior-point method leaves reduced costs of about 1e-8. Along a variable with no bound that
voids the bound of its multipliers, and along a wide range it ruins it. The least move that cancels
them solves one sparse system of normal equations.
"""

import numpy as np
import qdldl
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray

_REGULARISATION = 1e-13
_REFINEMENTS = 8
_MOST_FILL = 2e7
"""The normal equations may have this many entries."""


def cancelling_move(matrix: sp.csr_array, scales: FloatArray, reduced: FloatArray) -> FloatArray:
    """Return the move d with `d·matrix = reduced` for which |d / scales| is least.

    It is only near that where the equations contradict each other, and zero if they are too dense.
    """
    weighted = sp.csr_array(sp.diags_array(scales) @ matrix)
    move = np.zeros(len(scales))
    if not weighted.nnz or (np.diff(weighted.indptr).astype(float) ** 2).sum() > _MOST_FILL:
        return move
    norms = np.sqrt(weighted.multiply(weighted).sum(axis=0))
    unit = 1 / np.where(norms > 0, norms, 1.0)
    weighted = sp.csr_array(weighted * unit)
    normal = weighted.T @ weighted + _REGULARISATION * sp.eye_array(len(unit))
    try:
        factors = qdldl.Solver(sp.csc_matrix(sp.triu(normal)), upper=True)
    except RuntimeError:
        return move
    for _ in range(_REFINEMENTS):
        move += weighted @ factors.solve(reduced * unit - move @ weighted)
    return np.nan_to_num(move * scales, posinf=0.0, neginf=0.0)
