"""Where to split a box, judged by the relaxation's matrix."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.relaxation import ConicRelaxation

MIN_WIDTH = 1e-9
"""A continuous range is not split once it is this narrow, relative to its ends or to 1."""
_FRACTIONAL = 0.01
_BLEND = 0.1
"""Every fractional variable has this share of the mean stake on top of its own."""
_WIDTH_WEIGHT = 1e-3
"""Every variable counts as this uncertain, so that no wide range is passed over forever."""

_LIKELY = 0.1
"""A binary of a choice gets a child of its own from this value on; the others share one."""


def split(
    relaxation: ConicRelaxation, box: Box, two_valued: BoolArray, choices: sp.csr_array
) -> list[Box]:
    """Return boxes that cover `box`, a part of the frame's; none if it is too small.

    Each row of `choices` marks binaries of which exactly one is 1.
    """
    frame, matrix = relaxation.frame, relaxation.admm.primal
    lower, upper = box
    mean = np.clip(matrix[0, 1:], -1, 1)
    point = np.clip(frame.point(mean), lower, upper)
    discrete = frame.problem.integer | two_valued
    floor = MIN_WIDTH * np.maximum(1.0, np.maximum(np.abs(lower), np.abs(upper)))
    candidates = (upper - lower > np.where(discrete, 0.0, floor))[frame.free]
    if not candidates.any():
        return []

    covariance = np.abs(matrix[1:, 1:] - np.outer(mean, mean))
    scores = (_stakes(relaxation) * (covariance + _WIDTH_WEIGHT)).sum(axis=1)
    scores += 1e-3 * (scores.mean() or 1.0) * (covariance.diagonal() + _WIDTH_WEIGHT)
    doubt = _doubt(frame, mean, point)
    if (candidates & (doubt > _FRACTIONAL)).any():
        scores = doubt * (scores + _BLEND * scores.mean())
    variable = frame.free[np.where(candidates, scores, -1.0).argmax()]

    if len(rows := choices[:, [variable]].tocoo().row):
        totals = choices[rows][:, frame.free] @ np.where(candidates, scores, 0.0)
        if boxes := _split_choice(choices[[rows[totals.argmax()]]].indices, point, box):
            return boxes

    low, high, value = lower[variable], upper[variable], point[variable]
    if two_valued[variable]:
        left, right = low, high
    elif frame.problem.integer[variable]:
        left = min(np.floor(value), high - 1)
        right = left + 1
    else:
        left = right = 0.75 * value + 0.25 * (low + high) / 2
    chosen = np.arange(len(lower)) == variable
    return [(lower, np.where(chosen, left, upper)), (np.where(chosen, right, lower), upper)]


def _split_choice(members: IntArray, point: FloatArray, box: Box) -> list[Box]:
    """Return a box for each likely member of a choice, and one for the rest; none if too few."""
    lower, upper = box
    members = members[upper[members] > 0]
    is_likely = point[members] > _LIKELY
    if len(members) < 3 or lower[members].any() or not is_likely.any():
        return []
    barred = [members[members != member] for member in members[is_likely]]
    if not is_likely.all():
        barred.append(members[is_likely])
    return [
        (lower, np.where(np.isin(np.arange(len(upper)), zeros), 0.0, upper)) for zeros in barred
    ]


def _stakes(relaxation: ConicRelaxation) -> FloatArray:
    """Return how much an error in each product changes the objective and the priced rows."""
    cost = np.abs(relaxation.admm.cost[1:, 1:])
    if len(relaxation.frame.problem.row_products) == 0:
        return cost
    return cost + relaxation.priced_row_sizes()[1:, 1:]


def _doubt(frame: Frame, mean: FloatArray, point: FloatArray) -> FloatArray:
    """Return how far each discrete variable is from an allowed value, between 0 and 1."""
    fraction = (point - np.floor(point))[frame.free]
    general = np.where(frame.problem.integer[frame.free], 4 * fraction * (1 - fraction), 0.0)
    return np.where(frame.two_valued, 1 - mean**2, general)
