"""Open nodes as plain boxes, which any search on the same problem can go on from."""

from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.search.node import Expansion, Node, State

Boxes = Expansion[FloatArray]
"""Each state has a row (variable, lower, upper) for each range that is not the problem's."""


def changes_to(problem: Problem, box: Box) -> FloatArray:
    """Return the rows for a box."""
    changed = np.flatnonzero((box[0] != problem.lower) | (box[1] != problem.upper))
    return np.column_stack([changed, box[0][changed], box[1][changed]])


def changed_box(box: Box, changes: FloatArray) -> Box:
    """Return the part of a box that is within the ranges of some rows."""
    lower, upper, variables = box[0].copy(), box[1].copy(), changes[:, 0].astype(np.int64)
    lower[variables] = np.maximum(lower[variables], changes[:, 1])
    upper[variables] = np.minimum(upper[variables], changes[:, 2])
    return lower, upper


def as_boxes(nodes: Expansion[State], changes: Callable[[State], FloatArray]) -> Boxes:
    """Return a search's open nodes as boxes."""
    children = [Node(changes(node.state), node.bound) for node in nodes.children]
    return Expansion(children, nodes.discarded_bound, nodes=nodes.nodes)


def from_boxes(boxes: Boxes, state: Callable[[FloatArray], State]) -> Expansion[State]:
    """Return boxes as the open nodes of a new search, which has counted none yet."""
    children = [Node(state(node.state), node.bound, node.state.nbytes) for node in boxes.children]
    return Expansion(children, boxes.discarded_bound, nodes=0)
