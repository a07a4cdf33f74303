"""The result of column generation as rows on the lifted problem."""

import numpy as np

from pyomo_qpcuts.decomposition.lagrangian import Lagrangian
from pyomo_qpcuts.decomposition.master import Master
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.relaxation.rows import Rows


def block_cuts(form: Reformulation, proof: Lagrangian, column: IntArray, width: int) -> Rows:
    """Return `weights·terms >= their minimum` for each block; term t is in `column[t]`.

    Added to the master's rows times the multipliers, they give the Lagrangian bound again.
    """
    block = form.term_block
    # A block with no point gets a row that asks for more ones than it has terms.
    empty = np.isposinf(proof.minima)
    weights = np.where(empty[block], 1.0, proof.weights[: len(block)])
    least = np.where(empty, np.diff(form.starts) + 1.0, proof.minima)
    return Rows.from_entries((len(least), width), [(block, column, weights)], least)


def convex_combination(form: Reformulation, master: Master, column: IntArray, width: int) -> Rows:
    """Return equations that make each block's terms a convex combination of the master's points.

    The weight of point p is column `width + p`.
    """
    terms, blocks, count = len(column), len(form.blocks), len(master.block)
    point, term = master.terms_at_one(master.block, master.points)
    entries = [
        (np.arange(terms), column, 1.0),
        (term, width + point, -1.0),
        (terms + master.block, width + np.arange(count), 1.0),
    ]
    sides = np.repeat([0.0, 1.0], [terms, blocks])
    return Rows.from_entries((terms + blocks, width + count), entries, sides, sides)
