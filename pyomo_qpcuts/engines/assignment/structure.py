"""Recognises rows that are exactly an assignment, however they are ordered and scaled.

A *pair* gives one item one place, and a *line* is all the pairs of one item or of one place. An
assignment takes one pair from each line. Where places may stay empty, added items fill them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.problem.problem import Problem

MAX_SIZE = 50
"""The costs between the pairs then take 50 MB at each level of the tree."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """The pairs, ordered by item, of `size` items and as many places."""

    size: int
    items: IntArray
    places: IntArray
    variables: IntArray
    """The variable of each pair, or −1 for a pair of an added item."""

    def costs(self, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """Return each pair's own cost, and half the cost of any two: infinite within a line."""
        real = np.flatnonzero(self.variables >= 0)
        used = self.variables[real]
        own, joint = np.zeros(len(self.items)), np.zeros((len(self.items),) * 2)
        joint[np.ix_(real, real)] = problem.quadratic[used][:, used].toarray()
        own[real] = problem.linear[used] + joint.diagonal()[real]
        joint[(self.items[:, None] == self.items) | (self.places[:, None] == self.places)] = np.inf
        return own, joint

    def point(self, pairs: IntArray, variable_count: int) -> FloatArray:
        """Return the point that takes some pairs."""
        point = np.zeros(variable_count + 1)
        point[self.variables[pairs]] = 1.0
        return point[:-1]


def recognise(problem: Problem) -> Assignment | str:
    """Return the assignment that the rows describe, or why they describe none."""
    if not problem.binary.all():
        return f"variable '{problem.variable_names[int(problem.binary.argmin())]}' is not binary"
    if not 0 < problem.row_count <= 2 * MAX_SIZE:
        return f"the constraints are not an assignment of at most {MAX_SIZE} items"
    exactly, at_most = _choices(problem)
    if not at_most.all():
        name = problem.row_names[int(at_most.argmin())]
        return f"constraint '{name}' does not choose one of its variables"
    columns = sp.csc_array(problem.matrix)
    if (wrong := np.diff(columns.indptr) != 2).any():
        name = problem.variable_names[int(wrong.argmax())]
        return f"variable '{name}' is not in exactly two constraints"
    ends = np.sort(columns.indices.reshape(-1, 2).astype(np.int64), axis=1)
    is_item = _item_rows(ends, exactly)
    if is_item is None or len(np.unique(ends, axis=0)) < len(ends):
        return "the constraints do not match items to places"
    size, item_count = int((~is_item).sum()), int(is_item.sum())
    if size > MAX_SIZE:
        return f"the assignment has more than {MAX_SIZE} places"
    ends = np.where(is_item[ends[:, :1]], ends, ends[:, ::-1])
    number = np.where(is_item, is_item.cumsum(), (~is_item).cumsum()) - 1
    table = np.full((size, size), -2)
    table[item_count:, ~exactly[~is_item]] = -1
    usable = np.flatnonzero(problem.upper >= 1 - INTEGRALITY)
    table[number[ends[usable, 0]], number[ends[usable, 1]]] = usable
    for item, place in number[ends[problem.lower > INTEGRALITY]]:
        table[item, np.arange(size) != place] = -2
    items, places = np.nonzero(table > -2)
    return Assignment(size, items.copy(), places.copy(), table[items, places])


def _choices(problem: Problem) -> tuple[BoolArray, BoolArray]:
    """Return which rows take exactly one of their variables, and which take one or at most one."""
    matrix, lower, upper = problem.matrix, problem.row_lower, problem.row_upper
    lengths = np.diff(matrix.indptr)
    unit = np.append(matrix.data, 0.0)[matrix.indptr[:-1]]
    row = np.repeat(np.arange(len(unit)), lengths)
    uneven = np.bincount(row, matrix.data != unit[row], len(unit)) > 0
    least, most = np.where(unit > 0, lower, -upper), np.where(unit > 0, upper, -lower)
    exactly = least == np.abs(unit)
    at_most = (most == np.abs(unit)) & (exactly | (least <= 0))
    return exactly, at_most & ~uneven & (lengths > 0) & problem.is_linear_row


def _item_rows(ends: IntArray, exactly: BoolArray) -> BoolArray | None:
    """Split the rows in two so that each variable has one of each, and the items are equations."""
    count = len(exactly)
    links = sp.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    # Two copies of a row are connected only if it is on an odd cycle.
    _, label = connected_components(sp.block_array([[None, links], [links, None]]), directed=False)
    own, opposite = label[:count], label[count:]
    members = np.bincount(own, minlength=2 * count)
    loose = np.bincount(own, ~exactly, 2 * count) > 0
    rank = (members * 2 + loose) * 2 * count + np.arange(2 * count)
    is_item = rank[own] < rank[opposite]
    return None if (own == opposite).any() or not exactly[is_item].all() else is_item
