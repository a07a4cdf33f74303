"""A dual simplex method whose rows include every tangent and plane of the current box.

Any violated member can enter at once, so those rows are never stored, added or deleted. They enter
in rounds, each time that the bounds and the linear rows all hold.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import ETAS, WORK, is_worn
from pyomo_qpcuts.relaxation.node.planes import (
    TOLERANCE,
    first_members,
    is_curved,
    true_value,
    violated_plane,
    violated_tangent,
)
from pyomo_qpcuts.relaxation.node.program import MODEL, OVER, RESULT, UNDER, Program
from pyomo_qpcuts.relaxation.node.vertex import (
    CHANGE,
    DUAL,
    LOWER,
    PERTURBED_COST,
    RATES,
    SIDE,
    UPPER,
    VALUE,
    WEIGHT,
    WORKING_COST,
    NodeLp,
    Vertex,
    express,
    find_change,
    find_edge,
    pivot,
    place,
    refactorise,
    safe_bound,
    shift,
)

SOLVED, CUT_OFF, INFEASIBLE, STOPPED, ROUGH, FAILED = range(6)
"""How a solve ends. A stopped one can go on, and so can a rough one, which lacks only tangents."""
FRACTIONAL = 1e-7
_DUAL_TOLERANCE = 1e-11
_LEAST_PIVOT = 1e-9
_SMALL_PIVOT = 1e-6
"""A smaller one is trusted only on new factors."""
_MOST_FLIPS = 100
_PASSES, _PASS_SHARE = 4, 0.4
"""A round has so many passes, each down to this share of the violations that the last one took."""
_CLEAR_ERROR = 1e-6


class Effort(NamedTuple):
    """When a solve ends short of the optimum. Work is the factors' count of operations."""

    least_gain: float
    """Where branching will follow, rounds of tangents end when one gains less than this."""
    work: float
    rough_work: float
    """From this count on, a point with nothing to branch on ends the solve as rough."""
    patience: float
    """A larger number delays new factors."""


@subroutine
def start_afresh(vertex: Vertex) -> None:
    """Forget the shifts, the pricing weights and the last round, for a new node."""
    for j in range(len(vertex.member)):
        vertex.vectors[WORKING_COST, j] = vertex.vectors[PERTURBED_COST, j]
    for line in range(len(vertex.slot)):
        vertex.lines[WEIGHT, line] = 1.0
    vertex.excess[-1] = -np.inf


@subroutine
def _violated_line(vertex: Vertex) -> bool:
    """Make the most violated bound or row, for its weight, the entering member if there is one."""
    lines, size, best, chosen = vertex.lines, len(vertex.member) - 1, 0.0, -1
    value, lower, upper = lines[VALUE], lines[LOWER], lines[UPPER]
    for line in range(len(value)):
        below, above = lower[line] - value[line], value[line] - upper[line]
        excess = below if below > above else above
        if excess > TOLERANCE and excess * excess > best * lines[WEIGHT, line]:  # noqa: SIM102
            if vertex.slot[line] < 0 and excess > TOLERANCE * (1 + 0.01 * abs(value[line])):
                best, chosen = excess * excess / lines[WEIGHT, line], line
    if chosen >= 0:
        vertex.member[size] = chosen
        vertex.vectors[SIDE, size] = 1.0 if value[chosen] < lower[chosen] else -1.0
    return chosen >= 0


@subroutine
def _violation(program: Program, vertex: Vertex, k: int, hints: FloatArray, curves: bool) -> float:
    """Make a row of cone or term number k the entering member; return its violation, or 0."""
    size, cones, terms = first_members(program)
    lines, plane = vertex.lines, vertex.plane[size]
    vertex.vectors[SIDE, size], term = 1.0, k + cones - terms
    if term < 0:
        vertex.member[size] = cones + k
        return violated_tangent(program, k, lines[VALUE], hints, plane) if curves else 0.0
    excess, is_over = violated_plane(program, term, lines[VALUE], lines[LOWER], lines[UPPER], plane)
    vertex.member[size] = terms + 2 * term + is_over
    return excess if curves or not is_curved(program, term, is_over) else 0.0


@subroutine
def _will_branch(program: Program, point: FloatArray) -> bool:
    for j in range(len(program.is_integer)):
        if program.is_integer[j] and abs(point[j] - np.rint(point[j])) > FRACTIONAL:
            return True
    for term in range(len(program.terms)):
        error = point[program.terms[term, RESULT]] - true_value(program, term, point)
        is_needed = program.sides[term, MODEL] & (OVER if error > 0 else UNDER)
        if abs(error) > _CLEAR_ERROR and is_needed and not is_curved(program, term, int(error > 0)):
            return True
    return False


@subroutine
def _candidates(vertex: Vertex) -> int:
    """List the slots whose multipliers fall as the entering one rises; return how many."""
    side, rates, lines = vertex.vectors[SIDE], vertex.vectors[RATES], vertex.lines
    size, count = len(side) - 1, 0
    for p in range(size):
        if rates[p] != 0:
            rate, member = (
                side[size] * side[p] * rates[p] if side[p] else abs(rates[p]),
                vertex.member[p],
            )
            is_open = member >= len(vertex.slot) or lines[LOWER, member] < lines[UPPER, member]
            if rate > _LEAST_PIVOT and is_open:
                lines[CHANGE, count], count = p, count + 1
    return count


