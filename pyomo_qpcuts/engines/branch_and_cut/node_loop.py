"""The compiled depth-first search: propagate, solve, tighten, and branch or close."""

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.branching import (
    choose,
    halves,
    is_fractional,
    leaning_integer,
    measure_errors,
    random_share,
    rank,
)
from pyomo_qpcuts.engines.branch_and_cut.state import (
    BEST_GAIN,
    BOUND,
    DEPTH,
    DIRECTION,
    DISCARDED,
    DISTANCE,
    EXACT_LEAF,
    FAIL_FIRST,
    FAILURES,
    FRACTIONALS,
    GUIDE,
    GUIDE_ERROR,
    HAS_LEAF,
    HAS_OFFERED,
    HEADER,
    IDLE_ROUNDS,
    IS_LIVE,
    KEPT_TOP,
    LEAF,
    NODE_ERROR,
    NODE_START,
    NODES,
    PARENT_COST,
    ROUGH_LEAF,
    ROUND,
    TOP,
    VARIABLE,
    Dive,
    Rules,
    has_room,
    pivot_work,
    pop,
    push,
    restore_basis,
    restore_box,
    top_span,
)
from pyomo_qpcuts.engines.branch_and_cut.tightening import (
    tighten_by_programs,
    tighten_by_reduced_costs,
)
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled, subroutine
from pyomo_qpcuts.numerics.sparse_lu import WORK
from pyomo_qpcuts.relaxation.node.dual_simplex import (
    FAILED,
    ROUGH,
    SOLVED,
    STOPPED,
    Effort,
    reoptimise,
)
from pyomo_qpcuts.relaxation.node.vertex import VALUE, place, refactorise
from pyomo_qpcuts.search.domain import WORK as DOMAIN_WORK
from pyomo_qpcuts.search.domain import propagate, schedule, touch
from pyomo_qpcuts.search.pseudocosts import record

ROOT_GAIN, ROOT_PATIENCE = 1e-4, 3
"""The root is solved again until so many rounds in a row gain under this share of its bound.
Without terms a round is cheap, and a tenth of that is enough."""
MAX_ROUNDS, MAX_ROOT_ROUNDS = 3, 60
_PIVOTS_PER_COLUMN = 30
"""An LP that takes more is taken to cycle."""
_LEAF_WORK = 5e6
"""After so many operations on the tangents of a leaf, a local solve finds its point sooner."""
_TIGHTENING_PIVOTS, _TIGHTENING_WORK = 10000, 3e8
"""The most for one round of the root. Below the root, tightening by LPs did not pay."""
_CLOSED, _OPEN, _PAUSED = range(3)


@subroutine
def _discard(dive: Dive, rules: Rules, bound: float) -> int:
    """Close the node. What its box has lost on the way lies above the cutoff."""
    dive.numbers[DISCARDED] = min(dive.numbers[DISCARDED], bound, rules.cutoff)
    return _CLOSED


@subroutine
def _learn(dive: Dive, rules: Rules, cost: float) -> None:
    """Credit the branching that made the node, once."""
    header, column = dive.header, int(dive.header[VARIABLE])
    if column >= 0 and rules.branching == FAIL_FIRST:
        dive.columns[FAILURES, column] += cost >= rules.cutoff
    elif column >= 0 and rules.branching == BEST_GAIN:
        gain = min(cost, rules.cutoff) - header[PARENT_COST]
        record(dive.pseudocosts, column, int(header[DIRECTION]), header[DISTANCE], gain)
    header[VARIABLE] = -1


@subroutine
def _enter(dive: Dive, rules: Rules, node: FloatArray) -> bool:
    """Set up a node; return False if propagation closes it."""
    domain = dive.domain
    restore_box(dive, node)
    dive.numbers[NODES] += 1
    dive.numbers[NODE_START] = dive.lp.factors.counts[WORK]
    if node[VARIABLE] >= 0:
        schedule(domain, 0)
        touch(domain, int(node[VARIABLE]))
    else:
        for j in range(len(domain.is_integer)):
            if domain.lower[j] > domain.upper[j]:
                return False
        for constraint in range(len(domain.is_queued)):
            schedule(domain, constraint)
    if not propagate(dive.lp.program, domain):
        _learn(dive, rules, np.inf)
        return False
    restore_basis(dive, node)
    return True


