"""A vertex of a node's relaxation: n members that meet, each in a slot, and their multipliers."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, Indices, IntArray
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import (
    BASIS,
    STAND_IN,
    WORK,
    ZERO,
    Factors,
    factorise,
    solve,
    solve_transposed,
    update,
)
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.node.planes import write_row
from pyomo_qpcuts.relaxation.node.program import Program, ScaledProgram

COST, PERTURBED_COST, WORKING_COST, RATES, REDUCED, SCALE, SIDE, DUAL = range(8)
"""The rows of `Vertex.vectors`, by column or by slot.

The cost is perturbed so that few pivots are degenerate. The working cost starts as that at each
node, and is shifted where rounding gives a multiplier the wrong sign. No bound rests on either.
The side is 1 at a lower side, −1 at an upper, and 0 for a free column that rests at zero.
"""
VALUE, LOWER, UPPER, WEIGHT, CHANGE = range(5)
"""The rows of `Vertex.lines`, for each column and then each row. The weights are Devex's."""
FAR = 1e6
"""Stands in for a missing bound."""
_WRONG_SIGN = 1e-8
"""A multiplier this far on the wrong side moves its slot to the other. Less is shifted away."""
_SHIFT = 1e-11
_REACH = 1e3
"""Noise towards a missing bound is charged at this many times the size of its column's value."""


class Vertex(NamedTuple):
    """The arrays by slot have one more entry, for the member that is about to enter."""

    member: IntArray
    plane: FloatArray
    slot: IntArray
    """The slot of each bound and row, or −1."""
    vectors: FloatArray
    lines: FloatArray
    indices: Indices
    entries: FloatArray
    """With `indices`, room for one row."""
    excess: FloatArray
    """The violation of each cone and term at the start of a round, and then that round's cost."""