@subroutine
def _harris(vertex: Vertex, count: int) -> int:
    """Return the listed slot with the largest pivot among the steps that are short enough."""
    side, dual, rates = vertex.vectors[SIDE], vertex.vectors[DUAL], vertex.vectors[RATES]
    listed, longest, best, largest = vertex.lines[CHANGE], np.inf, 0, 0.0
    for k in range(count):
        p = int(listed[k])
        step = (max(side[p] * dual[p], 0.0) + _DUAL_TOLERANCE) / abs(rates[p])
        if step < longest:
            longest, best, largest = step, k, abs(rates[p])
    for k in range(count):
        p = int(listed[k])
        if abs(rates[p]) > largest and side[p] * dual[p] <= longest * abs(rates[p]):
            best, largest = k, abs(rates[p])
    return best


@subroutine
def _leaving_slot(lp: NodeLp, distance: float) -> tuple[int, float]:
    """Return the slot to leave or −1, and the distance that is left.

    A slot with two sides goes to its other one instead, while that is not yet enough.
    """
    program, vertex, factors = lp
    lines, side, rates = vertex.lines, vertex.vectors[SIDE], vertex.vectors[RATES]
    count, leaving, flips = _candidates(vertex), -1, 0
    while count:
        k = _harris(vertex, count)
        leaving = int(lines[CHANGE, k])
        member, count = vertex.member[leaving], count - 1
        width = lines[UPPER, member] - lines[LOWER, member] if member < len(vertex.slot) else np.inf
        is_short = width * abs(rates[leaving]) < 0.999 * abs(distance) and side[leaving] != 0
        if not (is_short and count and flips < _MOST_FLIPS):
            break
        factors.scratch[leaving] = side[leaving] * width
        distance -= side[leaving] * width * rates[leaving]
        side[leaving], lines[CHANGE, k], flips = -side[leaving], lines[CHANGE, count], flips + 1
        factors.counts[WORK] += 4 * count
    if flips:
        find_change(lp)
        for line in range(len(vertex.slot)):
            lines[VALUE, line] += lines[CHANGE, line]
    if leaving >= 0 and side[leaving] * vertex.vectors[DUAL, leaving] <= 0:
        shift(program, vertex, leaving)
    return leaving, distance


@subroutine
def cost_at(vertex: Vertex) -> float:
    """Return the cost of the vertex, which is the value of the first row."""
    return vertex.lines[VALUE, len(vertex.member) - 1]


@subroutine
def _start_round(lp: NodeLp, is_stalled: bool, hints: FloatArray) -> tuple[float, bool]:
    """Measure every cone and term; return the worst violation, and whether curves take part."""
    program, vertex, factors = lp
    cost, excess, worst = cost_at(vertex), vertex.excess, 0.0
    curves = not (is_stalled and _will_branch(program, vertex.lines[VALUE]))
    for k in range(len(excess) - 1):
        excess[k] = _violation(program, vertex, k, hints, curves)
        worst = max(worst, excess[k])
    excess[-1] = cost
    factors.counts[WORK] += 20 * len(excess) + len(program.rows.value) - len(program.columns.value)
    return worst, curves


@subroutine
def reoptimise(
    lp: NodeLp, cutoff: float, effort: Effort, hints: FloatArray
) -> tuple[int, float, float]:
    """Pivot to the optimum; return the ending, the cost and a valid bound.

    With `hints`, each cone has only the tangent with that slope.
    """
    program, vertex, factors = lp
    size, excess, ending = len(factors.scratch), vertex.excess, STOPPED
    count, threshold, curves, enough = len(excess) - 1, 0.0, True, cutoff
    turn = _PASSES * count
    cost = cost_at(vertex)
    while factors.counts[WORK] < effort.work:
        if cost >= enough:
            bound = safe_bound(lp, False)
            if bound >= cutoff:
                return CUT_OFF, cost, bound
            enough = cost + (cutoff - bound)
        found = _violated_line(vertex)
        factors.counts[WORK] += len(vertex.slot) + size
        while not found and turn < _PASSES * count:
            k, turn = turn % count, turn + 1
            threshold *= _PASS_SHARE if k == 0 else 1.0
            if excess[k] > threshold:
                excess[k] = _violation(program, vertex, k, hints, curves)
                found = excess[k] > threshold
                excess[k] *= not found
        if not found:
            is_stalled = cost - excess[-1] < effort.least_gain
            worst, curves = _start_round(lp, is_stalled, hints)
            if worst == 0 or (is_stalled and curves and factors.counts[WORK] > effort.rough_work):
                ending = ROUGH if worst else SOLVED
                break
            turn, threshold = 0, worst
            continue
        leaving, distance = _leaving_slot(lp, express(lp))
        if leaving < 0 and safe_bound(lp, True) > 0:
            return INFEASIBLE, np.inf, np.inf
        is_doubtful = leaving < 0 or abs(vertex.vectors[RATES, leaving]) < _SMALL_PIVOT
        if is_doubtful and factors.counts[ETAS]:
            refactorise(lp)
            place(lp)
        elif leaving < 0:
            ending = FAILED
            break
        else:
            find_edge(lp, leaving)
            pivot(lp, leaving, distance)
            if is_worn(factors, effort.patience):
                refactorise(lp)
                place(lp)
        cost = cost_at(vertex)
    return ending, cost_at(vertex), safe_bound(lp, False)
