"""What the compiled search keeps, and how it writes a node as one array of numbers.

A record has a header, the bounds that differ from the root's as (column, lower, upper), the basis,
and last its own length. In the basis each slot has its side and member as one number, and after
that its plane if it has one. A record without a basis starts from the current vertex.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.settings import NodeSettings
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import EPOCH, ETAS, UPDATES, WORK
from pyomo_qpcuts.relaxation.node.dual_simplex import start_afresh
from pyomo_qpcuts.relaxation.node.program import ScaledProgram
from pyomo_qpcuts.relaxation.node.vertex import (
    LOWER,
    SIDE,
    UPPER,
    NodeLp,
    find_slots,
    place,
    refactorise,
)
from pyomo_qpcuts.search.domain import Domain
from pyomo_qpcuts.search.pseudocosts import pseudocost_shape

BOUND, VARIABLE, DIRECTION, DISTANCE, PARENT_COST, DEPTH = range(6)
"""A header starts with the node's bound, as a cost, and the branching that made it, or −1."""
ROUND, IDLE_ROUNDS, HAS_OFFERED, FACTORS, _ETAS, CHANGES, HEADER = range(6, 13)
TOP, KEPT_TOP, NODES, DISCARDED, IS_LIVE, NODE_START = range(6)
"""The entries of `Dive.numbers`. A node is live if the LP still stands where it was paused."""
PROBE_WORK, GUIDE_ERROR, HAS_LEAF, RANDOM, NODE_ERROR, FRACTIONALS = range(6, 12)
EXACT_LEAF, ROUGH_LEAF = 1, 2
"""The values of `HAS_LEAF`. A rough leaf's point may still break cones."""
ROOT_LOWER, ROOT_UPPER, NEW_LOWER, NEW_UPPER, ERROR, SCORE, FAILURES, GUIDE, LEAF, PRIORITY = range(
    10
)
"""The rows of `Dive.columns`. The guide is the LP's solution that was nearest to a feasible one."""
BEST_GAIN, FAIL_FIRST, ROUND_UP = range(3)
"""The branching rules: for a proof, for a first point under tight rows, and for a quick one."""
_STACK_RECORDS, _LEAST_STACK = 40, 1 << 17


class Rules(NamedTuple):
    """What one call of the search may do. Values are costs, and work is in operations."""

    cutoff: float
    ceiling: float
    """A node with a higher bound is left for later."""
    zero: float
    """The cost at which the objective is zero."""
    spare: float
    """What a bound may lose without harm to the gap."""
    node_limit: float
    work_limit: float
    """No further node starts once the count of work has reached this."""
    pause: float
    """At this count even a node's LP is paused."""
    branching: int
    seeks_points: bool
    """Whether a node with whole integers ends the search below it."""
    tuning: NodeSettings


class Dive(NamedTuple):
    """The parts of a depth-first search."""

    lp: NodeLp
    domain: Domain
    pseudocosts: FloatArray
    stacks: FloatArray
    """The records that wait, and those that are left for later."""
    header: FloatArray
    columns: FloatArray
    numbers: FloatArray

    @classmethod
    def of(cls, scaled: ScaledProgram, seed: int) -> "Dive":
        """Return a search with no node."""
        lp, size = NodeLp.of(scaled), len(scaled.cost)
        columns, numbers = np.zeros((10, size)), np.zeros(12)
        columns[[ROOT_LOWER, ROOT_UPPER]] = scaled.lower[:size], scaled.upper[:size]
        numbers[RANDOM] = np.random.default_rng(seed).integers(1, 2**31 - 1)
        return cls(
            lp,
            Domain.of(scaled.program, lp.vertex.lines[LOWER], lp.vertex.lines[UPPER]),
            np.zeros(pseudocost_shape(size)),
            np.zeros((2, max(_STACK_RECORDS * (HEADER + 7 * size + 1), _LEAST_STACK))),
            np.zeros(HEADER),
            columns,
            numbers,
        )


def box_record(changes: FloatArray, like: FloatArray | None = None) -> FloatArray:
    """Return a record for rows of (column, lower, upper), with the basis of another or none."""
    header = np.zeros(HEADER)
    header[[BOUND, VARIABLE, FACTORS]] = -np.inf, -1, -1
    header[[DEPTH, CHANGES]] = like is not None, len(changes)
    basis = np.empty(0) if like is None else like[HEADER + changes_of(like).size : -1]
    return np.concatenate(
        [header, changes.ravel(), basis, [HEADER + changes.size + len(basis) + 1]]
    )


