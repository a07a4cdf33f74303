"""McCormick rows that RLT equations make redundant, as in a compact linearisation.

Let exactly one of some binaries x_k be 1, and let that equation times a binary x_j, Σ Y_kj = x_j,
be a row. With Y >= 0 it gives Y_ij <= x_j. With Y_kj <= x_k for the other k it gives
Y_ij >= x_i + x_j − 1 too. A MILP solver is much faster without these rows.
"""

import numpy as np

from pyomo_qpcuts.cuts.rlt_factors import Factors, pattern
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.selection import signatures


def implied_envelope(relaxation: Relaxation) -> BoolArray:
    """Return which rows of the envelope follow from the relaxation's RLT rows and the others."""
    lifted, problem = relaxation.lifted, relaxation.problem
    envelope, size = lifted.envelope, lifted.size
    if "rlt" not in relaxation.rows:
        return np.zeros(len(envelope), dtype=bool)
    factors = Factors(lifted)
    sides, is_binary = factors.sides, problem.binary & (problem.lower < problem.upper)
    is_choice = factors.is_equation & (sides.upper > 0)
    is_choice &= (
        sides.total(
            (sides.matrix.data != sides.upper[sides.entry_row]) | ~is_binary[sides.matrix.indices]
        )
        == 0
    )
    counts = (pattern(sides.matrix) @ factors.is_lifted).tocoo()
    complete = is_choice[counts.row] & (counts.data == factors.lengths[counts.row])
    complete &= is_binary[counts.col]
    side, variable = counts.row[complete].astype(np.int64), counts.col[complete].astype(np.int64)
    is_written = np.isin(
        signatures(factors.equations_times_variables(side, variable)),
        signatures(relaxation.rows["rlt"]),
    )
    terms = sides.matrix[side[is_written]].tocoo()
    multiplier = variable[is_written][terms.row]
    column = lifted.products.column(terms.col, multiplier)

    # Between binaries, the rows are Y <= x_j, Y <= x_i, Y >= x_i + x_j − 1 and Y >= 0.
    entries = envelope.matrix.indices.astype(np.int64)
    product = envelope.total(entries * (entries >= size)).astype(np.int64)
    factor = envelope.total(entries * (entries < size)).astype(np.int64)
    lengths = np.diff(envelope.matrix.indptr)
    is_cap = (lengths == 2) & np.isin(product * size + factor, column * size + multiplier)
    return is_cap | ((lengths == 3) & np.isin(product, column))
