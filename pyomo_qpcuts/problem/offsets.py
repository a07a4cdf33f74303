"""Offsets: variables that live far from zero, such as coordinates and timestamps.

Multiplied out, `(x - 50000)**2` is a sum of huge terms that cancel, and the digits that matter are
gone. The coefficients of x² and x keep theirs, though. So the arrays still tell where the offset
is, and the model can be read again in the distances from there.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, row_maxima
from pyomo_qpcuts.numerics.diagonal_blocks import blocks_by_order, dense_blocks
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, ROUNDING
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.propagation import Box, Propagator

FAR = 500.0
"""A range is far out if it lies this far from zero, and further than it is wide."""
CANCELLING = 1e5
"""Terms cancel if they are this many times their sum. Any range this far from zero is far out."""
_DIGITS = 13
"""An offset is rounded to this many, which gives back the number that the user wrote."""
_PROPAGATION_ROUNDS = 3
_MAX_DENSE_ORDER, _MAX_ITERATIONS = 300, 100


class Offsets(NamedTuple):
    """Where a problem's variables are better measured from."""

    of_ranges: FloatArray
    """The end nearest to zero of each range that is far out, or a far origin of the objective."""
    of_products: FloatArray
    """For each factor, the median of the places where its rows are flat, if their terms cancel."""
    cancels: BoolArray
    """Which rows have such terms. One more entry stands for the objective."""


def find_offsets(problem: Problem, always_holds: BoolArray | None = None) -> Offsets:
    """Return the offsets. Rows outside `always_holds` show products, but imply no bound."""
    lower, upper = _implied_box(
        problem if always_holds is None else problem.only_rows(always_holds)
    )
    nearest = np.clip(0.0, lower, upper)
    is_far = np.abs(nearest) >= np.clip(upper - lower, FAR, CANCELLING)
    # In small units, a range can be far out and yet lie under 1.
    width = problem.upper - problem.lower
    is_far |= ((width > 0) | problem.is_factor) & (np.abs(nearest) >= FAR * width)
    # An implied end is a hair off the true one, and from there the true one would be a sliver.
    given = np.clip(0.0, problem.lower, problem.upper)
    nearest = np.where(np.abs(given) >= width, given * ~problem.binary, rounded(problem, nearest))
    nearest = np.where(problem.integer, np.round(nearest), nearest)
    origin = objective_origin(problem)
    of_ranges = np.where(is_far, nearest, rounded(problem, origin) * _lies_near(problem, origin))
    rows, chosen = _rows_that_may_cancel(problem)
    cancels, medians = np.zeros(problem.row_count + 1, dtype=bool), np.zeros(problem.size)
    if len(chosen):
        row, variable, place = _flat_places(rows)
        place = np.clip(place, lower[variable], upper[variable])
        cancels[chosen] = _cancels_at(rows, row, variable, place, origin)
        votes = cancels[chosen][row]
        medians = _medians(variable[votes], place[votes], _rows_as_factor(problem))
    return Offsets(of_ranges, rounded(problem, medians), cancels)


def objective_origin(problem: Problem) -> FloatArray:
    """Return where the variables that only stand for terms of the objective cancel its constant."""
    costs = problem.linear * ~(problem.integer | problem.is_factor)
    return -problem.constant * costs / (costs @ costs or 1.0)


def _lies_near(problem: Problem, origin: FloatArray) -> BoolArray:
    """Return whose origin gives large terms, which are nearly all of each side of its rows."""
    sides = np.array([problem.row_lower, problem.row_upper])
    sizes = np.abs(sides).min(axis=0)
    is_left = ~(FAR * np.abs(sides - problem.matrix @ origin).min(axis=0) < sizes)
    entries = abs(problem.matrix)
    weights = entries.sum(axis=0)
    is_far = np.abs(origin) * np.maximum(weights, 1.0) >= FAR
    return is_far & (is_left @ entries == 0) & (weights > 0)


