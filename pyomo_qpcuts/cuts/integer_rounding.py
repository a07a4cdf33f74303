"""Mixed-integer rounding of weighted sums of rows.

Each row's value is a variable between its sides, so any weights give an equation. With every
variable measured from its nearest bound it reads Σ gⱼtⱼ = β with t >= 0. If f₀ is the fraction of β
and fⱼ that of gⱼ, each point keeps

    Σ_integer (⌊gⱼ⌋ + max(fⱼ − f₀, 0) / (1 − f₀))·tⱼ + Σ_other min(gⱼ, 0) / (1 − f₀)·tⱼ <= ⌊β⌋.

That holds for any weights, so they may be inexact. Those of a simplex tableau give Gomory's cuts.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, magnitude
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.rows import Rows

LEAST_FRACTION = 0.01
"""A side that is nearer to a whole number would magnify the rounding errors."""


def rounding_cuts(
    rows: Rows, box: Box, is_integer: BoolArray, weights: FloatArray, point: FloatArray
) -> Rows:
    """Return a cut for each line of `weights` that gives one. `point` tells the nearest bounds."""
    matrix, sizes = rows.matrix, abs(rows.matrix)
    lower, upper = np.append(box[0], rows.lower), np.append(box[1], rows.upper)
    values, reach = np.append(point, matrix @ point), magnitude(*box)
    reach = np.append(reach, sizes @ reach + magnitude(rows.lower, rows.upper))
    sign = np.where(upper - values < values - lower, -1.0, 1.0)
    corner = np.where(sign < 0, upper, lower)
    is_free = np.isinf(corner)
    corner[is_free] = 0.0
    is_whole_row = rows.total(~is_integer[matrix.indices] | (matrix.data % 1 != 0)) == 0
    is_whole = np.append(is_integer, is_whole_row) & (corner % 1 == 0)

    summed = _without_noise(weights @ matrix, np.abs(weights) @ sizes)
    slopes = np.hstack([summed, -weights])
    side = -slopes @ corner + 2 * CANCELLATION * np.abs(weights) @ reach[rows.width :]
    fraction = (side % 1)[:, None]
    is_usable = (np.abs(fraction[:, 0] - 0.5) < 0.5 - LEAST_FRACTION) & ~slopes[:, is_free].any(1)
    slopes, side, fraction = (part[is_usable] for part in (slopes * sign, side, fraction))
    slopes[:, lower == upper] = 0.0

    on_whole = np.floor(slopes) + np.maximum(slopes % 1 - fraction, 0.0) / (1 - fraction)
    rounded = sign * np.where(is_whole, on_whole, np.minimum(slopes, 0.0) / (1 - fraction))
    margin = 2 * CANCELLATION * (np.abs(rounded) + (slopes != 0) * is_whole) @ reach
    own, on_rows = np.hsplit(rounded, [rows.width])
    cuts = _without_noise(own + on_rows @ matrix, np.abs(own) + np.abs(on_rows) @ sizes)
    return Rows.of(sp.csr_array(cuts), upper=np.floor(side) + rounded @ corner + margin)


def _without_noise(sums: FloatArray, terms: FloatArray) -> FloatArray:
    return np.where(np.abs(sums) < CANCELLATION * terms, 0.0, sums)
