"""Better points from short searches in which most integers keep their values in the best point.

Two neighbourhoods take turns. One fixes the integers on which the best point and the relaxation
agree (RINS). The other fixes a random part of the nonzero ones, which suits assignments and
selections. That part grows when a search runs out of nodes, and shrinks when it ends early.
"""

import math

import numpy as np

from pyomo_qpcuts.methods.cones.expander import TangentExpander, TangentNode
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.frontier import Frontier
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Node

NODES = 100
"""The length of one search."""
FIRST_SHARE, LEAST_SHARE = 0.4, 0.05
"""Of the tree's work. The share falls with each failure, and a success restores it."""
_DECAY = 0.93
_FIRST_NODE = 30
"""Smaller trees end before a search would pay."""


class Neighbourhoods:
    """Searches on the tree's own expander, and takes no bound from them."""

    def __init__(self, expander: TangentExpander, integers: IntArray, seed: int) -> None:
        self._expander, self._integers = expander, integers
        self._random = np.random.default_rng(seed)
        self._share, self._fixed_part = FIRST_SHARE, 0.5
        self._due = 0.0
        self.nodes = self.calls = self.successes = 0

    def step(self, root: Node[TangentNode], incumbent: Incumbent, deadline: Deadline) -> None:
        """Search once, if it is time to. `root` holds the whole box and an optimal basis."""
        expander = self._expander
        work, nodes, value = expander.simplex.work, expander.nodes, incumbent.value
        if incumbent.point is None or work < self._due or nodes < _FIRST_NODE:
            return
        self.calls += 1
        frontier = Frontier([self._near(root, incumbent.point)], incumbent, "best_bound")
        while expander.nodes < nodes + NODES and not deadline.expired and (node := frontier.take()):
            frontier.replace([node], expander.dive(node, incumbent, deadline, math.inf))
        self._fixed_part = min(max(self._fixed_part + (0.05 if frontier else -0.03), 0.1), 0.95)
        self.successes += incumbent.value < value
        self._share = (
            FIRST_SHARE if incumbent.value < value else max(_DECAY * self._share, LEAST_SHARE)
        )
        self._due = work + (expander.simplex.work - work) / self._share
        self.nodes += expander.nodes - nodes

    def _near(self, root: Node[TangentNode], point: FloatArray) -> Node[TangentNode]:
        best, (lower, upper, basis, _) = point[self._integers], root.state
        if self.calls % 4 == 1:
            fixed = np.abs(self._expander.simplex.scaled_point[self._integers] - best) < 1e-6
        else:
            fixed = (best != 0) & (self._random.random(len(best)) < self._fixed_part)
        fixed &= (lower <= best) & (best <= upper)
        box = np.where(fixed, best, lower), np.where(fixed, best, upper)
        return Node(TangentNode(*box, basis, None), root.bound)
