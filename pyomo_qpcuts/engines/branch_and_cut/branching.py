"""Choosing where to split a node.

A fractional integer goes first, chosen by reliability: by its pseudocosts, and while it has too
little history by a probe, which is a few pivots in both of its children.

Otherwise a factor is split. It scores the errors of its terms, times the share of its range that is
left. An error counts as far as the term's true value breaks a row or raises the objective, and as
much again in all by the multipliers of the term's planes. Pseudocosts and probes made the trees
larger here: a bound often stays as it is for several levels, and then jumps.
"""

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.state import (
    BEST_GAIN,
    ERROR,
    FAIL_FIRST,
    FAILURES,
    PRIORITY,
    PROBE_WORK,
    RANDOM,
    ROOT_LOWER,
    ROOT_UPPER,
    SCORE,
    Dive,
    Rules,
    pivot_work,
    pop,
    push,
    restore_basis,
    restore_box,
    top_span,
)
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import WORK
from pyomo_qpcuts.relaxation.node.dual_simplex import FRACTIONAL, Effort, reoptimise
from pyomo_qpcuts.relaxation.node.planes import TOLERANCE, first_members, is_curved, true_value
from pyomo_qpcuts.relaxation.node.program import (
    FIRST,
    KIND,
    MODEL,
    OVER,
    PRODUCT,
    RESULT,
    SECOND,
    UNDER,
)
from pyomo_qpcuts.relaxation.node.vertex import CHANGE, DUAL, VALUE
from pyomo_qpcuts.search.domain import propagate, touch
from pyomo_qpcuts.search.pseudocosts import expected_gain, observations, record, score

_NARROWEST = 1e-9
_LEAST_LEANING = 1e-14
_NOISE = 0.3
"""Makes each dive that rounds up take another path."""


@subroutine
def random_share(dive: Dive) -> float:
    """Return the next number of Lehmer's generator, between 0 and 1."""
    dive.numbers[RANDOM] = int(dive.numbers[RANDOM]) * 48271 % 2147483647
    return dive.numbers[RANDOM] / 2147483647


@subroutine
def is_fractional(dive: Dive, column: int) -> bool:
    """Return whether a column is an integer whose value is not."""
    domain, value = dive.domain, dive.lp.vertex.lines[VALUE, column]
    is_inside = domain.is_integer[column] and domain.lower[column] < value < domain.upper[column]
    return is_inside and abs(value - np.rint(value)) > FRACTIONAL


@subroutine
def _find_broken_rows(dive: Dive, spare: float, shift: FloatArray) -> None:
    """Mark with 1 the rows of the model that the true products lift too far, with −1 sink."""
    program, vertex, _ = dive.lp
    size, columns, point = dive.columns.shape[1], program.columns, vertex.lines[VALUE]
    for row in range(len(shift)):
        shift[row] = 0.0
    for term in range(len(program.terms)):
        result = program.terms[term, RESULT]
        error = true_value(program, term, point) - point[result]
        if error != 0 and program.terms[term, KIND] == PRODUCT:
            for entry in range(columns.starts[result], columns.starts[result + 1]):
                shift[columns.indices[entry]] += error * columns.value[entry]
    shift[0] = shift[0] > spare
    for row in range(1, len(shift)):
        value, tolerance = point[size + row] + shift[row], 3 * TOLERANCE
        is_over = value > dive.domain.upper[size + row] + tolerance
        is_under = value < dive.domain.lower[size + row] - tolerance
        shift[row] = is_over - is_under if row < program.model_rows else 0.0


@subroutine
def _add_priced_errors(dive: Dive, weight: float) -> None:
    """Share out `weight` by each term's error times the multipliers of its planes."""
    program, vertex, _ = dive.lp
    size, _, planes = first_members(program)
    point, priced, total = vertex.lines[VALUE], vertex.lines[CHANGE], 0.0
    for p in range(size):
        term, is_over = divmod(vertex.member[p] - planes, 2)
        priced[p] = 0.0
        if term >= 0 and not is_curved(program, term, is_over):
            error = true_value(program, term, point) - point[program.terms[term, RESULT]]
            priced[p] = min(abs(error), 1e9) * max(vertex.vectors[DUAL, p] - 1e-7, 0.0)
            total += priced[p]
    for p in range(size):
        if priced[p] > 0:
            term = (vertex.member[p] - planes) // 2
            for j in (program.terms[term, FIRST], program.terms[term, SECOND]):
                dive.columns[ERROR, j] += weight * priced[p] / total


