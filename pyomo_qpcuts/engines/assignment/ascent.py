"""The first-level RLT bound on an assignment, by dual ascent on smoothed minima.

An assignment costs Σ own[a] + Σ joint[b, a] over its pairs a ≠ b. With pair a it holds exactly one
pair of every other line. So any amount may be moved from a's joint costs with a line to own[a],
and between joint[a, b] and joint[b, a], and no assignment changes its cost. Moving each line's
least entry, and solving the linear assignment problem on what a pair then owns, gives a bound.

Moving the least entries soon stalls. Here the amounts are soft minima, −T·log Σ exp(−entry/T), with
a falling temperature T, and what a pair owns beyond its share of the bound goes back to its joint
costs. The bound itself always comes from the true minima, so exp and log may be rough.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING

OVERSHOOT = 1.8
MOMENTUM = 0.4
"""Each round moves more than the soft minima ask for, and repeats a part of the last move."""
DEAD_SHARE = 0.15
"""The ascent pauses when this share of the pairs can be dropped."""


@compiled
def restrict(
    own: FloatArray, joint: FloatArray, kept: IntArray, taken: int
) -> tuple[FloatArray, FloatArray]:
    """Return the costs of the `kept` pairs, given the pair `taken` unless that is −1."""
    new_own, new_joint = np.empty(len(kept)), np.empty((len(kept), len(kept)))
    for row, pair in enumerate(kept):
        new_own[row] = own[pair] + (joint[pair, taken] + joint[taken, pair] if taken >= 0 else 0.0)
        for column in range(len(kept)):
            new_joint[row, column] = joint[pair, np.uint64(kept[column])]
    return new_own, new_joint


@compiled
def ascend(
    own: FloatArray,
    joint: FloatArray,
    lines: np.ndarray,
    steps: FloatArray,
    with_pair: FloatArray,
    cutoff: float,
    temperatures: FloatArray,
) -> tuple[IntArray, int, float]:
    """Move costs in place, one round at each temperature, or until many pairs can be dropped.

    `lines` holds each pair's item, and its place plus the number of items. `steps` holds the last
    moves, by line and pair. `with_pair` is raised to a bound on the assignments with each pair.
    Returns the pairs of a promising assignment, the rounds done, and the most that a cost moved.
    """
    size, count = len(steps) // 2, len(own)
    hard, soft = np.empty(steps.shape), np.empty(steps.shape)
    prices = soft_prices = np.zeros(2 * size)
    chosen, rounds, moved, dead = np.zeros(size, np.int64), 0, 0.0, 0
    while rounds < len(temperatures) and dead <= DEAD_SHARE * count:
        temperature, rounds = temperatures[rounds], rounds + 1
        _minima(joint, lines, size, temperature, hard, soft)
        owned = _owned(own, hard)
        if _assign(owned, lines, size, prices, chosen):
            _raise_bounds(owned, lines, prices, with_pair)
        else:
            with_pair.fill(np.inf)
        dead = 0
        for pair in range(count):
            dead += with_pair[pair] >= cutoff
        if dead == count:
            break
        if rounds == 1:  # The soft prices start from the true ones, and then go their own way.
            prices = np.zeros(2 * size)
        excess = _excess(_owned(own, soft), lines, temperature * (size - 1), soft_prices)
        for line in range(2 * size):
            back = 1 / (size - 1) if line < size else 0.0
            for pair in range(count):
                step = OVERSHOOT * (soft[line, pair] - back * excess[pair])
                steps[line, pair] = step + MOMENTUM * steps[line, pair]
        moved += _move(own, joint, lines, steps)
    return chosen, rounds, moved


@compiled
def _raise_bounds(
    owned: FloatArray, lines: np.ndarray, prices: FloatArray, with_pair: FloatArray
) -> None:
    """Use the sum of all prices plus a pair's reduced cost, which holds for any prices."""
    reduced, lowest, bound = np.empty(len(owned)), 0.0, 0.0
    for pair in range(len(owned)):
        reduced[pair] = owned[pair] - prices[lines[0, pair]] - prices[lines[1, pair]]
        lowest = min(lowest, reduced[pair])
    for price in prices:
        bound += price + lowest / 2 - ROUNDING * len(prices) * abs(price)
    for pair in range(len(owned)):
        with_pair[pair] = max(with_pair[pair], bound + reduced[pair])


@compiled
def _owned(own: FloatArray, minima: FloatArray) -> FloatArray:
    owned = np.zeros(len(own))
    for line in range(len(minima)):
        for pair in range(len(own)):
            owned[pair] += minima[line, pair]
    for pair in range(len(own)):
        owned[pair] += own[pair]
    return owned


