"""Rows on the matrix Y of a frame, as rows on the columns of a lifted problem."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.conditioning import visible_margin
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows

_NEARLY_WHOLE = 1e-14


def entry_rows(rows: ConeRows, order: int) -> Rows:
    """Return the rows on the entries of Y's lower triangle, in whole numbers where they were so."""
    high, low = np.tril_indices(order)
    unpacking = sp.diags_array(np.where(high == low, 1.0, math.sqrt(2)))
    plain = Rows.of(rows.matrix @ unpacking, rows.lower, rows.upper)
    largest = plain.largest(np.abs(plain.matrix.data))
    plain = plain.scaled(1 / np.where(largest > 0, largest, 1.0))
    plain.matrix.data[:] = _snapped(plain.matrix.data)
    return Rows(plain.matrix, _snapped(plain.lower), _snapped(plain.upper))


def weighted_sum(rows: ConeRows, multipliers: FloatArray, order: int) -> Rows:
    """Return the one row that the multipliers make of these; positive ones take the upper side."""
    if len(rows) == 0:
        return Rows.empty(rows.matrix.shape[1])
    weights = multipliers / np.abs(multipliers).sum()
    sides = np.where(weights > 0, rows.upper, rows.lower)
    margin = ROUNDING * len(rows) * (order + np.abs(sides).max())
    total = sp.csr_array((weights @ rows.matrix)[None])
    upper = np.array([weights @ sides + margin])
    return entry_rows(ConeRows(total, np.array([-np.inf]), upper), order)


def sums_of_squares(vectors: FloatArray, count: int) -> Rows:
    """Return Σ (v·y)² ≥ 0 on Y's lower triangle, over `count` runs of the vectors."""
    order = vectors.shape[1]
    high, low = np.tril_indices(order)
    vectors = vectors[np.abs(vectors).max(axis=1) > 0]
    if len(vectors) == 0:
        return Rows.empty(len(high))
    runs = np.array_split(vectors, min(count, len(vectors)))
    forms = np.array([(run.T @ run)[high, low] / (run**2).sum() for run in runs])
    # With a trace of 1 the absolute terms add up to at most `order`, since |Yᵢⱼ| ≤ 1.
    margin = ROUNDING * len(runs[0]) * order
    return Rows.of(forms * np.where(high == low, 1.0, 2.0), lower=-margin)


def on_columns(rows: Rows, frame: Frame, lifted: LiftedProblem) -> Rows:
    """Substitute Yᵢⱼ = yᵢyⱼ with y = (1, (x − centre)/radius) in rows on Y's lower triangle."""
    high, low = np.tril_indices(frame.order)
    variable = np.append(0, frame.free)
    slope = np.append(0.0, 1 / frame.radius[frame.free])
    level = np.append(1.0, -frame.centre[frame.free] / frame.radius[frame.free])
    row, value = rows.entry_row, rows.matrix.data
    high, low = high[rows.matrix.indices], low[rows.matrix.indices]
    constant = rows.total(value * level[high] * level[low])
    entries = [
        (row, variable[high], value * slope[high] * level[low]),
        (row, variable[low], value * slope[low] * level[high]),
    ]
    # Terms that cancel leave no trace in the result, so their rounding is allowed for here.
    reach = 1 + 2 * np.abs(level)
    error = ROUNDING * rows.total(np.abs(value) * reach[high] * reach[low])
    is_whole = rows.total((value % 1 + (level % 1 + slope % 1)[[high, low]].sum(axis=0)) != 0) == 0
    linear = Rows.from_entries(
        (len(rows), lifted.size),
        entries,
        rows.lower - constant - visible_margin(rows.lower, error, is_whole),
        rows.upper - constant + visible_margin(rows.upper, error, is_whole),
    )
    pair = low > 0
    weights = (value * slope[high] * slope[low])[pair]
    terms = row[pair], variable[high[pair]], variable[low[pair]], weights
    return lifted.linearize(QuadraticRows(linear, *terms))


def _snapped(values: FloatArray) -> FloatArray:
    whole = np.round(values)
    is_near = np.isclose(values, whole, rtol=_NEARLY_WHOLE, atol=0.0)
    return np.where(is_near, whole, values)
