"""A first-order method for the linear relaxation of a quadratic knapsack.

Two limits a·z ≤ b hold: on the weight, and on the number of items that can fit. With Z standing
for zz', the relaxation has these rows, each with a multiplier:

    Zᵢⱼ ≤ zᵢ,   Zᵢⱼ ≤ zⱼ,   zᵢ + zⱼ − Zᵢⱼ ≤ 1           for each pair i < j
    zᵢ (b − a·z) ≥ 0,   (1 − zᵢ)(b − a·z) ≥ 0           for each item and limit, linearised

The method is the primal-dual hybrid gradient with diagonal steps, reflected and anchored in the
manner of Halpern. It only proposes multipliers: no bound rests on its convergence.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack

LIMIT_SCALE = 0.5
"""The mean coefficient of a limit, beside the 1 in the rows of a pair."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values and multipliers of the relaxation."""

    values: FloatArray
    """How much of each item is taken."""
    prices: FloatArray
    """The multipliers of the limits, by factor (zᵢ, then 1 − zᵢ), limit and item."""
    pairs: FloatArray
    """Four rows, Z and its three multipliers, with columns in the order of `triu_indices`."""

    @classmethod
    def start(cls, knapsack: QuadraticKnapsack) -> "Iterate":
        """Return equal shares of all items, and no multipliers."""
        size = knapsack.size
        share = np.clip(knapsack.capacity / (knapsack.weights.sum() or 1.0), 0.0, 1.0)
        pairs = np.zeros((4, size * (size - 1) // 2))
        pairs[0] = share**2
        return cls(np.full(size, share), np.zeros((2, 2, size)), pairs)

    def restricted(self, free: BoolArray) -> "Iterate":
        """Return the part for the `free` items, which inherit what the others' prices add up to."""
        if_taken, if_left = self.prices
        left_over = if_taken @ (self.values * ~free) + if_left @ ((1 - self.values) * ~free)
        prices = self.prices.compress(free, 2) + left_over[:, None] / max(free.sum(), 1)
        return Iterate(self.values[free], prices, self.pairs.compress(_pairs_among(free), 1))

    def improved(self, knapsack: QuadraticKnapsack, steps: int) -> "Iterate":
        """Return the iterate after some steps that are anchored at this one."""
        usage, sides = knapsack.limits
        scale = LIMIT_SCALE / np.array([[knapsack.weights.mean() or 1.0], [1.0]])
        total_profit = np.abs(knapsack.pair_profits).sum() + np.abs(knapsack.profits).sum()
        balance = total_profit / knapsack.size**2 or 1.0
        values, prices, pairs = _run(
            (knapsack.profits, knapsack.pair_profits, usage * scale, sides * scale[:, 0]),
            (self.values, self.prices / scale, self.pairs),
            balance,
            steps,
        )
        return Iterate(values, prices * scale, pairs)


_Data = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
_Arrays = tuple[FloatArray, FloatArray, FloatArray]
_Mix = tuple[float, float, float]


@compiled
def _pairs_among(free: BoolArray) -> BoolArray:
    kept = np.empty(len(free) * (len(free) - 1) // 2, np.bool_)
    pair = 0
    for i in range(len(free)):
        for j in range(i + 1, len(free)):
            kept[pair] = free[i] and free[j]
            pair += 1
    return kept


@compiled
def _run(data: _Data, start: _Arrays, balance: float, steps: int) -> _Arrays:
    """`balance` is the size of the multipliers over that of the values."""
    profits, pair_profits, usage, sides = data
    values, prices, pairs = start[0].copy(), start[1].copy(), start[2].copy()
    size = len(values)
    ahead, both, pull = np.zeros(size), np.zeros(size), np.zeros(size)
    slopes, loads = np.zeros((2, size)), np.zeros((2, size))
    k = 0
    for i in range(size):
        for j in range(i + 1, size):
            pull[i] += pairs[1, k] - pairs[3, k]
            pull[j] += pairs[2, k] - pairs[3, k]
            k += 1
    for step in range(steps):
        # The last step is a plain one, which leaves no multiplier negative.
        keep = (step + 1) / (step + 2)
        mix = (2 * keep, -keep, 1 - keep) if step < steps - 1 else (1.0, 0.0, 0.0)
        left = (prices[1, 0].sum(), prices[1, 1].sum())
        for i in range(size):
            gain, stiffness = profits[i] + pull[i], 2.0 * size
            for r in range(2):
                slopes[r, i] = prices[0, r, i] - prices[1, r, i]
                gain += slopes[r, i] * (sides[r] - usage[r, i]) - left[r] * usage[r, i]
                stiffness += 2 * sides[r] + size * usage[r, i]
                loads[r, i] = 0.0
            moved = min(1.0, max(0.0, values[i] + gain / (balance * stiffness)))
            ahead[i], pull[i] = 2 * moved - values[i], 0.0
            values[i] = _mixed(mix, moved, values[i], start[0][i])
        _move_pairs(
            pair_profits, usage, slopes, ahead, both, pairs, start[2], pull, loads, balance, mix
        )
        _move_prices(usage, sides, ahead, loads, prices, start[1], balance, mix)
    return values, prices, pairs


@compiled
def _mixed(mix: _Mix, moved: float, old: float, anchor: float) -> float:
    return mix[0] * moved + mix[1] * old + mix[2] * anchor


@compiled
def _move_prices(
    usage: FloatArray,
    sides: FloatArray,
    ahead: FloatArray,
    loads: FloatArray,
    prices: FloatArray,
    anchor: FloatArray,
    balance: float,
    mix: _Mix,
) -> None:
    for r in range(2):
        total, overrun = 0.0, -sides[r]
        for i in range(len(ahead)):
            total += usage[r, i]
            overrun += usage[r, i] * ahead[i]
        for factor in range(2):
            rate = balance / max((1 + factor) * total + sides[r], 1.0)
            for i in range(len(ahead)):
                if_taken = loads[r, i] - (sides[r] - usage[r, i]) * ahead[i]
                excess = overrun - if_taken if factor else if_taken
                old = prices[factor, r, i]
                prices[factor, r, i] = _mixed(
                    mix, max(0.0, old + rate * excess), old, anchor[factor, r, i]
                )


@compiled
def _move_pairs(
    pair_profits: FloatArray,
    usage: FloatArray,
    slopes: FloatArray,
    ahead: FloatArray,
    both: FloatArray,
    pairs: FloatArray,
    anchor: FloatArray,
    pull: FloatArray,
    loads: FloatArray,
    balance: float,
    mix: _Mix,
) -> None:
    """Move Z and its multipliers, and add up what they give each item in `pull` and `loads`.

    Short loops over unsigned indices are what lets the compiler use vector instructions.
    """
    size, offset = len(ahead), 0
    unit = usage[1, 0]
    for i in range(size - 1):
        weight, slope, own = usage[0, i], slopes[0, i], slopes[1, i]
        count, value = size - 1 - i, ahead[i]
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            price = slope * usage[0, j] + slopes[0, j] * weight + unit * (own + slopes[1, j])
            gain = pair_profits[i, j] - price - pairs[1, k] - pairs[2, k] + pairs[3, k]
            both[j] = gain / (balance * (3 + 4 * unit + 2 * (weight + usage[0, j])))
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            old = pairs[0, k]
            moved = min(1.0, max(0.0, old + both[j]))
            both[j], pairs[0, k] = 2 * moved - old, _mixed(mix, moved, old, anchor[0, k])
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            moved = max(0.0, pairs[1, k] + balance / 2 * (both[j] - value))
            pairs[1, k] = _mixed(mix, moved, pairs[1, k], anchor[1, k])
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            moved = max(0.0, pairs[2, k] + balance / 2 * (both[j] - ahead[j]))
            pairs[2, k] = _mixed(mix, moved, pairs[2, k], anchor[2, k])
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            moved = max(0.0, pairs[3, k] + balance / 3 * (value + ahead[j] - both[j] - 1))
            pairs[3, k] = _mixed(mix, moved, pairs[3, k], anchor[3, k])
        own_pull = own_weight = own_count = 0.0
        for t in range(count):
            j, k = np.uint64(i + 1 + t), np.uint64(offset + t)
            share = both[j]
            own_pull += pairs[1, k] - pairs[3, k]
            own_weight += usage[0, j] * share
            own_count += share
            pull[j] += pairs[2, k] - pairs[3, k]
            loads[0, j] += weight * share
            loads[1, j] += unit * share
        pull[i] += own_pull
        loads[0, i] += own_weight
        loads[1, i] += unit * own_count
        offset += count
