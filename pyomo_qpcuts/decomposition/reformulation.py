"""A binary problem as a linear program on the terms of its blocks."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.decomposition.block_set import BlockSet
from pyomo_qpcuts.decomposition.blocks import check_blocks, clique_tree, rows_within
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs, all_pairs, joined
from pyomo_qpcuts.relaxation.rows import Rows


class Reformulation:
    """Minimise `cost·z + problem.constant` under `rows`, with each block's terms in their hull.

    z holds the terms of each block, from `starts[block]` on, and then the `outside` variables,
    which are in no block. A block's terms are its own copies of its variables, of the problem's
    products among them, and of the products that it shares with another block. `rows` are the
    problem's rows that no block keeps, and then the equations that tie copies together.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Sequence[IntArray],
        local_constraints: bool,
        deadline: Deadline,
    ) -> None:
        """Raise `ModelError` if the sorted, non-empty `blocks` do not suit the problem."""
        check_blocks(problem, blocks)
        self.problem, self.blocks = problem, list(blocks)
        self.block_sizes = np.array([len(block) for block in blocks], dtype=np.int64)
        self._lifted = LiftedProblem(problem).extended(*_shared_products(blocks, problem.size))
        self.sets: list[BlockSet] = []
        self._in_master = np.ones(problem.row_count, dtype=bool)
        self.caveats: list[str] = []
        """Where the bound is weaker than was asked for."""
        inner = rows_within(problem, blocks) if local_constraints else None
        columns = [
            self._add_block(block, block[:0] if inner is None else inner[index], deadline)
            for index, block in enumerate(blocks)
        ]
        self.starts = np.cumsum([0, *map(len, columns)])
        self.outside = np.setdiff1d(np.arange(problem.size), np.concatenate([[-1], *blocks]))
        self._lifted_column = np.concatenate([*columns, self.outside])

        owner, ties = self._tie_copies()
        width = len(self._lifted_column)
        self.cost = np.bincount(owner, self._lifted.cost, width).astype(float)
        kept = self._lifted.rows[self._in_master]
        entries = [(kept.entry_row, owner[kept.matrix.indices], kept.matrix.data)]
        kept = Rows.from_entries((len(kept), width), entries, kept.lower, kept.upper)
        self.rows = Rows.stack([kept.scaled(_row_scales(kept)), ties], width)

    def terms(self, block: int) -> slice:
        """Return where a block's terms are in z."""
        return slice(self.starts[block], self.starts[block + 1])

    @property
    def term_block(self) -> IntArray:
        """The block of each term."""
        return np.repeat(np.arange(len(self.blocks)), np.diff(self.starts))

    def term_factors(self) -> Pairs:
        """Return the two variables of each term."""
        pairs = zip(self.blocks, self.sets, strict=True)
        return joined([(block[points.first], block[points.second]) for block, points in pairs])

    def describe(self) -> str:
        """Return one line for the log."""
        sizes, linking = self.block_sizes, int(self._in_master.sum())
        return (
            f"{len(sizes)} blocks of up to {sizes.max(initial=0)} variables keep "
            f"{self.problem.row_count - linking} constraints; the master has {linking} "
            f"constraints, {len(self.rows) - linking} ties and {len(self.outside)} variables"
        )

    def _add_block(self, block: IntArray, rows: IntArray, deadline: Deadline) -> IntArray:
        """Append the block's set of points, and return the lifted column of each of its terms."""
        first, second = np.triu_indices(len(block))
        columns = self._lifted.products.column(block[first], block[second])
        first, second, columns = first[columns >= 0], second[columns >= 0], columns[columns >= 0]
        own = self._lifted.rows[rows]
        own = Rows.of(own.matrix[:, columns], own.lower, own.upper)
        self.sets.append(BlockSet(first, second, own, deadline))
        if self.sets[-1].keeps_rows:
            self._in_master[rows] = False
        elif len(rows):
            self.caveats.append(
                f"The block of '{self.problem.variable_names[block[0]]}' is too large to price "
                f"under its own constraints ({len(block)} variables), so they stay in the master."
            )
        return columns

    def _tie_copies(self) -> tuple[IntArray, Rows]:
        """Return the first copy of each lifted column, and equations that equate all its copies.

        A copy is tied to the one in the parent block. Blocks from the user may have no clique
        tree; where the parent has no copy, the first one serves.
        """
        column, width = self._lifted_column, len(self._lifted_column)
        owner = np.full(self._lifted.width, -1)
        owner[self.outside] = np.arange(self.starts[-1], width)
        partner = np.full(width, -1)
        order, parents = clique_tree(self.blocks, self.problem.size)
        for block, parent in zip(order, parents[order], strict=True):
            mine = np.arange(self.starts[block], self.starts[block + 1])
            partner[mine] = owner[column[mine]]
            new = mine[partner[mine] < 0]
            owner[column[new]] = new
            if parent >= 0:
                _, here, there = np.intersect1d(
                    column[mine], column[self.terms(parent)], return_indices=True
                )
                partner[mine[here]] = self.starts[parent] + there
        copies = np.flatnonzero(partner >= 0)
        row = np.arange(len(copies))
        entries = [(row, copies, 1.0), (row, partner[copies], -1.0)]
        return owner, Rows.from_entries((len(row), width), entries, 0.0, 0.0)


def _shared_products(blocks: Sequence[IntArray], size: int) -> Pairs:
    """Return the products that two or more blocks hold."""
    shared = np.bincount(np.concatenate([[size], *blocks])) > 1
    first, second = joined([all_pairs(block[shared[block]]) for block in blocks])
    copies = sp.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    copies.sum_duplicates()
    return copies.row[copies.data > 1], copies.col[copies.data > 1]


def _row_scales(rows: Rows) -> FloatArray:
    """Return factors that centre each row's coefficients on 1, so that phase one weighs all."""
    size = np.abs(rows.matrix.data)
    largest, inverse_smallest = rows.largest(size), rows.largest(1 / size)
    filled = largest > 0
    scales = np.ones(len(rows))
    scales[filled] = power_of_two(np.sqrt(inverse_smallest[filled] / largest[filled]))
    return scales
