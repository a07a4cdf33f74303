"""A lower bound on a linear program from any multipliers, which no rounding error can spoil."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING

Ranges = tuple[FloatArray, FloatArray]
_ZERO_REDUCED_COST = 1e-9
"""Relative size under which the reduced cost of an unbounded column is rounding noise."""


def usable_duals(duals: FloatArray, sides: Ranges) -> FloatArray:
    """Return the multipliers, less those that need a side which their row lacks."""
    return np.where(np.isfinite(np.where(duals > 0, *sides)) & np.isfinite(duals), duals, 0.0)


def safe_bound(
    cost: FloatArray,
    matrix: sp.csr_array,
    sides: Ranges,
    box: Ranges,
    duals: FloatArray,
    point: FloatArray | None = None,
    reach: FloatArray | None = None,
) -> float:
    """Return y·(active sides) + min over the box of (cost − A'y)·x, less a rounding margin.

    The multipliers y must be usable (Neumaier and Shcherbina). Noise in the reduced cost of a
    column with no bound is charged at `point`. With `reach`, the bound is only for the points whose
    entries are no larger than that in size, which takes a smaller margin.
    """
    levels = np.where(duals > 0, sides[0], np.where(duals < 0, sides[1], 0.0))
    reduced, entries = cost - duals @ matrix, abs(matrix)
    size = np.abs(cost) + np.abs(duals) @ entries
    corner = np.where(reduced > 0, box[0], np.where(reduced < 0, box[1], 0.0))
    # Noise in the multipliers reaches a column only as far as its entries carry it.
    carried = np.minimum(entries.sum(axis=0), 1.0) * np.abs(cost).max(initial=0.0)
    is_noise = np.abs(reduced) <= _ZERO_REDUCED_COST * np.maximum(size, carried)
    if reach is not None:
        corner = np.where(is_noise, np.clip(corner, -reach, reach), corner)
    unbounded = ~np.isfinite(corner)
    if unbounded.any():
        if not is_noise[unbounded].all() or point is None or len(point) != len(corner):
            return -math.inf
        corner[unbounded] = point[unbounded]
    extent = np.abs(corner) if reach is None else np.minimum(np.abs(corner), reach)
    terms = np.abs(duals) @ np.abs(levels) + size @ extent + np.abs(reduced) @ np.abs(corner)
    return math.fsum(duals * levels) + math.fsum(reduced * corner) - ROUNDING * float(terms)
