"""A dual simplex method whose rows include every tangent of some cones.

A vertex is where n constraints meet: bounds, rows or tangents, each in a slot. Column p of the
dense matrix `edges` is the move that raises the constraint in slot p by one and keeps the others.
Any violated constraint can enter at once, so tangents are never stored, added or deleted.

Constraint c is the bound of a variable for c < n, then a row, then a cone. The tangent of the cone
w² <= u·v with slope t is t²·u − 2t·w + v >= 0, which is valid for any t.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING

SOLVED, CUT_OFF, INFEASIBLE, STOPPED = range(4)

FAR = 1e6
"""Stands in for a missing bound at the first vertex."""
PRIMAL_TOLERANCE = 1e-9
FRACTIONAL = 1e-7
_DUAL_TOLERANCE = 1e-11
_LEAST_PIVOT = 1e-9
_ZERO = 1e-14
_NOISE, _REACH = 1e-9, 1e3
"""A reduced cost that points to a missing bound must be noise, and is charged at a distance."""


class Program(NamedTuple):
    """The rows, and after them the forms u, v, w of each cone, as one compressed matrix."""

    starts: IntArray
    columns: IntArray
    values: FloatArray
    constants: FloatArray
    norms: FloatArray
    cost: FloatArray
    working_cost: FloatArray
    """Slightly perturbed, so that few pivots are degenerate. No bound rests on it."""
    integers: IntArray
    lower: FloatArray
    """The variables' bounds at the current node, then the rows'."""
    upper: FloatArray


class Vertex(NamedTuple):
    """The arrays by slot have one more entry, for the constraint that is about to enter."""

    edges: FloatArray
    point: FloatArray
    member: IntArray
    slope: FloatArray
    side: FloatArray
    """1 at a lower side, −1 at an upper side, 0 for a free variable that rests at zero."""
    dual: FloatArray
    slot: IntArray
    """The slot of each bound and row, or −1."""


@compiled
def _body(program: Program, form: int, point: FloatArray) -> float:
    total = program.constants[form]
    for entry in range(program.starts[form], program.starts[form + 1]):
        total += program.values[entry] * point[program.columns[entry]]
    return total


@compiled
def _parts(program: Program, member: int, slope: float) -> tuple[int, int, tuple[float, ...]]:
    """Return the first form, the number of forms and their weights, for a row or a tangent."""
    size, linear = len(program.cost), len(program.lower)
    if member < linear:
        return member - size, 1, (1.0, 0.0, 0.0)
    first, norms = linear - size + 3 * (member - linear), program.norms
    norm = slope * slope * norms[first] + norms[first + 1] + 2 * abs(slope) * norms[first + 2]
    unit = 1 / norm if norm > 0 else 1.0
    return first, 3, (slope * slope * unit, unit, -2 * slope * unit)


@compiled
def _side_value(program: Program, member: int, side: float) -> float:
    if member >= len(program.lower) or side == 0:
        return 0.0
    value = program.lower[member] if side > 0 else program.upper[member]
    return value if np.isfinite(value) else -side * FAR


@compiled
def _express(program: Program, vertex: Vertex, rates: FloatArray) -> float:
    """Set the entering constraint's rate along each edge; return how far it is from its side."""
    edges, point, slot, size = vertex.edges, vertex.point, vertex.slot, len(rates)
    member = vertex.member[size]
    distance = _side_value(program, member, vertex.side[size])
    for p in range(size):
        rates[p] = edges[member, p] if member < size else 0.0
    if member < size:
        return distance - point[member]
    first, count, weights = _parts(program, member, vertex.slope[size])
    for form in range(first, first + count):
        distance -= weights[form - first] * program.constants[form]
        for entry in range(program.starts[form], program.starts[form + 1]):
            j, value = program.columns[entry], weights[form - first] * program.values[entry]
            distance -= value * point[j]
            if slot[j] >= 0:
                rates[slot[j]] += value
            else:
                for p in range(size):
                    rates[p] += value * edges[j, p]
    return distance