@compiled
def _minima(
    joint: FloatArray,
    lines: np.ndarray,
    size: int,
    temperature: float,
    hard: FloatArray,
    soft: FloatArray,
) -> None:
    """Take the minima of each pair's joint costs with each item, then with each place."""
    # Loops that touch few arrays, and take no views, are the ones that numba vectorises well.
    count = len(joint)
    least = np.empty(hard.shape)
    least.fill(np.inf)
    soft.fill(0.0)
    weights, cooled = np.empty((size + 1, count)), 1 / (16 * temperature)
    end = 0
    for item in range(size):
        start = end
        while end < count and lines[0, end] == item:
            for pair in range(count):
                least[item, pair] = np.minimum(least[item, pair], joint[end, pair])
            end += 1
        for pair in range(count):
            hard[item, pair] = least[item, pair] if least[item, pair] < np.inf else 0.0
        for other in range(start, end):
            place, row = lines[1, other], other - start
            for pair in range(count):
                above = joint[other, pair] - hard[item, pair]
                least[place, pair] = np.minimum(least[place, pair], above)
            for pair in range(count):
                weight = _decay((joint[other, pair] - hard[item, pair]) * cooled)
                weights[row, pair] = weight
                soft[item, pair] += weight
        for pair in range(count):
            weights[size, pair] = 1 / (soft[item, pair] + 1e-9)
        for other in range(start, end):
            place, row = lines[1, other], other - start
            for pair in range(count):
                soft[place, pair] += weights[row, pair] * weights[size, pair]
    for line in range(2 * size):
        base = 1.0 if line < size else 0.0
        for pair in range(count):
            hard[line, pair] = least[line, pair] if least[line, pair] < np.inf else 0.0
            soft[line, pair] = base * hard[line, pair] - temperature * _rough_log(soft[line, pair])
    for pair in range(count):
        soft[lines[0, pair], pair] = soft[lines[1, pair], pair] = 0.0


@compiled
def _decay(sixteenth: float) -> float:
    """Return about exp(−16·sixteenth), in steps that vectorise."""
    power = max(1 - sixteenth, 0.0)
    power *= power
    power *= power
    power *= power
    return power * power


@compiled
def _rough_log(value: float) -> float:
    root = np.sqrt(value)
    return 4 * (root - 1) / (root + 1)


@compiled
def _excess(
    owned: FloatArray, lines: np.ndarray, temperature: float, prices: FloatArray
) -> FloatArray:
    """Move the prices so that each line's soft minimum of `owned` less prices nears 0."""
    excess, size, cooled = np.empty(len(owned)), len(prices) // 2, 1 / (16 * temperature)
    least, total = np.empty(2 * size), np.empty(2 * size)
    for pair in range(len(owned)):
        excess[pair] = owned[pair] - prices[lines[0, pair]] - prices[lines[1, pair]]
    for turn in range(4):
        line = lines[turn & 1]
        least.fill(np.inf)
        total.fill(0.0)
        for pair in range(len(owned)):
            least[line[pair]] = min(least[line[pair]], excess[pair])
        for pair in range(len(owned)):
            total[line[pair]] += _decay((excess[pair] - least[line[pair]]) * cooled)
        for each in range((turn & 1) * size, (turn & 1) * size + size):
            least[each] -= temperature * _rough_log(total[each])
            prices[each] += least[each]
        for pair in range(len(owned)):
            excess[pair] -= least[line[pair]]
    return excess


@compiled
def _move(own: FloatArray, joint: FloatArray, lines: np.ndarray, steps: FloatArray) -> float:
    """Move `steps[line, pair]` to the pair's own cost, and return the most that any moved."""
    count, items, places = len(own), lines[0], lines[1]
    for pair in range(count):
        steps[items[pair], pair] = steps[places[pair], pair] = 0.0
    mine, largest = np.empty(len(steps)), 0.0
    mirrored = np.empty(count)
    for other in range(count):
        gained = magnitude = 0.0
        for line in range(len(steps)):
            mine[line] = steps[line, other]
            gained += mine[line]
            magnitude += abs(mine[line])
        own[other] += gained
        largest = max(largest, magnitude)
        for pair in range(count):
            mirrored[pair] = mine[items[pair]] + mine[places[pair]]
        item, place = items[other], places[other]
        for pair in range(count):
            joint[other, pair] -= 0.5 * (steps[item, pair] + steps[place, pair] + mirrored[pair])
    return largest


@compiled
def _assign(
    costs: FloatArray, lines: np.ndarray, size: int, prices: FloatArray, chosen: IntArray
) -> bool:
    """Solve a linear assignment problem by shortest paths, from the places' last prices.

    Afterwards no pair costs less than the prices of its two lines. False means that no assignment
    exists. An item without pairs ends the search before a later one reads its range.
    """
    starts = np.zeros(size + 1, np.int64)
    for pair in range(len(costs)):
        starts[lines[0, pair] + 1] = pair + 1
    holder, via = np.zeros(2 * size, np.int64), np.zeros(2 * size, np.int64)
    distance, done = np.empty(2 * size), np.zeros(2 * size, np.int64)
    holder.fill(-1)
    for first in range(size):
        distance.fill(np.inf)
        done.fill(0)
        item, reach, place, prices[first] = first, 0.0, 0, 0.0
        while item >= 0:
            for pair in range(starts[item], starts[item + 1]):
                place = lines[1, pair]
                length = reach + costs[pair] - prices[item] - prices[place]
                if length < distance[place] and not done[place]:
                    distance[place], via[place] = length, pair
            reach = np.inf
            for other in range(size, 2 * size):
                if distance[other] < reach and not done[other]:
                    reach, place = distance[other], other
            if reach == np.inf:
                return False
            done[place], item = 1, holder[place]
        prices[first] = reach
        for other in range(size, 2 * size):
            if done[other] and holder[other] >= 0:
                prices[other] -= reach - distance[other]
                prices[holder[other]] += reach - distance[other]
        while item != first:
            pair = via[place]
            item = lines[0, pair]
            holder[place], place, chosen[item] = item, lines[1, chosen[item]], pair
    return True
