"""The compiled loops of the local solver. `barrier` describes the method.

They share one file because they call each other. None allocates, which keeps compilation short.
"""

import numpy as np

from pyomo_qpcuts.heuristics.local.barrier_arrays import Factors, Iterate, Model, Scratch
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled

BARRIER, WEIGHT, SHIFT, STEPS, FACTORISATIONS, TRIALS = range(6)
"""The places in `Iterate.numbers`. The shift is what the diagonal last needed to descend."""
CENTRED, GOING, BROKEN = range(3)
"""How a stage ends: its steps promise little, it has used them up, or no shift gives factors."""


@compiled
def evaluate(model: Model, point: FloatArray, slopes: FloatArray, residuals: FloatArray) -> None:
    """Write the Jacobian's entries and the residuals at a point."""
    rows, first, second, values, in_first, in_second, _ = model.products
    for row in range(len(residuals)):
        residuals[row] = -model.sides[row]
    for entry in range(len(slopes)):
        slopes[entry] = model.slopes[entry]
        residuals[model.row[entry]] += slopes[entry] * point[model.column[entry]]
    for term in range(len(values)):
        along = values[term] * point[second[term]]
        slopes[in_first[term]] += along
        slopes[in_second[term]] += values[term] * point[first[term]]
        residuals[rows[term]] += along * point[first[term]]


@compiled
def load(
    model: Model, system: FloatArray, slopes: FloatArray, multipliers: FloatArray, weight: float
) -> None:
    """Write the Jacobian and the Hessian of the Lagrangian into their slots."""
    for slot in range(len(system)):
        system[slot] = 0.0
    for entry in range(len(slopes)):
        system[model.slots[entry]] = slopes[entry]
    rows, first, second, values, _, _, slots = model.products
    for term in range(len(values)):
        twice = 2.0 if first[term] == second[term] else 1.0
        system[slots[term]] += twice * values[term] * multipliers[rows[term]]
    first, second, values, slots = model.objective
    for term in range(len(values)):
        system[slots[term]] += (2.0 if first[term] == second[term] else 1.0) * values[term] * weight


@compiled
def factor(factors: Factors, diagonal: FloatArray, negatives: int) -> bool:
    """Factor the system plus `diagonal` as L·D·L'; return whether D has that many negatives."""
    system, lower, pivots, line = factors.system, factors.lower, factors.pivots, factors.line
    row_starts, columns, slots = factors.by_row
    starts, rows = factors.by_column
    for row in range(len(pivots)):
        for entry in range(row_starts[row], row_starts[row + 1]):
            line[columns[entry]] = system[slots[entry]]
        pivot = system[len(lower) + row] + diagonal[factors.order[row]]
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, slot = columns[entry], slots[entry]
            value = line[column]
            for above in range(np.uint64(starts[column]), np.uint64(slot)):
                line[rows[above]] -= lower[above] * value
            lower[slot] = value / pivots[column]
            pivot -= value * lower[slot]
        pivots[row] = pivot
        if pivot < 0:
            negatives -= 1
        if negatives < 0 or not 0 < abs(pivot) < np.inf:
            return False
    return negatives == 0


@compiled
def solve(factors: Factors, vector: FloatArray) -> None:
    """Replace a right-hand side by its solution."""
    lower, line, order = factors.lower, factors.line, factors.order
    starts, rows = factors.by_column
    for row in range(len(line)):
        line[row] = vector[order[row]]
    for column in range(len(line)):
        value = line[column]
        for slot in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            line[rows[slot]] -= lower[slot] * value
    for column in range(len(line) - 1, -1, -1):
        value = line[column] / factors.pivots[column]
        for slot in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            value -= lower[slot] * line[rows[slot]]
        line[column] = vector[order[column]] = value


@compiled
def stage(model: Model, factors: Factors, at: Iterate, scratch: Scratch, steps: int) -> int:
    """Take Newton steps until they promise little, and return how that ended."""
    size, count, numbers, step = len(at.point), len(at.penalty), at.numbers, scratch.step
    barrier = numbers[BARRIER]
    keep = min(0.01, max(barrier, 1e-4))
    for _ in range(steps):
        numbers[STEPS] += 1
        _set_up(model, at, scratch)
        load(model, factors.system, at.slopes, at.multipliers, numbers[WEIGHT])
        shift = numbers[SHIFT] / 4 if numbers[SHIFT] > 1e-9 else 0.0
        while True:
            for i in range(size):
                stiffness = at.lower_duals[i] / (at.point[i] - at.lower[i])
                stiffness += at.upper_duals[i] / (at.upper[i] - at.point[i])
                scratch.diagonal[i] = stiffness + (shift + 1e-10) / (at.unit[i] * at.unit[i])
            numbers[FACTORISATIONS] += 1
            if factor(factors, scratch.diagonal, count):
                break
            shift = 8 * shift if shift > 0 else max(barrier / 10, 1e-8)
            if shift > 1e14:
                return BROKEN
        numbers[SHIFT] = shift
        solve(factors, step)

        # The bend of the arc cancels what the rows' curvature adds along the step.
        rows, first, second, values, _, _, _ = model.products
        for index in range(size + count):
            scratch.bend[index] = 0.0
        for term in range(len(values)):
            scratch.bend[size + rows[term]] -= values[term] * step[first[term]] * step[second[term]]
        solve(factors, scratch.bend)
        decrease = 0.0
        for i in range(size):
            decrease -= scratch.gradient[i] * step[i]
        length = _search_arc(model, at, scratch, decrease, keep)
        _accept(at, scratch, length, keep)
        if not abs(decrease) > barrier * (1 + 0.1 * (size + count)):
            return CENTRED
    return GOING