def changes_of(record: FloatArray) -> FloatArray:
    """Return a record's rows of (column, lower, upper)."""
    return record[HEADER : HEADER + 3 * int(record[CHANGES])].reshape(-1, 3)


@subroutine
def pivot_work(dive: Dive) -> float:
    """Return the operations that a pivot has taken so far, with all that comes with it."""
    counts = dive.lp.factors.counts
    return max(counts[WORK] / (counts[UPDATES] + 10), 500 + 8 * dive.columns.shape[1])


@subroutine
def has_room(dive: Dive) -> bool:
    """Return whether the stacks can take the records of one more node."""
    longest = HEADER + 7 * len(dive.domain.is_integer) + 1
    return dive.numbers[TOP] + dive.numbers[KEPT_TOP] + 3 * longest <= dive.stacks.shape[1]


@subroutine
def top_span(dive: Dive) -> slice:
    """Return where the last record is on the stack."""
    top = int(dive.numbers[TOP])
    return slice(top - int(dive.stacks[0, top - 1]), top)


@subroutine
def pop(dive: Dive) -> None:
    """Drop the last record. It can be read until the next one is pushed."""
    dive.numbers[TOP] = top_span(dive).start


@subroutine
def push(dive: Dive) -> None:
    """Put the header, the box and the basis on the stack."""
    record, vertex, counts = (
        dive.stacks[0, int(dive.numbers[TOP]) :],
        dive.lp.vertex,
        dive.lp.factors.counts,
    )
    lower, upper, columns, end = dive.domain.lower, dive.domain.upper, dive.columns, HEADER
    for k in range(HEADER):
        record[k] = dive.header[k]
    for j in range(columns.shape[1]):
        if lower[j] != columns[ROOT_LOWER, j] or upper[j] != columns[ROOT_UPPER, j]:
            record[end], record[end + 1], record[end + 2], end = j, lower[j], upper[j], end + 3
    record[CHANGES], record[FACTORS], record[_ETAS] = (
        (end - HEADER) // 3,
        counts[EPOCH],
        counts[ETAS],
    )
    for p in range(columns.shape[1]):
        record[end], end = 4 * vertex.member[p] + 1 + vertex.vectors[SIDE, p], end + 1
        if vertex.member[p] >= len(vertex.slot):
            for k in range(3):
                record[end + k] = vertex.plane[p, k]
            end += 3
    record[end] = end + 1
    dive.numbers[TOP] += end + 1
    counts[WORK] += 2 * end + 2 * columns.shape[1]


@subroutine
def restore_box(dive: Dive, record: FloatArray) -> None:
    """Set a record's box."""
    domain, columns = dive.domain, dive.columns
    for j in range(columns.shape[1]):
        domain.lower[j], domain.upper[j] = columns[ROOT_LOWER, j], columns[ROOT_UPPER, j]
    for k in range(HEADER, HEADER + 3 * int(record[CHANGES]), 3):
        j = int(record[k])
        domain.lower[j], domain.upper[j] = record[k + 1], record[k + 2]


@subroutine
def restore_basis(dive: Dive, record: FloatArray) -> None:
    """Go to a record's vertex, on the box as it is. Factors since its own are simply dropped."""
    lp, at = dive.lp, HEADER + 3 * int(record[CHANGES])
    vertex, counts = lp.vertex, lp.factors.counts
    has_basis = at + 1 < len(record)
    for p in range(dive.columns.shape[1] if has_basis else 0):
        vertex.member[p], side = divmod(int(record[at]), 4)
        vertex.vectors[SIDE, p], at = side - 1, at + 1
        if vertex.member[p] >= len(vertex.slot):
            for k in range(3):
                vertex.plane[p, k] = record[at + k]
            at += 3
    if has_basis and record[FACTORS] == counts[EPOCH]:
        counts[ETAS] = int(record[_ETAS])
        find_slots(vertex)
    else:
        refactorise(lp)
    start_afresh(vertex)
    place(lp)
    counts[WORK] += 2 * at + 3 * len(vertex.slot)