@subroutine
def _least_gain(dive: Dive, rules: Rules) -> float:
    bound = dive.header[BOUND]
    if not np.isfinite(bound):
        return 0.0 if dive.header[DEPTH] else np.inf
    gain = rules.tuning.gain_share * min(rules.cutoff - bound, 0.01 * abs(bound - rules.zero))
    return 10 * gain if rules.branching != BEST_GAIN else gain


@subroutine
def _has_left_box(dive: Dive) -> bool:
    point, domain = dive.lp.vertex.lines[VALUE], dive.domain
    for j in range(len(domain.is_integer)):
        if not domain.lower[j] - 1e-7 <= point[j] <= domain.upper[j] + 1e-7:
            return True
    return False


@subroutine
def _tighten(dive: Dive, rules: Rules, bound: float) -> bool:
    """Narrow the box; return whether the LP is worth solving again."""
    header, counts = dive.header, dive.lp.factors.counts
    moved = tighten_by_reduced_costs(dive, rules.cutoff - bound) if np.isfinite(bound) else False
    if header[DEPTH] == 0 and header[IDLE_ROUNDS] < 2 and measure_errors(dive, rules) > 0:
        work = min(_TIGHTENING_PIVOTS * pivot_work(dive), _TIGHTENING_WORK)
        moved |= tighten_by_programs(dive, counts[WORK] + work)
    return moved


@subroutine
def _bound_node(dive: Dive, rules: Rules, hints: FloatArray) -> tuple[int, float]:
    """Solve and tighten in rounds; return how that ended, and the LP's cost."""
    lp, header, counts = dive.lp, dive.header, dive.lp.factors.counts
    is_root, is_exact, is_fresh = header[DEPTH] == 0, False, False
    while True:
        allowed = _PIVOTS_PER_COLUMN * (dive.columns.shape[1] + 20) * pivot_work(dive)
        end, is_hinted = dive.numbers[NODE_START] + allowed, is_root and header[ROUND] == 0
        gain = (
            0.0 if is_hinted and len(hints) else -np.inf if is_exact else _least_gain(dive, rules)
        )
        rough = np.inf if header[HAS_OFFERED] else dive.numbers[NODE_START] + _LEAF_WORK
        effort = Effort(gain, min(end, rules.pause), rough, 1.0)
        ending, cost, bound = reoptimise(lp, rules.cutoff, effort, hints[: len(hints) * is_hinted])
        least = ROOT_GAIN if len(lp.program.terms) else ROOT_GAIN / 10
        is_idle = not bound - header[BOUND] > least * abs(bound - rules.zero)
        header[BOUND] = max(header[BOUND], bound)
        if ending == STOPPED and counts[WORK] < end and header[BOUND] < rules.cutoff:
            return _PAUSED, cost
        if ending == ROUGH:
            header[HAS_OFFERED], dive.numbers[HAS_LEAF] = 1, ROUGH_LEAF
            _note_point(dive, LEAF)
            return _CLOSED if rules.seeks_points else _PAUSED, cost
        _learn(dive, rules, cost)
        if header[BOUND] >= rules.cutoff:
            return _discard(dive, rules, header[BOUND]), cost
        dive.numbers[NODE_START], header[ROUND] = counts[WORK], header[ROUND] + 1
        header[IDLE_ROUNDS] = header[IDLE_ROUNDS] + 1 if is_idle else 0
        if (ending == FAILED or cost - bound > 2 * rules.spare) and not is_fresh:
            is_fresh = True
            refactorise(lp)
            place(lp)
            continue
        moved = _tighten(dive, rules, bound)
        if not propagate(lp.program, dive.domain):
            return _discard(dive, rules, np.inf), cost
        again = moved and len(lp.program.terms) > 0 and header[ROUND] < MAX_ROUNDS
        if is_root:
            again = (
                header[IDLE_ROUNDS] < (1 if len(hints) else ROOT_PATIENCE)
                and header[ROUND] < MAX_ROOT_ROUNDS
            )
        if ending != SOLVED or not (again or (moved and _has_left_box(dive))):
            dive.numbers[NODE_ERROR] = error = measure_errors(dive, rules)
            dive.numbers[FRACTIONALS] = fractionals = rank(dive, rules)
            if fractionals or error > 0 or is_exact or ending != SOLVED:
                return _OPEN, cost
            is_exact = True  # There is nothing to branch on, so no tangent may be left out.
        place(lp)
        lp.vertex.excess[-1] = -np.inf