@compiled
def _pivot(vertex: Vertex, rates: FloatArray, leaving: int, distance: float, used: IntArray) -> int:
    """Put the entering constraint into a slot; return the work."""
    edges, point, dual, slot, size = (
        vertex.edges,
        vertex.point,
        vertex.dual,
        vertex.slot,
        len(rates),
    )
    count, pivot, work = 0, rates[leaving], 12 * size
    step = dual[leaving] / pivot
    for p in range(size):
        rates[p] = rates[p] if abs(rates[p]) > _ZERO else 0.0
        dual[p] -= step * rates[p]
        used[count] = p
        count += rates[p] != 0
    dual[leaving] = step
    for j in range(size):
        move = edges[j, leaving]
        if abs(move) <= _ZERO:
            edges[j, leaving] = 0.0
            continue
        move /= pivot
        point[j] += move * distance
        if 6 * count < size:
            for k in range(count):
                edges[j, used[k]] -= move * rates[used[k]]
        else:
            for p in range(size):
                edges[j, p] -= move * rates[p]
        edges[j, leaving] = move
        work += min(size, 6 * count)
    old, new = vertex.member[leaving], vertex.member[size]
    if old < len(slot):
        slot[old] = -1
    if new < len(slot):
        slot[new] = leaving
    if new < size:
        for p in range(size):
            edges[new, p] = p == leaving
    vertex.member[leaving], vertex.slope[leaving] = new, vertex.slope[size]
    vertex.side[leaving] = vertex.side[size]
    return work


@compiled
def move_to(
    program: Program, vertex: Vertex, member: IntArray, slope: FloatArray, side: FloatArray
) -> int:
    """Pivot to the vertex of these constraints and place it on the current bounds."""
    slot, size = vertex.slot, len(vertex.point)
    rates, used, settled = np.zeros(size), np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
    work = 0
    for k in range(size):
        if member[k] < len(slot) and slot[member[k]] >= 0:
            settled[slot[member[k]]], vertex.side[slot[member[k]]] = 1, side[k]
    for k in range(size):
        if member[k] < len(slot) and slot[member[k]] >= 0:
            continue
        vertex.member[size], vertex.slope[size], vertex.side[size] = member[k], slope[k], side[k]
        _express(program, vertex, rates)
        leaving, largest = -1, _LEAST_PIVOT / 100
        for p in range(size):
            if not settled[p] and abs(rates[p]) > largest:
                leaving, largest = p, abs(rates[p])
        if leaving >= 0:
            work += _pivot(vertex, rates, leaving, 0.0, used)
            settled[leaving] = 1
    _place(program, vertex, rates, used)
    return work + size * size // 2


@compiled
def _place(program: Program, vertex: Vertex, rates: FloatArray, used: IntArray) -> None:
    """Work out the point and the multipliers from the edges."""
    edges, point, slot, size, count = vertex.edges, vertex.point, vertex.slot, len(rates), 0
    for p in range(size):
        vertex.dual[p], rates[p] = 0.0, _side_value(program, vertex.member[p], vertex.side[p])
        if vertex.member[p] >= size:
            first, forms, weights = _parts(program, vertex.member[p], vertex.slope[p])
            level = rates[p]
            for form in range(forms):
                level -= weights[form] * program.constants[first + form]
            rates[p] = level
        used[count] = p
        count += rates[p] != 0
    for j in range(size):
        if slot[j] >= 0:
            point[j] = rates[slot[j]]
            vertex.dual[slot[j]] += program.working_cost[j]
            continue
        point[j] = 0.0
        for k in range(count):
            point[j] += edges[j, used[k]] * rates[used[k]]
        cost = program.working_cost[j]
        if cost != 0:
            for p in range(size):
                vertex.dual[p] += cost * edges[j, p]