@subroutine
def _is_switched(dive: Dive, factor: int, other: int) -> bool:
    """Return whether a factor lacks a bound, and the other one is a binary that is still open.

    That is an indicator or a member of an SOS set. One branch on the binary makes it exact.
    """
    lower, upper = dive.domain.lower, dive.domain.upper
    is_binary = dive.domain.is_integer[other] and upper[other] - lower[other] == 1
    return is_binary and not np.isfinite(upper[factor] - lower[factor])


@subroutine
def measure_errors(dive: Dive, rules: Rules) -> float:
    """Give each factor the errors of its terms that only branching can remove; return their sum."""
    program, vertex, factors = dive.lp
    columns, point, errors, total = program.columns, vertex.lines[VALUE], dive.columns[ERROR], 0.0
    for j in range(len(errors)):
        errors[j] = 0.0
    if len(program.terms) == 0:
        return 0.0
    broken = vertex.lines[CHANGE, len(errors) :]
    _find_broken_rows(dive, rules.spare, broken)
    for term in range(len(program.terms)):
        result = program.terms[term, RESULT]
        error, harm = true_value(program, term, point) - point[result], 0.0
        if abs(error) < TOLERANCE / 10 or is_curved(program, term, int(error < 0)):
            continue
        if program.terms[term, KIND] == PRODUCT:
            for entry in range(columns.starts[result], columns.starts[result + 1]):
                harm += max(error * columns.value[entry] * broken[columns.indices[entry]], 0.0)
        elif program.sides[term, MODEL] & (UNDER if error > 0 else OVER):
            harm = min(abs(error), 1e9) if abs(error) > 3 * TOLERANCE else 0.0
        first, second = program.terms[term, FIRST], program.terms[term, SECOND]
        errors[first] += 0.0 if _is_switched(dive, first, second) else harm
        errors[second] += 0.0 if _is_switched(dive, second, first) else harm
        total += harm
    if total > 0:
        _add_priced_errors(dive, total)
    factors.counts[WORK] += 60 * len(program.terms) + 3 * len(broken)
    return total


@subroutine
def halves(dive: Dive, rules: Rules, column: int) -> tuple[float, float]:
    """Return where the lower child's range ends, and where the upper child's starts."""
    low, high = dive.domain.lower[column], dive.domain.upper[column]
    at = min(max(dive.lp.vertex.lines[VALUE, column], low), high)
    if not is_fractional(dive, column):
        if np.isfinite(high - low):
            at += rules.tuning.middle_pull * ((low + high) / 2 - at)
        else:
            step = (
                1 + min(abs(low), abs(high), 1e9) if np.isfinite(low) or np.isfinite(high) else 0.0
            )
            at = low + step if np.isfinite(low) else high - step if np.isfinite(high) else 0.0
    if not dive.domain.is_integer[column]:
        return at, at
    at = min(max(np.floor(at), low), high - 1)
    return at, at + 1


@subroutine
def rank(dive: Dive, rules: Rules) -> int:
    """Give each candidate a positive score; return how many integers are among them."""
    scores, columns, domain, count = dive.columns[SCORE], dive.columns, dive.domain, 0
    for j in range(len(scores)):
        scores[j] = 0.0
        if domain.is_integer[j] and is_fractional(dive, j):
            count, fraction = count + 1, dive.lp.vertex.lines[VALUE, j] % 1
            if rules.branching == BEST_GAIN:
                down = expected_gain(dive.pseudocosts, j, 0, fraction)
                scores[j] = score(down, expected_gain(dive.pseudocosts, j, 1, 1 - fraction))
            elif rules.branching == FAIL_FIRST:
                scores[j] = columns[FAILURES, j] + random_share(dive)
            else:
                scores[j] = fraction * (1 + _NOISE * random_share(dive))
    for j in range(0 if count or rules.seeks_points else len(scores)):
        least = _NARROWEST * (1 + min(abs(domain.lower[j]), 1e9))
        if columns[ERROR, j] > 0 and domain.upper[j] - domain.lower[j] > least:
            share = (domain.upper[j] - domain.lower[j]) / (
                columns[ROOT_UPPER, j] - columns[ROOT_LOWER, j]
            )
            scores[j] = columns[PRIORITY, j] * columns[ERROR, j] * (share if share > 0 else 1.0)
    dive.lp.factors.counts[WORK] += 4 * len(scores) + 30 * count
    return count


