"""Better points from short searches in which most integers keep their values in the best point.

One neighbourhood fixes the integers on which the best point and the relaxation agree (RINS). One
frees a random part of the nonzero ones. The others free the integers of a few rows that look alike,
such as the loads of three machines. A part shrinks when its search runs out of nodes and grows when
it ends early, and a neighbourhood is drawn more often after a success.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.methods.cones.expander import TangentExpander, TangentNode
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.frontier import Frontier
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Node

NODES = 60
"""The length of one search."""
FIRST_SHARE, LEAST_SHARE = 0.6, 0.05
"""Of the tree's work. The share falls with each failure, and a success restores it."""
_LONGEST, _SHORT_WORK = 0.05, 0.02
"""A search also ends after this share of the work so far, plus these seconds."""
_DECAY = 0.96
_FIRST_NODE = 30
"""Smaller trees end before a search would pay."""
_MAX_ROW_KINDS = 3


@dataclass
class _Neighbourhood:
    frees: Callable[[FloatArray, float], BoolArray]
    """Gets the integers of the best point, and the part to free."""
    part: float = 0.4
    weight: float = 1.0


class Neighbourhoods:
    """Searches on the tree's own expander, and takes no bound from them."""

    def __init__(self, problem: Problem, expander: TangentExpander, seed: int) -> None:
        self._expander, self._integers = expander, np.flatnonzero(problem.integer)
        self._random = np.random.default_rng(seed)
        rules = [self._disagreeing, self._nonzeros]
        rules += [partial(self._of_rows, rows) for rows in _row_kinds(problem)]
        self._kinds = [_Neighbourhood(rule) for rule in rules]
        self._share, self._due = FIRST_SHARE, 0.0
        self.nodes = self.calls = self.successes = 0

    def step(self, root: Node[TangentNode], incumbent: Incumbent, deadline: Deadline) -> None:
        """Search while it is time to. `root` holds the whole box and an optimal basis."""
        expander = self._expander
        while expander.simplex.work >= self._due and expander.nodes >= _FIRST_NODE:
            if incumbent.point is None or deadline.expired:
                return
            work, nodes, value = expander.simplex.work, expander.nodes, incumbent.value
            weights = np.array([kind.weight for kind in self._kinds])
            kind = self._kinds[self._random.choice(len(weights), p=weights / weights.sum())]
            ended = self._search(root, kind, incumbent.point[self._integers], incumbent, deadline)
            kind.part = min(max(kind.part + (0.04 if ended else -0.06), 0.05), 0.9)
            better = incumbent.value < value
            kind.weight = 0.8 * kind.weight + (1.0 if better else 0.02)
            self._share = FIRST_SHARE if better else max(_DECAY * self._share, LEAST_SHARE)
            self._due += (expander.simplex.work - work + 1e-4) / self._share
            self._due = max(self._due, 0.95 * expander.simplex.work)
            self.nodes += expander.nodes - nodes
            self.calls += 1
            self.successes += better

    def _search(
        self,
        root: Node[TangentNode],
        kind: _Neighbourhood,
        best: FloatArray,
        incumbent: Incumbent,
        deadline: Deadline,
    ) -> bool:
        """Return whether the search ended within its nodes."""
        expander, (lower, upper, basis, _) = self._expander, root.state
        fixed = ~kind.frees(best, kind.part) & (lower <= best) & (best <= upper)
        state = TangentNode(np.where(fixed, best, lower), np.where(fixed, best, upper), basis, None)
        frontier, last = (
            Frontier([Node(state, root.bound)], incumbent, "best_bound"),
            expander.nodes + NODES,
        )
        # Gains in a small part would mislead the tree.
        kept, expander.pseudocosts = expander.pseudocosts, copy.deepcopy(expander.pseudocosts)
        enough = (1 + _LONGEST) * expander.simplex.work + _SHORT_WORK
        while expander.nodes < last and expander.simplex.work < enough and not deadline.expired:
            if (node := frontier.take()) is None:
                break
            frontier.replace([node], expander.dive(node, incumbent, deadline, NODES))
        expander.pseudocosts = kept
        return not frontier

    def _disagreeing(self, best: FloatArray, part: float) -> BoolArray:
        return np.abs(self._expander.simplex.scaled_point[self._integers] - best) > 1e-6

    def _nonzeros(self, best: FloatArray, part: float) -> BoolArray:
        return (best == 0) | (self._random.random(len(best)) < part)

    def _of_rows(self, rows: sp.csr_array, best: FloatArray, part: float) -> BoolArray:
        count = rows.shape[0]
        chosen = self._random.permutation(count) < max(2, round(part * count))
        return chosen @ rows > 0


def _row_kinds(problem: Problem) -> list[sp.csr_array]:
    """Return the integers of each kind of row that covers most of them, by the rows' lengths."""
    rows = abs(problem.matrix[:, np.flatnonzero(problem.integer)])
    kind = np.diff(problem.matrix.indptr) * (problem.size + 1) + np.diff(rows.indptr)
    kinds, counts = np.unique(kind, return_counts=True)
    found = [rows[np.flatnonzero(kind == one)] for one in kinds[counts > 2]]
    wide = [part for part in found if 2 * len(np.unique(part.indices)) > rows.shape[1]]
    return sorted(wide, key=lambda part: part.shape[0])[:_MAX_ROW_KINDS]