@compiled
def _violated_row(program: Program, vertex: Vertex) -> bool:
    """Make the most violated bound or row the entering constraint, if there is one."""
    point, slot, lower, upper = vertex.point, vertex.slot, program.lower, program.upper
    starts, columns, values = program.starts, program.columns, program.values
    size, worst = len(point), 0.0
    for member in range(len(slot)):
        if slot[member] >= 0:
            continue
        if member < size:
            value = point[member]
        else:
            value = 0.0
            for entry in range(starts[member - size], starts[member - size + 1]):
                value += values[entry] * point[columns[entry]]
        excess = max(lower[member] - value, value - upper[member])
        if excess > worst and excess > PRIMAL_TOLERANCE * (1 + 0.01 * abs(value)):
            worst, vertex.member[size] = excess, member
            vertex.side[size] = 1.0 if value < lower[member] else -1.0
    return worst > 0


@compiled
def _violated_tangent(program: Program, vertex: Vertex, cone: int, hints: FloatArray) -> float:
    """Make a cone's tangent the entering constraint; return its violation, or 0."""
    size, member = len(vertex.point), len(program.lower) + cone
    first = len(program.lower) - size + 3 * cone
    u, v = _body(program, first, vertex.point), _body(program, first + 1, vertex.point)
    w = _body(program, first + 2, vertex.point)
    radius = np.sqrt(4 * w * w + (u - v) ** 2)
    if radius <= u + v:
        return 0.0
    # The nearest tangent is the safe choice; the one at w/u is deeper, but needs a clear u.
    slope = 2 * w / (radius + u - v) if u >= v else (radius + v - u) / (2 * w)
    if program.norms[first] == 0 or (u > 0 and abs(w) < 8 * u * abs(slope)):
        slope = w / u
    if len(hints):
        slope = hints[cone]
    slope = min(max(slope, -1e8), 1e8) if np.isfinite(slope) else 0.0
    weights = _parts(program, member, slope)[2]
    excess = -(weights[0] * u + weights[1] * v + weights[2] * w)
    vertex.member[size], vertex.slope[size], vertex.side[size] = member, slope, 1.0
    return excess if excess > 1e-10 + 1e-9 * abs(weights[2] * w) else 0.0


@compiled
def _leaving_slot(program: Program, vertex: Vertex, rates: FloatArray, used: IntArray) -> int:
    """Harris's ratio test: the largest pivot among the steps that are short enough."""
    member, side, dual, size = vertex.member, vertex.side, vertex.dual, len(rates)
    lower, upper, count, longest = program.lower, program.upper, 0, np.inf
    for p in range(size):
        rate = abs(rates[p]) if side[p] == 0 else side[size] * side[p] * rates[p]
        if rate > _LEAST_PIVOT and (member[p] >= len(lower) or lower[member[p]] < upper[member[p]]):
            longest = min(longest, (max(side[p] * dual[p], 0.0) + _DUAL_TOLERANCE) / rate)
            used[count] = p
            count += 1
    leaving, largest = -1, 0.0
    for k in range(count):
        p = used[k]
        if abs(rates[p]) > largest and side[p] * dual[p] <= longest * abs(rates[p]):
            leaving, largest = p, abs(rates[p])
    if leaving >= 0 and side[leaving] * dual[leaving] < 0:
        dual[leaving] = 0.0
    return leaving