@compiled
def _set_up(model: Model, at: Iterate, scratch: Scratch) -> None:
    """Write the merit's gradient, the right-hand side, and the diagonal for the residuals."""
    size, barrier, weight = len(at.point), at.numbers[BARRIER], at.numbers[WEIGHT]
    point, pull, gradient, step = at.point, scratch.pull, scratch.gradient, scratch.step
    for i in range(size):
        pull[i] = weight * at.linear[i] + barrier * at.drag[i]
        at.unit[i] = min(at.upper[i] - at.lower[i], max(1 + abs(point[i]), 0.7 * at.unit[i]))
    first, second, values, _ = model.objective
    for term in range(len(values)):
        pull[first[term]] += weight * values[term] * point[second[term]]
        pull[second[term]] += weight * values[term] * point[first[term]]
    for i in range(size):
        gradient[i] = (
            pull[i] - barrier / (point[i] - at.lower[i]) + barrier / (at.upper[i] - point[i])
        )
        step[i] = -gradient[i]
    for row in range(len(at.penalty)):
        floor, multiplier = -at.penalty[row] * at.is_equation[row], at.multipliers[row]
        span = at.penalty[row] - floor
        excess, slack = _split(at.residuals[row], barrier / span)
        softness = excess / max(at.penalty[row] - multiplier, 1e-14 * span)
        softness += slack / max(multiplier - floor, 1e-30 * span)
        scratch.excess[row], scratch.slack[row] = excess, slack
        scratch.diagonal[size + row] = -softness - 1e-11 * at.sizes[row] * at.sizes[row]
        scratch.estimates[row] = barrier / slack + floor
        step[size + row] = softness * (multiplier - scratch.estimates[row])
    for entry in range(len(at.slopes)):
        row, column = model.row[entry], model.column[entry]
        step[column] -= at.slopes[entry] * at.multipliers[row]
        gradient[column] += at.slopes[entry] * scratch.estimates[row]


@compiled
def _search_arc(model: Model, at: Iterate, scratch: Scratch, decrease: float, keep: float) -> float:
    """Backtrack until the merit falls at `scratch.point`; return the step's share, or zero."""
    point, trial, step, bend = at.point, scratch.point, scratch.step, scratch.bend
    barrier, length, step_size, bend_size = at.numbers[BARRIER], 1.0, 0.0, 0.0
    for i in range(len(point)):
        room = (1 - keep) * (at.upper[i] - point[i] if step[i] > 0 else point[i] - at.lower[i])
        if length * abs(step[i]) > room:
            length = room / abs(step[i])
        step_size = max(step_size, abs(step[i]) / at.unit[i])
        bend_size = max(bend_size, abs(bend[i]) / at.unit[i])
    for attempt in range(12):
        at.numbers[TRIALS] += 1
        if attempt == 3:  # The model is poor this far out, so the next step is held shorter.
            at.numbers[SHIFT] = max(30 * at.numbers[SHIFT], 1e-6)
        change, curve = 0.0, length * length if length * bend_size < step_size else 0.0
        for i in range(len(point)):
            below, above = point[i] - at.lower[i], at.upper[i] - point[i]
            move = min(
                max(length * step[i] + curve * bend[i], (keep - 1) * below), (1 - keep) * above
            )
            trial[i] = point[i] + move if at.lower[i] < point[i] + move < at.upper[i] else point[i]
            change += scratch.pull[i] * move - barrier * np.log(
                (1 + move / below) * (1 - move / above)
            )
        first, second, values, _ = model.objective
        for term in range(len(values)):
            i, j = first[term], second[term]
            change += (
                at.numbers[WEIGHT] * values[term] * (trial[i] - point[i]) * (trial[j] - point[j])
            )
        evaluate(model, trial, scratch.slopes, scratch.residuals)
        for row in range(len(at.penalty)):
            penalty, both = at.penalty[row], at.is_equation[row]
            excess, slack = _split(scratch.residuals[row], barrier / (penalty + both * penalty))
            change += penalty * (excess - scratch.excess[row] + both * (slack - scratch.slack[row]))
            change -= barrier * np.log(excess * slack / (scratch.excess[row] * scratch.slack[row]))
        if change <= 1e-14 - 1e-4 * length * decrease:
            return length
        length *= 0.5 if attempt < 2 else 0.25
    return 0.0


@compiled
def _accept(at: Iterate, scratch: Scratch, length: float, keep: float) -> None:
    """Move to the trial point. Each multiplier goes as far as its own range lets it."""
    size, barrier = len(at.point), at.numbers[BARRIER]
    for i in range(size):
        step, low, high = length * scratch.step[i], at.lower_duals[i], at.upper_duals[i]
        at.lower_duals[i] = max((barrier - low * step) / (at.point[i] - at.lower[i]), keep * low)
        at.upper_duals[i] = max((barrier + high * step) / (at.upper[i] - at.point[i]), keep * high)
        if length > 0:
            at.point[i] = scratch.point[i]
    for row in range(len(at.penalty)):
        penalty, multiplier = at.penalty[row], at.multipliers[row]
        change = max(
            scratch.step[size + row], (keep - 1) * (multiplier + penalty * at.is_equation[row])
        )
        at.multipliers[row] += min(change, (1 - keep) * (penalty - multiplier))
        if length > 0:
            at.residuals[row] = scratch.residuals[row]
    for entry in range(len(at.slopes) if length > 0 else 0):
        at.slopes[entry] = scratch.slopes[entry]


@compiled
def _split(residual: float, width: float) -> tuple[float, float]:
    """Return p and n with p − n = residual and 1/p + 1/n = 1/width, free of cancellation."""
    half = abs(residual) / 2
    smaller = width + width * width / (half + np.sqrt(half * half + width * width))
    return smaller + max(residual, 0.0), smaller - min(residual, 0.0)
