"""The steps of the method in `multipliers`, on data whose profits have the mean size 1.

Nearly all work is on the pairs. They are kept in single precision, in tiles of one item with
`_WIDTH` others: a loop of known length over one array is what compiles to vector instructions.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled_loosely

_WIDTH = 32
# Where a tile of pairs has each field. The first four have their anchors `_ANCHOR` further on.
_BOTH, _UNDER_FIRST, _UNDER_SECOND, _OVER_SUM, _ANCHOR = range(0, 5 * _WIDTH, _WIDTH)
_PROFIT, _RATE, _PAIR_FIELDS = range(8 * _WIDTH, 11 * _WIDTH, _WIDTH)
# Where a tile of items has what the pairs read, and what they add up.
_WEIGHT, _SLOPE, _COUNT_PRICE, _AHEAD, _PULL, _LOAD, _COUNT, _ITEM_FIELDS = range(
    0, 8 * _WIDTH, _WIDTH
)

_Data = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
_Arrays = tuple[FloatArray, FloatArray, np.ndarray]
_Number = float | np.float32
_Mix = tuple[_Number, _Number, _Number]


@compiled_loosely
def take_steps(
    data: _Data, start: _Arrays, profit_scale: float, pair_scale: float, steps: int
) -> _Arrays:
    """Return the values, prices and pairs after some steps that are anchored at `start`.

    The scales bring the profits, and the multipliers of the pairs, to the size of the values.
    """
    profits, pair_profits, usage, sides = data
    values, prices = start[0].copy(), start[1].copy()
    size, unit = len(values), usage[1, 0]
    ahead, loads = np.zeros(size), np.zeros((2, size))
    items = np.zeros((-(-size // _WIDTH), _ITEM_FIELDS), np.float32)
    tiles = _tiled(start[2], pair_scale, pair_profits, profit_scale, usage, items)
    for step in range(steps):
        # The last step is a plain one, which leaves no multiplier negative.
        keep = (step + 1) / (step + 2)
        mix = (2 * keep, -keep, 1 - keep) if step < steps - 1 else (1.0, 0.0, 0.0)
        left = (prices[1, 0].sum(), prices[1, 1].sum())
        for i in range(size):
            tile, t = divmod(i, _WIDTH)
            gain, stiffness = profits[i] * profit_scale + items[tile, _PULL + t], 2.0 * size
            slopes = (prices[0, 0, i] - prices[1, 0, i], prices[0, 1, i] - prices[1, 1, i])
            for r in range(2):
                gain += slopes[r] * (sides[r] - usage[r, i]) - left[r] * usage[r, i]
                stiffness += 2 * sides[r] + size * usage[r, i]
            moved = min(1.0, max(0.0, values[i] + gain / stiffness))
            items[tile, _AHEAD + t] = ahead[i] = 2 * moved - values[i]
            items[tile, _SLOPE + t], items[tile, _COUNT_PRICE + t] = slopes[0], unit * slopes[1]
            items[tile, _PULL + t] = items[tile, _LOAD + t] = items[tile, _COUNT + t] = 0.0
            values[i] = _mixed(mix, moved, values[i], start[0][i])
        _move_pairs(tiles, items, size, mix)
        for i in range(size):
            tile, t = divmod(i, _WIDTH)
            loads[0, i], loads[1, i] = items[tile, _LOAD + t], unit * items[tile, _COUNT + t]
        _move_prices(usage, sides, ahead, loads, prices, start[1], mix)
    return values, prices, _untiled(tiles, size, 1 / pair_scale)


@compiled_loosely
def _mixed(mix: _Mix, moved: _Number, old: _Number, anchor: _Number) -> _Number:
    return mix[0] * moved + mix[1] * old + mix[2] * anchor


@compiled_loosely
def _move_prices(
    usage: FloatArray,
    sides: FloatArray,
    ahead: FloatArray,
    loads: FloatArray,
    prices: FloatArray,
    anchor: FloatArray,
    mix: _Mix,
) -> None:
    for r in range(2):
        total, overrun = 0.0, -sides[r]
        for i in range(len(ahead)):
            total += usage[r, i]
            overrun += usage[r, i] * ahead[i]
        for factor in range(2):
            rate = 1 / max((1 + factor) * total + sides[r], 1.0)
            for i in range(len(ahead)):
                if_taken = loads[r, i] - (sides[r] - usage[r, i]) * ahead[i]
                excess = overrun - if_taken if factor else if_taken
                old = prices[factor, r, i]
                prices[factor, r, i] = _mixed(
                    mix, max(0.0, old + rate * excess), old, anchor[factor, r, i]
                )


@compiled_loosely
def _move_pairs(tiles: np.ndarray, items: np.ndarray, size: int, mix: _Mix) -> None:
    """Move Z and its multipliers, and add up what they give each item."""
    zero, one, half, third = np.float32(0), np.float32(1), np.float32(1 / 2), np.float32(1 / 3)
    shares = np.float32(mix[0]), np.float32(mix[1]), np.float32(mix[2])
    count = 0
    for i in range(size - 1):
        own, place = divmod(i, _WIDTH)
        weight, slope = items[own, _WEIGHT + place], items[own, _SLOPE + place]
        count_price, value = items[own, _COUNT_PRICE + place], items[own, _AHEAD + place]
        pull = load = partners = zero
        for other in range((i + 1) // _WIDTH, len(items)):
            pair, item = tiles[count], items[other]
            count += 1
            for t in range(_WIDTH):
                old, over = pair[_BOTH + t], pair[_OVER_SUM + t]
                first, second = pair[_UNDER_FIRST + t], pair[_UNDER_SECOND + t]
                price = slope * item[_WEIGHT + t] + item[_SLOPE + t] * weight
                price += count_price + item[_COUNT_PRICE + t] + first + second - over
                moved = min(one, max(zero, old + (pair[_PROFIT + t] - price) * pair[_RATE + t]))
                pair[_BOTH + t] = _mixed(shares, moved, old, pair[_ANCHOR + _BOTH + t])
                both, exists = moved + moved - old, one if pair[_RATE + t] > zero else zero

                moved = max(zero, first + exists * half * (both - value))
                first = _mixed(shares, moved, first, pair[_ANCHOR + _UNDER_FIRST + t])
                moved = max(zero, second + exists * half * (both - item[_AHEAD + t]))
                second = _mixed(shares, moved, second, pair[_ANCHOR + _UNDER_SECOND + t])
                moved = max(zero, over + exists * third * (value + item[_AHEAD + t] - both - one))
                over = _mixed(shares, moved, over, pair[_ANCHOR + _OVER_SUM + t])
                pair[_UNDER_FIRST + t], pair[_UNDER_SECOND + t] = first, second
                pair[_OVER_SUM + t] = over

                pull += first - over
                load += item[_WEIGHT + t] * both
                partners += both
                item[_PULL + t] += second - over
                item[_LOAD + t] += weight * both
                item[_COUNT + t] += both
        items[own, _PULL + place] += pull
        items[own, _LOAD + place] += load
        items[own, _COUNT + place] += partners


@compiled_loosely
def _tiled(
    pairs: np.ndarray,
    pair_scale: float,
    pair_profits: FloatArray,
    profit_scale: float,
    usage: FloatArray,
    items: np.ndarray,
) -> np.ndarray:
    """Return the tiles of the pairs, and give `items` their weights and pull.

    A place in a tile that stands for no pair has the rate 0, and stays 0 throughout.
    """
    size, count = len(pair_profits), 0
    for i in range(size - 1):
        count += len(items) - (i + 1) // _WIDTH
    tiles = np.zeros((count, _PAIR_FIELDS), np.float32)
    k = count = 0
    for i in range(size):
        first, pull = (i + 1) // _WIDTH, 0.0
        for j in range(i + 1, size):
            other, t = j // _WIDTH, j % _WIDTH
            tile = count + other - first
            for field in range(4):
                value = pairs[field, k] * (pair_scale if field else 1.0)
                tiles[tile, field * _WIDTH + t] = tiles[tile, _ANCHOR + field * _WIDTH + t] = value
            tiles[tile, _PROFIT + t] = pair_profits[i, j] * profit_scale
            tiles[tile, _RATE + t] = 1 / (3 + 4 * usage[1, 0] + 2 * (usage[0, i] + usage[0, j]))
            pull += (pairs[1, k] - pairs[3, k]) * pair_scale
            items[other, _PULL + t] += (pairs[2, k] - pairs[3, k]) * pair_scale
            k += 1
        items[i // _WIDTH, _PULL + i % _WIDTH] += pull
        items[i // _WIDTH, _WEIGHT + i % _WIDTH] = usage[0, i]
        count += len(items) - first
    return tiles


@compiled_loosely
def _untiled(tiles: np.ndarray, size: int, pair_scale: float) -> np.ndarray:
    pairs = np.empty((4, size * (size - 1) // 2), np.float32)
    k = count = 0
    for i in range(size - 1):
        first = (i + 1) // _WIDTH
        for j in range(i + 1, size):
            tile, t = count + j // _WIDTH - first, j % _WIDTH
            for field in range(4):
                pairs[field, k] = tiles[tile, field * _WIDTH + t] * (pair_scale if field else 1.0)
            k += 1
        count += -(-size // _WIDTH) - first
    return pairs