@compiled
def certify(program: Program, vertex: Vertex, ray: FloatArray, reduced: FloatArray) -> float:
    """Return a bound that holds for any multipliers, and set its reduced costs.

    It is the least value on the box of the cost less the weighted constraints, less a margin for
    rounding. A `ray` that is not empty gives the multipliers for no cost: a positive bound then
    proves that there is no point.
    """
    size, lower, upper = len(reduced), program.lower, program.upper
    scale, bound, margin = np.zeros(size), 0.0, 0.0
    for j in range(size):
        reduced[j] = 0.0 if len(ray) else program.cost[j]
        scale[j] = abs(reduced[j])
    for p in range(size + (len(ray) > 0)):
        member, dual = vertex.member[p], vertex.dual[p]
        if len(ray):
            dual = vertex.side[size] * (-ray[p] if p < size else 1.0)
        if member < size or dual == 0 or (member >= len(lower) and dual < 0):
            continue
        level = 0.0 if member >= len(lower) else lower[member] if dual > 0 else upper[member]
        if not np.isfinite(level):
            continue
        bound, margin = bound + dual * level, margin + abs(dual * level)
        first, count, weights = _parts(program, member, vertex.slope[p])
        for form in range(first, first + count):
            weight = dual * weights[form - first]
            bound -= weight * program.constants[form]
            margin += abs(weight * program.constants[form])
            for entry in range(program.starts[form], program.starts[form + 1]):
                reduced[program.columns[entry]] -= weight * program.values[entry]
                scale[program.columns[entry]] += abs(weight * program.values[entry])
    for j in range(size):
        corner = lower[j] if reduced[j] > 0 else upper[j]
        if not np.isfinite(corner):
            if abs(reduced[j]) > _NOISE * max(scale[j], 1.0):
                return -np.inf
            corner = vertex.point[j] - np.sign(reduced[j]) * _REACH * (1 + abs(vertex.point[j]))
        bound += reduced[j] * corner
        margin += abs(reduced[j] * corner) + scale[j] * min(
            abs(corner), _REACH * (1 + abs(vertex.point[j]))
        )
    return bound - ROUNDING * np.sqrt(size) * margin


@compiled
def reoptimize(
    program: Program,
    vertex: Vertex,
    reduced: FloatArray,
    cutoff: float,
    least_gain: float,
    pivots: int,
    hints: FloatArray,
) -> tuple[int, float, float, int, int]:
    """Pivot to the optimum; return the ending, the cost, a valid bound, the pivots and the work.

    Tangents enter in rounds. At a fractional point these end when one gains under `least_gain`.
    With `hints`, each cone has only the tangent with that slope.
    """
    point, size = vertex.point, len(vertex.point)
    cones = (len(program.constants) - len(program.lower) + size) // 3
    rates, used, excess = np.zeros(size), np.zeros(size + 1, np.int64), np.zeros(cones)
    ending, cone, threshold, before, done, work, cost = STOPPED, cones, 0.0, -np.inf, 0, 0, 0.0
    enough = cutoff
    while True:
        cost = 0.0
        for j in range(size):
            cost += program.cost[j] * point[j]
        if cost >= enough:
            bound = certify(program, vertex, rates[:0], reduced)
            if bound >= cutoff:
                return CUT_OFF, cost, bound, done, work
            enough = cost + (cutoff - bound)
        if done >= pivots:
            break
        found = _violated_row(program, vertex)
        while not found and cone < cones:
            found = (
                excess[cone] > threshold
                and _violated_tangent(program, vertex, cone, hints) > threshold
            )
            cone += 1
        if not found:
            fractional, worst = False, 0.0
            for j in program.integers:
                fractional |= abs(point[j] - np.rint(point[j])) > FRACTIONAL
            if not (fractional and cost - before < least_gain):
                for k in range(cones):
                    excess[k] = _violated_tangent(program, vertex, k, hints)
                    worst = max(worst, excess[k])
            if worst == 0:
                ending = SOLVED
                break
            cone, threshold, before = 0, 0.02 * worst, cost
            continue
        distance = _express(program, vertex, rates)
        leaving = _leaving_slot(program, vertex, rates, used)
        if leaving < 0:
            if certify(program, vertex, rates, reduced) > 0:
                return INFEASIBLE, np.inf, np.inf, done, work
            break
        work += _pivot(vertex, rates, leaving, distance, used) + len(program.values)
        done += 1
    return ending, cost, certify(program, vertex, rates[:0], reduced), done, work