@subroutine
def _note_point(dive: Dive, row: int) -> None:
    for j in range(dive.columns.shape[1]):
        dive.columns[row, j] = dive.lp.vertex.lines[VALUE, j]


@subroutine
def _first_direction(dive: Dive, rules: Rules, column: int, ends: tuple[float, float]) -> int:
    value = dive.lp.vertex.lines[VALUE, column]
    if not is_fractional(dive, column):
        return int(value > ends[0])
    if rules.branching == FAIL_FIRST:
        return int(random_share(dive) < value % 1)
    return int(rules.branching != BEST_GAIN or value % 1 > 0.3)


@subroutine
def _branch(dive: Dive, rules: Rules, cost: float) -> None:
    """Push the children of an open node, the more promising last, or close it as a leaf."""
    header, domain, numbers = dive.header, dive.domain, dive.numbers
    is_whole = not numbers[FRACTIONALS]
    if is_whole and numbers[NODE_ERROR] < numbers[GUIDE_ERROR]:
        numbers[GUIDE_ERROR] = numbers[NODE_ERROR]
        _note_point(dive, GUIDE)
    probes = 0 if is_whole or rules.branching != BEST_GAIN else rules.tuning.probes
    column, down, up = choose(dive, rules, cost, _least_gain(dive, rules), probes)
    bounds = down, up
    if column < 0:
        numbers[HAS_LEAF] = EXACT_LEAF
        _note_point(dive, LEAF)
        # The children are dropped at once if the leaf's point closes their gap.
        column = -1 if rules.seeks_points else leaning_integer(dive)
    if column < 0:
        _discard(dive, rules, header[BOUND])
        return
    ends, bound = halves(dive, rules, column), header[BOUND]
    first, fraction = (
        _first_direction(dive, rules, column, ends),
        dive.lp.vertex.lines[VALUE, column] % 1,
    )
    header[VARIABLE], header[PARENT_COST] = column, cost
    header[DEPTH] += 1
    header[ROUND] = header[IDLE_ROUNDS] = header[HAS_OFFERED] = 0
    for direction in (1 - first, first):
        header[BOUND], header[DIRECTION] = max(bound, bounds[direction]), direction
        header[DISTANCE] = 0.0 if is_whole else abs(direction - fraction)
        side = domain.lower if direction else domain.upper
        before, side[column] = side[column], ends[direction]
        push(dive)
        side[column] = before


@subroutine
def _set_aside(dive: Dive) -> None:
    node, top = dive.stacks[0, top_span(dive)], int(dive.numbers[KEPT_TOP])
    for k in range(len(node)):
        dive.stacks[1, top + k] = node[k]
    dive.numbers[KEPT_TOP] += len(node)
    pop(dive)


@compiled
def explore(dive: Dive, rules: Rules, hints: FloatArray) -> bool:
    """Search below the nodes on the stack; return whether the search has more to do.

    It has at a pause, and at a leaf, whose point may lower the cutoff. `hints` has a slope for each
    cone or is empty; the root first uses the tangents with these slopes alone.
    """
    numbers, counts, domain = dive.numbers, dive.lp.factors.counts, dive.domain
    domain.upper[dive.columns.shape[1]] = rules.cutoff
    while numbers[TOP] and not numbers[HAS_LEAF]:
        node, is_live = dive.stacks[0, top_span(dive)], numbers[IS_LIVE]
        if node[BOUND] >= rules.cutoff:
            numbers[TOP], numbers[IS_LIVE] = numbers[TOP] - len(node), 0
            _discard(dive, rules, node[BOUND])
            continue
        if not is_live:
            is_spent = numbers[NODES] >= rules.node_limit or counts[WORK] >= rules.work_limit
            if is_spent or not has_room(dive):
                return False
            if node[BOUND] > rules.ceiling:
                _set_aside(dive)
                continue
        for k in range(HEADER):
            dive.header[k] = node[k]
        numbers[TOP], numbers[IS_LIVE] = numbers[TOP] - len(node), 0
        _discard(dive, rules, np.inf)
        if is_live or _enter(dive, rules, node):
            ending, cost = _bound_node(dive, rules, hints)
            if ending == _PAUSED:
                push(dive)
                numbers[IS_LIVE] = 1
                return True
            if ending == _OPEN:
                _branch(dive, rules, cost)
        counts[WORK] += domain.counts[DOMAIN_WORK] + 2000
        domain.counts[DOMAIN_WORK] = 0
    return numbers[HAS_LEAF] > 0
