"""Making derived rows safe for a solver that works in floating point."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, magnitude, power_of_two
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, ROUNDING
from pyomo_qpcuts.relaxation.rows import Rows

NEGLIGIBLE_TERM = 1e-12
"""A term that varies by less than this share of its row's largest term moves into the sides."""

SMALLEST_COEFFICIENT = 2e-9
"""Solvers silently drop entries up to 1e-9, so anything under this moves into the sides."""

LARGEST_NUMBER = 1e15
"""Solvers refuse larger entries, so a row that still has one after scaling is left out."""

UNSEEN_ERROR = 1e-10
"""A rounding error under this is far inside every solver's tolerance and needs no margin."""

_WELL_SCALED = 1e5
_LARGE_SIDE = 1e7
"""Beyond this, the rounding of a tight row nears a solver's absolute tolerance."""


def conditioned(rows: Rows, lower: FloatArray, upper: FloatArray) -> Rows:
    """Return rows implied by `rows` on the box, fit to hand to any solver.

    Badly scaled rows are rescaled, tiny terms and rounding errors relax the sides, and rows that
    the box implies are left out.
    """
    rows = without_negligible_terms(rows, lower, upper)
    size = np.abs(rows.matrix.data)
    largest, inverse_smallest = rows.largest(size), rows.largest(1 / size)
    bad = np.maximum(largest, inverse_smallest) > _WELL_SCALED
    bad |= (magnitude(rows.lower, rows.upper) > _LARGE_SIDE) & (largest > inverse_smallest)
    factor = np.ones(len(rows))
    factor[bad] = power_of_two(np.sqrt(inverse_smallest[bad] / largest[bad]))
    rows = rows.scaled(factor)
    rows = without_terms(rows, np.abs(rows.matrix.data) < SMALLEST_COEFFICIENT, lower, upper)
    rows = rows[can_bind(rows, lower, upper) & (largest * factor < LARGEST_NUMBER)]

    error = rounding_error(rows, lower, upper)
    fractions = rows.total(rows.matrix.data % 1 != 0)
    return Rows(
        rows.matrix,
        rows.lower - visible_margin(rows.lower, error, fractions == 0),
        rows.upper + visible_margin(rows.upper, error, fractions == 0),
    )


def visible_margin(side: FloatArray, error: FloatArray, whole: BoolArray | bool) -> FloatArray:
    """Return `error` where a solver could see it. Arithmetic on moderate whole numbers has none."""
    exact = whole & (side == np.round(side)) & (error < 1)
    return np.where(exact | (error < UNSEEN_ERROR), 0.0, error)


def rounding_error(rows: Rows, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return how far the rounding of its numbers may have moved each row, on the box."""
    return ROUNDING * (abs(rows.matrix) @ magnitude(lower, upper))


def without_negligible_terms(
    rows: Rows, lower: FloatArray, upper: FloatArray, share: float = NEGLIGIBLE_TERM
) -> Rows:
    """Move the terms that hardly vary on the box into the sides."""
    span = np.abs(rows.matrix.data) * (upper - lower)[rows.matrix.indices]
    largest = rows.largest(np.where(np.isfinite(span), span, 0.0))
    return without_terms(rows, span < share * largest[rows.entry_row], lower, upper)


def without_terms(rows: Rows, dropped: BoolArray, lower: FloatArray, upper: FloatArray) -> Rows:
    """Remove some entries, and relax the sides by all that they can contribute on the box."""
    if not dropped.any():
        return rows
    least, most = term_range(rows, lower, upper)
    matrix = sp.csr_array(rows.matrix, copy=True)
    matrix.data[dropped] = 0.0
    matrix.eliminate_zeros()
    return Rows(
        matrix,
        rows.lower - rows.total(np.where(dropped, most, 0.0)),
        rows.upper - rows.total(np.where(dropped, least, 0.0)),
    )


def tying_row(
    larger: FloatArray, smaller: FloatArray, side: float, lower: FloatArray, upper: FloatArray
) -> Rows:
    """Return the row `(larger − smaller)·z >= side`, which ties two forms of one objective."""
    difference = larger - smaller
    # Terms that cancel leave rounding errors, which scaling would turn into a law.
    is_noise = np.abs(difference) < CANCELLATION * np.abs(larger)
    difference[is_noise & np.isinf(upper - lower)] = 0.0
    row = Rows.of(difference[None], side)
    return without_terms(row, is_noise[row.matrix.indices], lower, upper)


def can_bind(rows: Rows, lower: FloatArray, upper: FloatArray) -> BoolArray:
    """Return which rows cut something off the box. A row with no entries never counts."""
    least, most = term_range(rows, lower, upper)
    cuts = (rows.total(least) < rows.lower) | (rows.total(most) > rows.upper)
    return cuts & (np.diff(rows.matrix.indptr) > 0)


def term_range(rows: Rows, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the least and the greatest value of each entry's term on the box."""
    value, column = rows.matrix.data, rows.matrix.indices
    ends = value * lower[column], value * upper[column]
    return np.minimum(*ends), np.maximum(*ends)
