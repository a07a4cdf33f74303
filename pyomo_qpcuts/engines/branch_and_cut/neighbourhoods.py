"""Points from short depth-first searches on the tree's own LP, which give no bound.

The tree branches to raise the bound. Until there is a point, these searches round up, or branch on
the integer that has most often closed a node, so that the hard decisions of a tight layout or
schedule come first.

With a point, most integers keep their values in it. One neighbourhood frees those on which the
relaxation disagrees (RINS), and one a part of the nonzero ones. The others free the integers of a
few rows that look alike, such as the loads of three machines, or those that share a row with a few
continuous variables. A part shrinks when its search runs out of work and grows when it ends early,
and a neighbourhood is drawn more often after a success.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.engines.branch_and_cut.explorer import Explorer
from pyomo_qpcuts.engines.branch_and_cut.state import (
    BEST_GAIN,
    FAIL_FIRST,
    ROUND_UP,
    box_record,
)
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Tally
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Node

NODES = 300
"""The length of one search, besides a node for each integer if there is no point."""
LEAST_SHARE, DECAY = 0.05, 0.97
"""The share of the work falls with each failure, and a success restores it."""
SEEKING_SHARE = 0.5
WIDE_GAP = 0.2
"""Beyond this relative gap the tree's own leaves are poor, so the share falls more slowly."""
_LONGEST, _SHORT_WORK = 0.1, 0.01
"""A search also ends after this share of the work so far, plus these seconds."""
_SMALL_GAP = 0.01
_MAX_ROW_KINDS = 3


@dataclass
class _Neighbourhood:
    frees: Callable[[FloatArray, float], BoolArray]
    """Gets the integers of the best point, and the part to free."""
    branching: int = BEST_GAIN
    part: float = 0.4
    weight: float = 1.0