@subroutine
def leaning_integer(dive: Dive) -> int:
    """Return the open integer through which a leaf leans most on the tolerances, or −1.

    Beside a big-M, a fraction or a broken row that passes for zero can be worth more than the gap.
    """
    program, vertex, _ = dive.lp
    domain, point, size = dive.domain, vertex.lines[VALUE], dive.columns.shape[1]
    chosen, most = -1, _LEAST_LEANING
    for j in range(size):
        if domain.is_integer[j] and domain.lower[j] < domain.upper[j]:
            leaning = abs(point[j] - np.rint(point[j]))
            for entry in range(program.columns.starts[j], program.columns.starts[j + 1]):
                line = size + program.columns.indices[entry]
                if line > size:
                    excess = max(point[line] - domain.upper[line], domain.lower[line] - point[line])
                    leaning += max(excess, 0.0)
            if leaning > most:
                chosen, most = j, leaning
    return chosen


@subroutine
def _probe(
    dive: Dive, rules: Rules, column: int, cost: float, least_gain: float
) -> tuple[float, float, float]:
    """Return the score of a few pivots in each child, and the children's bounds."""
    lp, domain, parent = dive.lp, dive.domain, dive.stacks[0, top_span(dive)]
    ends, fraction = halves(dive, rules, column), lp.vertex.lines[VALUE, column] % 1
    gain = bound = other_gain = other_bound = 0.0
    for direction in range(2):
        other_gain, other_bound, value, bound = gain, bound, np.inf, np.inf
        (domain.lower if direction else domain.upper)[column] = ends[direction]
        touch(domain, column)
        if propagate(lp.program, domain):
            restore_basis(dive, parent)
            work = lp.factors.counts[WORK] + rules.tuning.probe_pivots * pivot_work(dive)
            _, value, bound = reoptimise(
                lp, rules.cutoff, Effort(least_gain, work, np.inf, 4.0), parent[:0]
            )
        gain = min(value, rules.cutoff) - cost
        record(dive.pseudocosts, column, direction, abs(direction - fraction), gain)
        restore_box(dive, parent)
    return score(other_gain, gain), other_bound, bound


@subroutine
def _best(dive: Dive, least: float, most: float) -> int:
    """Return the best candidate that was seen so often. With a finite `most`, the unseen lead."""
    scores, best, highest = dive.columns[SCORE], -1, 0.0
    for j in range(len(scores)):
        if scores[j] > 0:
            seen = observations(dive.pseudocosts, j)
            value = scores[j] * (1e30 if seen == 0 and most < np.inf else 1.0)
            if least <= seen < most and value > highest:
                best, highest = j, value
    return best


@subroutine
def choose(
    dive: Dive, rules: Rules, cost: float, least_gain: float, probes: int
) -> tuple[int, float, float]:
    """Return the best of the ranked candidates or −1, and bounds on its two children."""
    counts, numbers, scores = dive.lp.factors.counts, dive.numbers, dive.columns[SCORE]
    chosen, most, down, up = -1, 0.0, -np.inf, -np.inf
    for _ in range(probes):
        is_dear = numbers[PROBE_WORK] > rules.tuning.probe_share * counts[WORK] + 1e6
        column = -1 if is_dear else _best(dive, 0.0, rules.tuning.reliable)
        if column < 0:
            break
        before = counts[WORK]
        push(dive)
        value, low, high = _probe(dive, rules, column, cost, least_gain)
        restore_basis(dive, dive.stacks[0, top_span(dive)])
        pop(dive)
        numbers[PROBE_WORK] += counts[WORK] - before
        if max(low, high) >= rules.cutoff:
            return column, low, high
        scores[column] = 0.0
        if value > most or chosen < 0:
            chosen, most, down, up = column, value, low, high
    column = _best(dive, 0.0 if chosen < 0 else 1.0, np.inf)
    if column >= 0 and (chosen < 0 or scores[column] > most):
        return column, -np.inf, -np.inf
    return chosen, down, up
