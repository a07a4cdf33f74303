"""The bound that multipliers prove: a plane that lies above the profit of every packing."""

import numpy as np

from pyomo_qpcuts.engines.knapsack.multipliers import Iterate
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack


def conditional_bounds(knapsack: QuadraticKnapsack, iterate: Iterate) -> FloatArray:
    """Return bounds on the profit with each item left out (row 0) and taken (row 1).

    For a limit a·z ≤ b and prices u, v ≥ 0, the term Σ (uᵢzᵢ + vᵢ(1 − zᵢ))(b − a·z) is never
    negative, so it can be added to the profit.
    """
    usage, sides = knapsack.limits
    if_taken, if_left = iterate.prices
    slopes, price = if_taken - if_left, if_left.sum(axis=1)
    profits = knapsack.profits + sides @ slopes - (slopes * usage).sum(axis=0) - price @ usage
    bounds, magnitude = _plane(
        profits, knapsack.pair_profits, usage, slopes, iterate.pairs, iterate.unit
    )
    magnitude += float(iterate.prices.sum(axis=(0, 2)) @ (sides + usage.sum(axis=1)))
    margin = ROUNDING * (knapsack.size + 1) * magnitude
    return bounds + (knapsack.constant + price @ sides + margin)


@compiled
def _plane(
    profits: FloatArray,
    pair_profits: FloatArray,
    usage: FloatArray,
    slopes: FloatArray,
    pairs: np.ndarray,
    unit: float,
) -> tuple[FloatArray, float]:
    """Bound the priced profit for each value of each item; also return the size of its terms.

    A pair's term q·zᵢ·zⱼ lies under a·zᵢ + b·zⱼ + top, and these planes add up to one. An item's
    value costs its own slack under the best corner of that plane and, for each other item, the
    least that the pair and that item must give up together.
    """
    size = len(profits)
    plane = profits.copy()
    k = 0
    for i in range(size):
        for j in range(i + 1, size):
            plane[i] += unit * (pairs[1, k] - pairs[3, k])
            plane[j] += unit * (pairs[2, k] - pairs[3, k])
            k += 1
    losses = np.zeros((2, size))
    bound = magnitude = 0.0
    k = 0
    for i in range(size):
        i_left, i_taken = max(0.0, plane[i]), max(0.0, -plane[i])
        losses[0, i] += i_left
        losses[1, i] += i_taken
        tops, terms = i_left, abs(profits[i])
        for j in range(i + 1, size):
            j_left, j_taken = max(0.0, plane[j]), max(0.0, -plane[j])
            q = pair_profits[i, j]
            for r in range(2):
                q -= slopes[r, i] * usage[r, j] + slopes[r, j] * usage[r, i]
            a, b = unit * (pairs[1, k] - pairs[3, k]), unit * (pairs[2, k] - pairs[3, k])
            top = max(0.0, -a, -b, q - a - b)
            tops += top
            terms += abs(q) + abs(a) + abs(b)
            losses[0, i] += top + min(j_left, j_taken + b)
            losses[1, i] += top + a + min(j_left, j_taken + b - q)
            losses[0, j] += top + min(i_left, i_taken + a)
            losses[1, j] += top + b + min(i_left, i_taken + a - q)
            k += 1
        bound += tops
        magnitude += terms
    return bound - losses, magnitude