class Neighbourhoods:
    """The searches of one worker."""

    def __init__(self, explorer: Explorer, share: float, seed: int) -> None:
        """They take `share` of the explorer's work at most."""
        problem = explorer.root.problem
        self._explorer, self._integers = explorer, np.flatnonzero(problem.integer)
        self._random = np.random.default_rng(seed)
        rules = [self._disagreeing, self._nonzeros]
        rules += [partial(self._of_rows, rows) for rows in _row_kinds(problem)]
        self._kinds = [_Neighbourhood(rule) for rule in rules]
        if len(self._integers) and (links := _links(problem)).shape[0]:
            self._kinds.append(_Neighbourhood(partial(self._linked, links), FAIL_FIRST))
        self._full_share = self._share = share
        self._due = _SHORT_WORK
        self._calls, self.tally = 0, Tally()

    def step(
        self, root: FloatArray, bound: float, incumbent: Incumbent, deadline: Deadline
    ) -> None:
        """Search while it is time to. `root` is a record with the root's basis."""
        explorer = self._explorer
        while len(self._integers) and self._share and not deadline.expired:
            before, value = explorer.work + explorer.side_work, incumbent.value
            is_first = not self._calls and incumbent.value - bound > _SMALL_GAP * abs(bound)
            if explorer.work < self._due and not is_first:
                return
            if incumbent.point is None or is_first:
                self._seek(root, incumbent, deadline)
            else:
                self._improve(root, incumbent.point[self._integers], incumbent, deadline)
            decay = DECAY ** (0.5 if value - bound > WIDE_GAP * abs(bound) else 1)
            is_better = incumbent.value < value
            self._share = self._full_share if is_better else max(decay * self._share, LEAST_SHARE)
            work = explorer.work + explorer.side_work - before
            # Within a small gap there is little left to find, and without a point there is all.
            room = min(max((value - bound) / (_SMALL_GAP * abs(bound) + 1e-12), 0.1), 1.0)
            share = max(self._share, SEEKING_SHARE) if incumbent.point is None else self._share
            self._due = max(
                self._due + work / (share * (room if room > 0 else 1.0)), 0.95 * explorer.work
            )
            self._calls += 1
            self.tally.add(Tally(work, 1, is_better))

    def _seek(self, root: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        branching = FAIL_FIRST if self._calls % 2 else ROUND_UP
        work = (
            10 * _SHORT_WORK + (_LONGEST if branching == FAIL_FIRST else 0.5) * self._explorer.work
        )
        nodes = len(self._integers) + (2 * NODES if branching == FAIL_FIRST else 20)
        self._search(np.empty((0, 3)), root, branching, nodes, work, incumbent, deadline)

    def _improve(
        self, root: FloatArray, best: FloatArray, incumbent: Incumbent, deadline: Deadline
    ) -> None:
        weights, value = np.array([kind.weight for kind in self._kinds]), incumbent.value
        kind = self._kinds[self._random.choice(len(weights), p=weights / weights.sum())]
        changes = np.column_stack([self._integers, best, best])[~kind.frees(best, kind.part)]
        work = _SHORT_WORK + _LONGEST * self._explorer.work
        ended = self._search(changes, root, kind.branching, NODES, work, incumbent, deadline)
        kind.part = min(max(kind.part + (0.04 if ended else -0.06), 0.05), 0.95)
        kind.weight = 0.8 * kind.weight + (1.0 if incumbent.value < value else 0.02)

    def _search(
        self,
        changes: FloatArray,
        root: FloatArray,
        branching: int,
        nodes: int,
        work: float,
        incumbent: Incumbent,
        deadline: Deadline,
    ) -> bool:
        """Search a box; return whether that ended within the limits."""
        pseudocosts = self._explorer.dive.pseudocosts
        kept = pseudocosts.copy()  # Gains in a small part would mislead the tree.
        node = Node(box_record(changes, root))
        left = self._explorer.search(
            node, incumbent, deadline, nodes, work, math.inf, branching, True
        )
        pseudocosts[:] = kept
        return not left.children

    def _disagreeing(self, best: FloatArray, part: float) -> BoolArray:
        return np.abs(self._explorer.point[self._integers] - best) > 1e-6

    def _nonzeros(self, best: FloatArray, part: float) -> BoolArray:
        return (best == 0) | (self._random.random(len(best)) < part)

    def _of_rows(self, rows: sp.csr_array, best: FloatArray, part: float) -> BoolArray:
        count = rows.shape[0]
        chosen = self._random.permutation(count) < max(2, round(part * count))
        return chosen @ rows > 0

    def _linked(self, links: sp.csr_array, best: FloatArray, part: float) -> BoolArray:
        free = np.zeros(len(best), dtype=bool)
        for row in self._random.permutation(links.shape[0]).tolist():
            free[links.indices[links.indptr[row] : links.indptr[row + 1]]] = True
            if np.count_nonzero(free) >= part * len(best):
                break
        return free


def _links(problem: Problem) -> sp.csr_array:
    """Return for each continuous variable that has any the integers in its short rows."""
    entries = abs(problem.matrix[np.flatnonzero(np.diff(problem.matrix.indptr) <= 100)])
    continuous = entries[:, np.flatnonzero(~problem.integer)]
    links = (continuous.T @ entries[:, np.flatnonzero(problem.integer)]).tocsr()
    return links[np.flatnonzero(np.diff(links.indptr))]


def _row_kinds(problem: Problem) -> list[sp.csr_array]:
    """Return the integers of each kind of row that covers most of them, by the rows' lengths."""
    if not problem.integer.any():
        return []
    rows = abs(problem.matrix[:, np.flatnonzero(problem.integer)])
    kind = np.diff(problem.matrix.indptr) * (problem.size + 1) + np.diff(rows.indptr)
    kinds, counts = np.unique(kind, return_counts=True)
    found = [rows[np.flatnonzero(kind == one)] for one in kinds[counts > 2]]
    wide = [part for part in found if 2 * len(np.unique(part.indices)) > rows.shape[1]]
    return sorted(wide, key=lambda part: part.shape[0])[:_MAX_ROW_KINDS]
