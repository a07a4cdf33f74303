"""Primal simplex steps, for a new cost at a feasible vertex. Bound tightening needs many of those.

The steps keep the bounds, the rows and McCormick's planes, but pass through tangents. They only
look for good multipliers, since any multipliers give a valid bound.
"""

import numpy as np

from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import WORK, is_worn
from pyomo_qpcuts.relaxation.node.planes import TOLERANCE, first_members
from pyomo_qpcuts.relaxation.node.program import FIRST, KIND, PRODUCT, RESULT, SECOND, Program
from pyomo_qpcuts.relaxation.node.vertex import (
    CHANGE,
    DUAL,
    LOWER,
    RATES,
    SIDE,
    UPPER,
    VALUE,
    NodeLp,
    Vertex,
    express,
    find_edge,
    pivot,
    price,
    refactorise,
)

_LEAST_GAIN, _LEAST_RATE = 1e-9, 1e-7


@subroutine
def _blocking_member(program: Program, vertex: Vertex, direction: float) -> float:
    """Make the first member that the edge meets the entering one; return the step to it.

    Each may be passed by the tolerance, which favours those that the edge meets steeply.
    """
    size, _, planes = first_members(program)
    lines, terms, shortest = vertex.lines, program.terms, np.inf
    value, change = lines[VALUE], lines[CHANGE]
    for line in range(len(value)):
        rate = direction * change[line]
        if abs(rate) > _LEAST_RATE:
            slack = (
                lines[UPPER, line] - value[line] if rate > 0 else value[line] - lines[LOWER, line]
            )
            if max(slack, 0.0) + TOLERANCE < shortest * abs(rate):
                shortest = (max(slack, 0.0) + TOLERANCE) / abs(rate)
                vertex.member[size], vertex.vectors[SIDE, size] = line, -np.sign(rate)
    for term in range(len(terms)):
        r, i, j = terms[term, RESULT], terms[term, FIRST], terms[term, SECOND]
        is_moved = change[r] != 0 or change[i] != 0 or change[j] != 0
        for corner in range(4 if is_moved and terms[term, KIND] == PRODUCT else 0):
            is_over, is_high = divmod(corner, 2)
            a, b = lines[LOWER + is_high, i], lines[LOWER + (is_high != is_over), j]
            unit = (1 - 2 * is_over) / max(1.0, abs(a), abs(b))
            rate = -direction * unit * (change[r] - b * change[i] - a * change[j])
            slack = unit * (value[r] - b * value[i] - a * value[j] + a * b)
            if rate > _LEAST_RATE and max(slack, 0.0) + TOLERANCE < shortest * rate:
                shortest = (max(slack, 0.0) + TOLERANCE) / rate
                vertex.member[size], vertex.vectors[SIDE, size] = planes + 2 * term + is_over, 1.0
                vertex.plane[size, 0], vertex.plane[size, 1], vertex.plane[size, 2] = b, a, -a * b
    return shortest


@subroutine
def descend(lp: NodeLp, steps: int) -> bool:
    """Lower the working cost for so many steps at most; return whether that reached a minimum."""
    program, vertex, factors = lp
    size, lines = len(factors.scratch), vertex.lines
    side, dual = vertex.vectors[SIDE], vertex.vectors[DUAL]
    price(lp)
    for _ in range(steps):
        leaving, steepest = -1, _LEAST_GAIN
        for p in range(size):
            gain, member = -side[p] * dual[p] if side[p] else abs(dual[p]), vertex.member[p]
            if gain > steepest and (
                member >= len(vertex.slot) or lines[LOWER, member] < lines[UPPER, member]
            ):
                leaving, steepest = p, gain
        if leaving < 0:
            return True
        find_edge(lp, leaving)
        factors.counts[WORK] += 2 * len(vertex.slot) + 12 * len(program.terms)
        if np.isinf(_blocking_member(program, vertex, -np.sign(dual[leaving]))):
            return False
        distance = express(lp)
        if abs(vertex.vectors[RATES, leaving]) < _LEAST_RATE / 2:
            return False
        pivot(lp, leaving, distance)
        if is_worn(factors, 1.0):
            refactorise(lp)
            price(lp)
    return False