def rounded(problem: Problem, offsets: FloatArray) -> FloatArray:
    """Return offsets without their last digits; whole for integers, and none for binaries."""
    offsets = np.where(problem.binary | (np.abs(offsets) < 1 / CANCELLING), 0.0, offsets)
    moved = np.flatnonzero(offsets)
    offsets[moved] = [float(f"{offset:.{_DIGITS}g}") for offset in offsets[moved].tolist()]
    return np.where(problem.integer, np.round(offsets), offsets)


def blurred_rows(problem: Problem, point: FloatArray, tolerance: float) -> BoolArray:
    """Return the rows in which so much cancels at a point that rounding hides whether they hold.

    The scale of a row is Σ slope²/(4·curvature) over its factors: r² on a circle, wherever it lies.
    """
    products = problem.row_products
    sizes = np.abs(products.value * point[products.first] * point[products.second])
    error = ROUNDING * np.bincount(products.row, sizes, problem.row_count)
    if not (error > tolerance).any():
        return np.zeros(problem.row_count, dtype=bool)
    slopes, values = abs(problem.jacobian(point)), problem.row_values(point)
    places = np.tile(products.row, 2), np.append(products.first, products.second)
    bends = sp.csr_array((np.tile(np.abs(products.value), 2), places), shape=slopes.shape)
    bends.data = 1 / (2 * bends.data)
    scale = np.maximum(slopes.multiply(slopes).multiply(bends).sum(axis=1), 1.0)
    room = np.minimum(values - problem.row_lower, problem.row_upper - values)
    return (room < error) & (error > tolerance * scale + CANCELLATION * (slopes @ np.abs(point)))


def objective_noise(problem: Problem, point: FloatArray) -> float:
    """Return the rounding error of the objective at a point, as far as its terms cancel."""
    sizes = np.abs(point)
    terms = sizes @ (abs(problem.quadratic) @ sizes + np.abs(problem.linear)) + abs(
        problem.constant
    )
    numbers = (point, problem.linear, 2 * problem.quadratic.data, np.array([problem.constant]))
    if terms < 2.0**51 and not any((values % 1).any() for values in numbers):
        return 0.0  # Sums of whole numbers are exact.
    return ROUNDING * max(float(terms) - CANCELLING * abs(problem.objective_value(point)), 0.0)


def _implied_box(problem: Problem) -> Box:
    given, sides = (problem.lower, problem.upper), np.append(problem.row_lower, problem.row_upper)
    numbers = np.concatenate([sides, np.clip(0.0, *given)])
    smallest = np.abs(problem.terms.value).min(initial=1.0)
    if (problem.reach < FAR).all() or not (
        np.abs(numbers[np.isfinite(numbers)]) >= FAR * smallest
    ).any():
        return given
    return Propagator(problem).tighten(*given, rounds=_PROPAGATION_ROUNDS) or given


def _rows_that_may_cancel(problem: Problem) -> tuple[Problem, IntArray]:
    """Return the rows, the objective among them, with a steep slope beside a factor's curvature."""
    reach = np.where(problem.binary, 0.0, np.minimum(problem.reach, CANCELLING**4))
    terms, products, count = problem.terms, problem.row_products, problem.row_count

    def is_steep(slope: FloatArray, bend: FloatArray, extent: FloatArray) -> BoolArray:
        least = CANCELLING / 100 * np.minimum(bend, 1.0)
        return (bend > 0) & (slope * slope > least * bend) & (slope * extent > least)

    bend = row_maxima(products.row, np.abs(products.value), count)[terms.row]
    slope = np.abs(terms.value) * (terms.second < 0) * problem.is_row_factor[terms.first]
    kept = problem.row_sums(is_steep(slope, bend, reach[terms.first])) > 0
    rows, chosen = problem.only_rows(kept) if kept.any() else problem, np.flatnonzero(kept)
    if is_steep(np.abs(problem.linear), abs(problem.quadratic).sum(axis=1), reach).any():
        pairs, side = problem.quadratic.tocoo(), np.array([-problem.constant])
        objective = RowProducts.of(np.zeros(pairs.nnz), pairs.row, pairs.col, pairs.data)
        rows = problem.only_rows(kept).with_rows(
            sp.csr_array([problem.linear]), side, side, objective
        )
        chosen = np.append(chosen, count)
    return rows, chosen


