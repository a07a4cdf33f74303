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

from pyomo_qpcuts.engines.knapsack.steps import take_steps
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack

LIMIT_SCALE = 0.5
"""The mean coefficient of a limit, beside the 1 in the rows of a pair."""

_LEAST_UNIT = 1e-100
_LEAST_SHARE = 1e-12
"""Profits that are left count as at least this share of the first, or multipliers overflow."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values and multipliers of the relaxation."""

    values: FloatArray
    """How much of each item is taken."""
    prices: FloatArray
    """The multipliers of the limits, by factor (zᵢ, then 1 − zᵢ), limit and item."""
    pairs: np.ndarray
    """Four rows, Z and its three multipliers, with columns in the order of `triu_indices`."""
    unit: float
    """What the multipliers in `pairs` count in, so that single precision has the range for them."""

    @classmethod
    def start(cls, knapsack: QuadraticKnapsack) -> "Iterate":
        """Return equal shares of all items, and no multipliers."""
        size = knapsack.size
        share = np.clip(knapsack.capacity / (knapsack.weights.sum() or 1.0), 0.0, 1.0)
        pairs = np.zeros((4, size * (size - 1) // 2), np.float32)
        pairs[0] = share**2
        unit = max(_mean_profit(knapsack), _LEAST_UNIT)
        return cls(np.full(size, share), np.zeros((2, 2, size)), pairs, unit)

    def restricted(self, free: BoolArray) -> "Iterate":
        """Return the part for the `free` items, which inherit what the others' prices add up to."""
        if_taken, if_left = self.prices
        left_over = if_taken @ (self.values * ~free) + if_left @ ((1 - self.values) * ~free)
        prices = self.prices.compress(free, 2) + left_over[:, None] / max(free.sum(), 1)
        return Iterate(self.values[free], prices, _pairs_among(self.pairs, free), self.unit)

    def improved(self, knapsack: QuadraticKnapsack, steps: int) -> "Iterate":
        """Return the iterate after some steps that are anchored at this one."""
        usage, sides = knapsack.limits
        scale = LIMIT_SCALE / np.array([[knapsack.weights.mean() or 1.0], [1.0]])
        mean_profit = max(_mean_profit(knapsack), _LEAST_SHARE * self.unit)
        values, prices, pairs = take_steps(
            (knapsack.profits, knapsack.pair_profits, usage * scale, sides * scale[:, 0]),
            (self.values, self.prices / (scale * mean_profit), self.pairs),
            1 / mean_profit,
            self.unit / mean_profit,
            steps,
        )
        # A bound needs prices that are not negative, however the steps have rounded.
        return Iterate(values, np.maximum(prices, 0.0) * (scale * mean_profit), pairs, self.unit)


def _mean_profit(knapsack: QuadraticKnapsack) -> float:
    total = np.abs(knapsack.pair_profits).sum() + np.abs(knapsack.profits).sum()
    return float(total) / max(knapsack.size, 1) ** 2


@compiled
def _pairs_among(pairs: np.ndarray, free: BoolArray) -> np.ndarray:
    size = free.sum()
    kept = np.empty((4, size * (size - 1) // 2), pairs.dtype)
    old = new = 0
    for i in range(len(free)):
        for j in range(i + 1, len(free) if free[i] else 0):
            if free[j]:
                for field in range(4):
                    kept[field, new] = pairs[field, old + j - i - 1]
                new += 1
        old += len(free) - i - 1
    return kept
