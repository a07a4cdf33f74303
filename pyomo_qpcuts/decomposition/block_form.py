"""Any quadratic problem as blocks that only linear rows of a master tie together.

A block has its own copy of each of its variables, and the rows that lie within it. A variable that
is in several blocks, or in none, is also a variable of the master, and a row of the master equates
each copy with it. The products that a linking row has in one block get a variable of that block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.decomposition.blocks import membership, owners_of, rows_within
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, ragged_range
from pyomo_qpcuts.problem.digest import fingerprint
from pyomo_qpcuts.problem.problem import Problem, RowProducts


class Block(NamedTuple):
    """A problem on some variables, and after those on its products in each of some linking rows."""

    variables: IntArray
    problem: Problem
    kind: int
    """The first block with the same problem."""


class BlockForm:
    """Minimise the blocks' objectives and that of `master`, under the rows of `master`.

    A row of the master also has the terms `coupling · z`, where z holds the points of all blocks,
    each from `starts[block]` on.
    """

    def __init__(
        self, problem: Problem, blocks: Sequence[IntArray], keeps_rows: bool = True
    ) -> None:
        """Raise `ModelError` unless some block holds both factors of each product."""
        self.problem, holds = problem, membership(blocks, problem.size)
        copies = holds.sum(axis=0)
        self.master_variables = np.flatnonzero(copies != 1)
        local = rows_within(problem, blocks) if keeps_rows else [block[:0] for block in blocks]
        is_linking = np.ones(problem.row_count, dtype=bool)
        is_linking[np.concatenate(local)] = False
        is_linking |= problem.is_linear_row & (abs(problem.matrix) @ (copies == 1) == 0)
        linking = problem.only_rows(is_linking)
        self._is_own: BoolArray = copies == 1
        self._place = np.zeros(problem.size, dtype=np.int64)
        pairs, terms = sp.triu(problem.quadratic, format="coo"), linking.row_products
        owned = [
            _groups(owners_of(problem, holds, *factors), len(blocks))
            for factors in ((pairs.row, pairs.col), (terms.first, terms.second))
        ]
        self.blocks: list[Block] = []
        kinds: dict[str, int] = {}
        summed = []
        for variables, rows, in_objective, in_rows in zip(blocks, local, *owned, strict=True):
            own, added = self._block(variables, rows, pairs, in_objective, linking, in_rows)
            kind = kinds.setdefault(fingerprint(own), len(self.blocks))
            self.blocks.append(
                Block(
                    variables, self.blocks[kind].problem if kind < len(self.blocks) else own, kind
                )
            )
            summed.append(added)
        self.starts = np.cumsum([0, *(block.problem.size for block in self.blocks)])
        self.columns = ragged_range(self.starts[:-1], np.diff(holds.indptr))
        """Where in z the copies of the problem's variables are."""
        self.copied: IntArray = holds.indices.astype(np.int64)
        """The variable of each copy."""
        self._tie(linking, summed)

    def describe(self) -> str:
        """Return one line for the log."""
        kinds, sizes = (
            {block.kind for block in self.blocks},
            [len(b.variables) for b in self.blocks],
        )
        return (
            f"{len(sizes)} blocks of up to {max(sizes)} variables, {len(kinds)} of them distinct; "
            f"the master has {self.master.row_count} constraints and {self.master.size} variables"
        )

    def first_duals(self) -> FloatArray:
        """Return multipliers that share the cost of each linking variable among its copies."""
        ties = self.copied[~self._is_own[self.copied]]
        shares = self.problem.linear[ties] / np.bincount(ties, minlength=1)[ties]
        return np.append(np.zeros(self.master.row_count - len(ties)), -shares)

    def _block(
        self,
        variables: IntArray,
        rows: IntArray,
        pairs: sp.coo_array,
        in_objective: IntArray,
        linking: Problem,
        in_rows: IntArray,
    ) -> tuple[Problem, IntArray]:
        """Return a block's problem, and the linking rows in which it has products."""
        problem, place, count = self.problem, self._place, len(variables)
        place[variables] = np.arange(count)
        local, shared = problem.row_products, linking.row_products
        ends = np.searchsorted(local.row, [rows, rows + 1])
        own = ragged_range(ends[0], ends[1] - ends[0])
        summed, number = np.unique(shared.row[in_rows], return_inverse=True)
        size, matrix, sums = count + len(summed), problem.matrix[rows], np.arange(len(summed))
        entries = (
            np.append(matrix.data, -np.ones(len(sums))),
            np.append(place[matrix.indices], count + sums),
            np.append(matrix.indptr, matrix.nnz + 1 + sums),
        )
        first, second = place[pairs.row[in_objective]], place[pairs.col[in_objective]]
        weights = pairs.data[in_objective] * (1 + (first != second))
        block = Problem.of(
            np.append(problem.lower[variables], np.full(len(sums), -np.inf)),
            np.append(problem.upper[variables], np.full(len(sums), np.inf)),
            integer=np.pad(problem.integer[variables], (0, len(sums))),
            quadratic=sp.csr_array((weights, (first, second)), shape=(size, size)),
            linear=np.pad(problem.linear[variables] * self._is_own[variables], (0, len(sums))),
            matrix=sp.csr_array(entries, shape=(len(rows) + len(sums), size)),
            row_products=RowProducts.of(
                np.append(np.searchsorted(rows, local.row[own]), len(rows) + number),
                place[np.append(local.first[own], shared.first[in_rows])],
                place[np.append(local.second[own], shared.second[in_rows])],
                np.append(local.value[own], shared.value[in_rows]),
            ),
            # The sum needs to be exact only on the sides that its row has.
            row_lower=np.append(
                problem.row_lower[rows], _zero_if_finite(linking.row_lower[summed])
            ),
            row_upper=np.append(
                problem.row_upper[rows], _zero_if_finite(linking.row_upper[summed])
            ),
        )
        return block, summed

    def _tie(self, linking: Problem, summed: list[IntArray]) -> None:
        problem, outside, width = self.problem, self.master_variables, int(self.starts[-1])
        is_own = self._is_own[self.copied]
        ties, count = np.arange((~is_own).sum()), linking.row_count
        to_copies = sp.csr_array(
            (np.ones(is_own.sum()), (self.copied[is_own], self.columns[is_own])),
            (problem.size, width),
        )
        sums = np.setdiff1d(np.arange(width), self.columns)
        in_rows = sp.csr_array((np.ones(len(sums)), (np.concatenate(summed), sums)), (count, width))
        in_ties = sp.csr_array(
            (np.ones(len(ties)), (ties, self.columns[~is_own])), (len(ties), width)
        )
        self.coupling = sp.vstack([linking.matrix @ to_copies + in_rows, in_ties], format="csc")
        tied = np.searchsorted(outside, self.copied[~is_own])
        equated = sp.csr_array((-np.ones(len(ties)), (ties, tied)), (len(ties), len(outside)))
        self.master = Problem.of(
            problem.lower[outside],
            problem.upper[outside],
            linear=problem.linear[outside],
            constant=problem.constant,
            matrix=sp.vstack([linking.matrix[:, outside], equated]),
            row_lower=np.pad(linking.row_lower, (0, len(ties))),
            row_upper=np.pad(linking.row_upper, (0, len(ties))),
        )


def _groups(owner: IntArray, count: int) -> list[IntArray]:
    return np.split(
        np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=count))[:-1]
    )


def _zero_if_finite(sides: FloatArray) -> FloatArray:
    return np.where(np.isfinite(sides), 0.0, sides)