class NodeLp(NamedTuple):
    """All that the simplex method reads and writes."""

    program: Program
    vertex: Vertex
    factors: Factors

    @classmethod
    def of(cls, scaled: ScaledProgram) -> "NodeLp":
        """Return the LP on the program's box, with every column in a slot and no factors yet."""
        program, size, lines = scaled.program, len(scaled.cost), len(scaled.lower)
        lengths = np.diff(program.rows.starts)
        longest = 3 * int(lengths.max(initial=1))
        vertex = Vertex(
            np.arange(size + 1),
            np.zeros((size + 1, 3)),
            np.full(lines, -1),
            np.zeros((8, size + 1)),
            np.zeros((5, lines)),
            np.zeros(longest + 3, np.uint32),
            np.zeros(longest + 3),
            np.zeros(len(program.forms) // 3 + len(program.terms) + 1),
        )
        vertex.vectors[[COST, PERTURBED_COST], :size] = scaled.cost
        vertex.lines[[LOWER, UPPER]] = scaled.lower, scaled.upper
        entries = len(program.rows.value) + 2 * int(lengths[lines - size :].sum()) + 3 * size
        return cls(program, vertex, Factors.of(size, entries + longest))


@subroutine
def refactorise(lp: NodeLp) -> None:
    """Factorise the members' rows. One that depends on the others gives way to a bound."""
    program, vertex, factors = lp
    size, starts, end = len(factors.scratch), factors.starts[BASIS], 0
    index, value = factors.indices[BASIS], factors.value[BASIS]
    for p in range(size):
        if end + len(vertex.indices) < len(index):
            end += write_row(program, vertex.member[p], vertex.plane[p], index[end:], value[end:])[
                0
            ]
        starts[p + 1] = end
    factorise(factors)
    for p in range(size):
        if factors.places[STAND_IN, p] >= 0:
            vertex.member[p], vertex.vectors[SIDE, p] = factors.places[STAND_IN, p], 0.0
    find_slots(vertex)


@subroutine
def find_slots(vertex: Vertex) -> None:
    """Work out the slot of each bound and row from the members."""
    for line in range(len(vertex.slot)):
        vertex.slot[line] = -1
    for p in range(len(vertex.member) - 1):
        if vertex.member[p] < len(vertex.slot):
            vertex.slot[vertex.member[p]] = p


@subroutine
def own_level(vertex: Vertex, member: int, side: float) -> float:
    """Return where a side of a member is; infinite if it has no such side."""
    if member < len(vertex.slot):
        return vertex.lines[LOWER if side > 0 else UPPER, member]
    return 0.0 if side > 0 else np.inf


@subroutine
def level_of(program: Program, vertex: Vertex, p: int) -> float:
    """Return the value of a slot's entries on its side. A side that it lacks is that of the box."""
    member, side, lines = vertex.member[p], vertex.vectors[SIDE, p], vertex.lines
    level = own_level(vertex, member, side) if side else 0.0
    if member < len(vertex.slot) and np.isfinite(level):
        return level
    count, constant, _ = write_row(program, member, vertex.plane[p], vertex.indices, vertex.entries)
    if np.isfinite(level):
        return -constant
    level = 0.0
    for k in range(count):
        value = vertex.entries[k]
        if value != 0:
            level += value * lines[LOWER if side * value > 0 else UPPER, vertex.indices[k]]
    other = own_level(vertex, member, -side) - constant
    other = other if np.isfinite(other) else 0.0
    level = level if np.isfinite(level) else other - side * FAR
    return min(level, other) if side > 0 else max(level, other)


@subroutine
def price(lp: NodeLp) -> None:
    """Work out the multipliers of the working cost."""
    size = len(lp.factors.scratch)
    for j in range(size):
        lp.factors.scratch[j] = lp.vertex.vectors[WORKING_COST, j]
    solve(lp.factors, lp.vertex.vectors[DUAL, :size])


@subroutine
def shift(program: Program, vertex: Vertex, p: int) -> None:
    """Change the working cost so that a slot's multiplier is just on its right side."""
    member, vectors = vertex.member[p], vertex.vectors
    if member < len(vertex.slot) and vertex.lines[LOWER, member] == vertex.lines[UPPER, member]:
        return
    step = vectors[SIDE, p] * _SHIFT * (1 + (p * 0.618) % 1) - vectors[DUAL, p]
    vectors[DUAL, p] += step
    for k in range(write_row(program, member, vertex.plane[p], vertex.indices, vertex.entries)[0]):
        vectors[WORKING_COST, vertex.indices[k]] += step * vertex.entries[k]


@subroutine
def place(lp: NodeLp) -> None:
    """Put each slot on the side that its multiplier asks for, and work out the point."""
    program, vertex, factors = lp
    size, side, dual = len(factors.scratch), vertex.vectors[SIDE], vertex.vectors[DUAL]
    price(lp)
    for p in range(size):
        member = vertex.member[p]
        wanted = 1.0 if dual[p] >= 0 else -1.0
        if abs(dual[p]) > _WRONG_SIGN:
            side[p] = wanted
        elif not (side[p] and np.isfinite(own_level(vertex, member, side[p]))):
            other = -wanted if np.isfinite(own_level(vertex, member, -wanted)) else 0.0
            side[p] = wanted if np.isfinite(own_level(vertex, member, wanted)) else other
        if side[p] * dual[p] < 0:
            shift(program, vertex, p)
        factors.scratch[p] = level_of(program, vertex, p)
    rows, value = program.rows, vertex.lines[VALUE]
    solve_transposed(factors, value[:size])
    for row in range(len(value) - size):
        total = 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            total += rows.value[entry] * value[rows.indices[entry]]
        value[size + row] = total
    factors.counts[WORK] += 20 * size + 3 * len(value) + len(program.columns.value)


@subroutine
def express(lp: NodeLp) -> float:
    """Set the entering member's rate along each edge; return how far it is from its side."""
    program, vertex, factors = lp
    size = len(factors.scratch)
    distance = level_of(program, vertex, size)
    member, plane = vertex.member[size], vertex.plane[size]
    for k in range(write_row(program, member, plane, vertex.indices, vertex.entries)[0]):
        factors.scratch[vertex.indices[k]] += vertex.entries[k]
        distance -= vertex.entries[k] * vertex.lines[VALUE, vertex.indices[k]]
    solve(factors, vertex.vectors[RATES, :size])
    return distance


@subroutine
def find_edge(lp: NodeLp, leaving: int) -> None:
    """Set the change of every column and row as one slot rises by one and the others stay."""
    lp.factors.scratch[leaving] = 1.0
    find_change(lp)


@subroutine
def find_change(lp: NodeLp) -> None:
    """Set the change of every column and row as the slots move by the scratch vector."""
    columns, change, factors = lp.program.columns, lp.vertex.lines[CHANGE], lp.factors
    size, done = len(factors.scratch), 0
    solve_transposed(factors, change[:size])
    of_rows = change[size:]
    for row in range(len(of_rows)):
        of_rows[row] = 0.0
    for j in range(size):
        if abs(change[j]) > ZERO:
            move = change[j]
            done += 6 + columns.starts[j + 1] - columns.starts[j]
            for entry in range(columns.starts[j], columns.starts[j + 1]):
                of_rows[columns.indices[entry]] += move * columns.value[entry]
    factors.counts[WORK] += done + len(change) // 2


@subroutine
def pivot(lp: NodeLp, leaving: int, distance: float) -> None:
    """Move along the edge until the entering member is on its side, and give it the slot."""
    _, vertex, factors = lp
    size, lines, slot = len(factors.scratch), vertex.lines, vertex.slot
    rates, dual = vertex.vectors[RATES, :size], vertex.vectors[DUAL]
    old, new, rate = vertex.member[leaving], vertex.member[size], rates[leaving]
    step, weight = distance / rate, (lines[WEIGHT, new] if new < len(slot) else 1.0) / rate**2
    value, weights, change = lines[VALUE], lines[WEIGHT], lines[CHANGE]
    for line in range(len(slot)):
        value[line] += step * change[line]
        grown = weight * change[line] * change[line]
        weights[line] = grown if grown > weights[line] else weights[line]
    step = dual[leaving] / rate
    for p in range(size):
        dual[p] -= step * rates[p]
    dual[leaving] = step
    update(factors, leaving, rates)
    if old < len(slot):
        slot[old], weights[old] = -1, max(weight, 1.0)
    if new < len(slot):
        slot[new] = leaving
    vertex.member[leaving], vertex.vectors[SIDE, leaving] = new, vertex.vectors[SIDE, size]
    for k in range(3):
        vertex.plane[leaving, k] = vertex.plane[size, k]
    factors.counts[WORK] += 500 + 2 * size + len(slot) // 2


@subroutine
def multiplier(vertex: Vertex, p: int, is_ray: bool) -> float:
    """Return a slot's multiplier for a bound or for a ray; 0 if that would need a missing side."""
    size, dual = len(vertex.member) - 1, vertex.vectors[DUAL, p]
    if is_ray:
        dual = vertex.vectors[SIDE, size] * (-vertex.vectors[RATES, p] if p < size else 1.0)
    is_used = vertex.member[p] >= size and (is_ray or p < size)
    return dual if is_used and np.isfinite(own_level(vertex, vertex.member[p], dual)) else 0.0


@subroutine
def safe_bound(lp: NodeLp, is_ray: bool) -> float:
    """Return a bound that holds for any multipliers, and set its reduced costs.

    It is the least value on the box of the cost less the weighted members, less a margin for
    rounding. The entering member's rates are a ray, the multipliers for no cost: a positive bound
    then proves that there is no point.
    """
    program, vertex, factors = lp
    size, lines, bound, margin = len(factors.scratch), vertex.lines, 0.0, 0.0
    reduced, scale = vertex.vectors[REDUCED], vertex.vectors[SCALE]
    for j in range(size):
        reduced[j] = 0.0 if is_ray else vertex.vectors[COST, j]
        scale[j] = abs(reduced[j])
    for p in range(size + 1):
        dual, member = multiplier(vertex, p, is_ray), vertex.member[p]
        if dual != 0:
            count, constant, magnitude = write_row(
                program, member, vertex.plane[p], vertex.indices, vertex.entries
            )
            level = own_level(vertex, member, dual)
            bound += dual * (level - constant)
            margin += abs(dual) * (abs(level) + magnitude)
            for k in range(count):
                reduced[vertex.indices[k]] -= dual * vertex.entries[k]
                scale[vertex.indices[k]] += abs(dual * vertex.entries[k])
            factors.counts[WORK] += 20 + 3 * count
    for j in range(size):
        corner, at = lines[LOWER if reduced[j] > 0 else UPPER, j], lines[VALUE, j]
        if not np.isfinite(corner):
            if abs(reduced[j]) > program.noise * max(scale[j], 1.0):
                return -np.inf
            corner = at - np.sign(reduced[j]) * _REACH * (1 + abs(at))
        bound += reduced[j] * corner
        margin += abs(reduced[j] * corner) + scale[j] * min(abs(corner), _REACH * (1 + abs(at)))
    factors.counts[WORK] += 10 * size
    bound -= ROUNDING * np.sqrt(size) * margin
    return -np.inf if np.isnan(bound) else bound