def _flat_places(rows: Problem) -> tuple[IntArray, IntArray, FloatArray]:
    """Return each row with each of its factors, and the stationary place nearest to 0."""
    products = rows.row_products
    moves = ~(rows.binary[products.first] | rows.binary[products.second])
    keys = products.row[moves] * rows.size + [products.first[moves], products.second[moves]]
    keys, index = np.unique(keys.ravel(), return_inverse=True)
    row, variable = np.divmod(keys, rows.size)
    place = np.zeros(len(keys))
    if len(keys) == 0:
        return row, variable, place
    hessian = sp.csr_array((products.value[moves], tuple(index.reshape(2, -1))), (len(keys),) * 2)
    hessian = hessian + hessian.T
    diagonal = np.abs(hessian.diagonal())
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, abs(hessian).sum(axis=1)))
    hessian = sp.csr_array(sp.diags_array(unit) @ hessian @ sp.diags_array(unit))
    slope = rows.matrix[row, variable] * unit
    for blocks in blocks_by_order(hessian):
        if blocks.shape[1] <= _MAX_DENSE_ORDER:
            inverse = np.linalg.pinv(dense_blocks(hessian, blocks), CANCELLATION, hermitian=True)
            place[blocks] = -np.einsum("kij,kj->ki", inverse, slope[blocks])
        else:
            from scipy.sparse.linalg import lsmr

            own = blocks.ravel()
            place[own] = lsmr(hessian[own][:, own], -slope[own], 0, 0, 0, 0, _MAX_ITERATIONS)[0]
    return row, variable, place * unit


def _cancels_at(
    rows: Problem, row: IntArray, variable: IntArray, place: FloatArray, origin: FloatArray
) -> BoolArray:
    """Return which rows come near a side at their own places, by terms that cancel."""
    terms, products = rows.terms, rows.row_products
    at = sp.csr_array((place, (row, variable)), shape=rows.matrix.shape)
    other = np.where(terms.second < 0, 1.0, at[terms.row, np.maximum(terms.second, 0)])
    values = terms.value * at[terms.row, terms.first] * other
    # A binary may add its term or not, which takes a big-M out of the side.
    switched = terms.value * (rows.binary[terms.first] & (terms.second < 0))
    least, most = (rows.row_sums(values + pick(switched, 0.0)) for pick in (np.minimum, np.maximum))
    sides = np.array([rows.row_lower, rows.row_upper])
    sides = np.vstack([sides, sides - rows.matrix @ origin])
    distance = np.abs(np.clip(sides, least, most) - sides).min(axis=0)
    unit = np.minimum(row_maxima(products.row, np.abs(products.value), rows.row_count), 1.0)
    return rows.row_sums(np.abs(values)) > CANCELLING * np.maximum(distance, unit)


def _rows_as_factor(problem: Problem) -> IntArray:
    """Return in how many rows, the objective among them, each variable is a factor."""
    products = problem.row_products
    keys = np.unique(products.row * problem.size + [products.first, products.second])
    counts = np.bincount(keys % problem.size, minlength=problem.size)
    return counts + (np.diff(problem.quadratic.indptr) > 0)


def _medians(variable: IntArray, place: FloatArray, counts: IntArray) -> FloatArray:
    """Return each variable's median place, with zeros for the rest of its `counts`."""
    rest = counts - np.bincount(variable, minlength=len(counts))
    variable = np.append(variable, np.repeat(np.arange(len(counts)), rest))
    place = np.append(place, np.zeros(rest.sum()))
    ranked = np.append(place[np.lexsort((place, variable))], 0.0)
    starts = np.cumsum(counts) - counts
    low, high = ranked[starts + (counts - 1) // 2], ranked[starts + counts // 2]
    return np.where(np.abs(low) < np.abs(high), low, high) * (counts > 0)
