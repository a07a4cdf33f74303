"""Finding covers, and extending and lifting their inequalities.

A cover C is a set of items that do not fit together, so at most |C| − 1 of them are taken.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

GRID = 250
"""Dynamic programming counts what is missing of each item in this many steps."""

_WHOLE = 1 - 1e-3
_COEFFICIENTS_PER_ITEM = 16


def covers(values: FloatArray, weights: FloatArray, capacity: float) -> list[BoolArray]:
    """Return distinct minimal covers of which `values` takes much."""
    # Light items first gives the bound on the number of items, once it is extended.
    preferences = (
        (values - 1) / weights,
        values,
        -weights,
        np.where(values > 0.01, -weights, -np.inf),
    )
    orders = [_nearest_cover_first(values, weights, capacity)]
    orders += [np.argsort(-preference, kind="stable") for preference in preferences]
    found = [_minimal_cover(order, weights, capacity) for order in orders]
    return list({cover.tobytes(): cover for cover in found if cover.any()}.values())


def extension(cover: BoolArray, weights: FloatArray) -> BoolArray:
    """Return the cover with every item that is as heavy as its heaviest."""
    return cover | (weights >= weights[cover].max())


def lifted_cover(
    cover: BoolArray, values: FloatArray, weights: FloatArray, capacity: float
) -> tuple[FloatArray, float]:
    """Return the coefficients and the side of the lifted inequality (Algorithm 2).

    Items are lifted in order of falling value, and of rising weight among equals.
    """
    return _lift(cover, np.zeros_like(cover), np.lexsort((weights, -values)), weights, capacity)


def lifted_covers(
    values: FloatArray, weights: FloatArray, capacity: float
) -> list[tuple[FloatArray, float]]:
    """Return lifted cover inequalities that `values` is likely to violate, the best first."""
    order, nothing = np.lexsort((weights, -values)), np.zeros(len(values), dtype=bool)
    found = []
    for cover in covers(values, weights, capacity):
        found.append(_lift(cover, nothing, order, weights, capacity))
        packed = cover & (values > _WHOLE)
        if packed.any() and weights @ packed <= capacity:
            found.append(_lift(cover & ~packed, packed, order, weights, capacity))
    return sorted(found, key=lambda cut: (cut[1] - cut[0] @ values) / np.sqrt(cut[0] @ cut[0]))


@compiled
def _nearest_cover_first(values: FloatArray, weights: FloatArray, capacity: float) -> IntArray:
    """Return the cover with the least Σ (1 − value) on the grid, if that is under 1; else none."""
    size = len(values)
    heaviest = np.zeros((size + 1, GRID))
    for item in range(size):
        cost = int((1 - values[item]) * GRID + 0.5)
        for budget in range(GRID):
            heaviest[item + 1, budget] = heaviest[item, budget]
        for budget in range(cost, GRID):
            with_item = heaviest[item, budget - cost] + weights[item]
            heaviest[item + 1, budget] = max(heaviest[item, budget], with_item)
    budget = 0
    while budget < GRID and heaviest[size, budget] <= capacity:
        budget += 1
    chosen, count = np.empty(size, np.int64), 0
    for item in range(size - 1, -1, -1):
        if budget < GRID and heaviest[item + 1, budget] > heaviest[item, budget]:
            chosen[count] = item
            count += 1
            budget -= int((1 - values[item]) * GRID + 0.5)
    return chosen[:count]


@compiled
def _minimal_cover(order: IntArray, weights: FloatArray, capacity: float) -> BoolArray:
    """Take items in order until they overflow, then drop those not needed; none if all fit."""
    cover = np.zeros(len(weights), np.bool_)
    total, count = 0.0, 0
    while count < len(order) and total <= capacity:
        total += weights[order[count]]
        count += 1
    for place in range(count - 1 if total > capacity else -1, -1, -1):
        item = order[place]
        if total - weights[item] > capacity:
            total -= weights[item]
        else:
            cover[item] = True
    return cover


@compiled
def _lift(
    cover: BoolArray, packed: BoolArray, order: IntArray, weights: FloatArray, capacity: float
) -> tuple[FloatArray, float]:
    """Lift a cover of the room that the `packed` items leave, one item at a time.

    Items that fit beside the packed ones are lifted up, then the packed ones down, then the rest
    up (Gu, Nemhauser and Savelsbergh). `lightest[p]` is the least weight at which the left side
    reaches p, so any weights will do. If the table overflows the result is the plain cover.
    """
    size = len(weights)
    coefficients = np.zeros(size)
    lightest = np.full(_COEFFICIENTS_PER_ITEM * size + 1, np.inf)
    lightest[0] = 0.0
    room, side, top = capacity, -1, 0
    done = np.zeros(size, np.bool_)
    for item in range(size):
        room -= weights[item] * packed[item]
        side += cover[item]
    for stage in range(4):
        for item in order:
            up = not packed[item] and (stage == 3 or (stage == 1 and weights[item] <= room))
            if done[item]:
                continue
            if stage == 0 and cover[item]:
                gain = 1
            elif stage == 2 and packed[item]:
                room += weights[item]
                gain = max(0, _reach(lightest, top, room) - side)
                side += gain
            elif up:
                gain = side - _reach(lightest, top, room - weights[item])
            else:
                continue
            if top + gain >= len(lightest):
                plain = (cover | packed).astype(np.float64)
                return plain, plain.sum() - 1
            done[item], coefficients[item] = True, gain
            top += gain
            for level in range(top if gain else 0, 0, -1):
                with_item = lightest[max(level - gain, 0)] + weights[item]
                lightest[level] = min(lightest[level], with_item)
    return coefficients, float(side)


@compiled
def _reach(lightest: FloatArray, top: int, room: float) -> int:
    """Return the largest left side within `room`; −1 if the room is negative."""
    while top >= 0 and lightest[top] > room:
        top -= 1
    return top
