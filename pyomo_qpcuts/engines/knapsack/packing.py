"""Good packings: fill the knapsack in a given order, then exchange items."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack

_MOVES = 100
"""Keeps one call short whatever the size."""


def pack(knapsack: QuadraticKnapsack, preference: FloatArray) -> BoolArray:
    """Take the items that fit in order of falling preference, and improve by local search.

    The capacity must not be negative.
    """
    order = np.argsort(-preference, kind="stable")
    return _pack(
        knapsack.profits, knapsack.pair_profits, knapsack.weights, knapsack.capacity, order
    )


@compiled
def _pack(
    profits: FloatArray, pair_profits: FloatArray, weights: FloatArray, room: float, order: IntArray
) -> BoolArray:
    taken = np.zeros(len(weights), np.bool_)
    gains = profits.copy()
    for item in order:
        if weights[item] <= room:
            room -= _flip(item, taken, gains, pair_profits) * weights[item]
    for _ in range(_MOVES):
        leaving, entering = _best_move(taken, gains, pair_profits, weights, room)
        if leaving < 0 and entering < 0:
            break
        for item in (leaving, entering):
            if item >= 0:
                room -= _flip(item, taken, gains, pair_profits) * weights[item]
    return taken


@compiled
def _flip(item: int, taken: BoolArray, gains: FloatArray, pair_profits: FloatArray) -> float:
    change = -1.0 if taken[item] else 1.0
    taken[item] = not taken[item]
    for other in range(len(gains)):
        gains[other] += change * pair_profits[item, other]
    return change


@compiled
def _best_move(
    taken: BoolArray, gains: FloatArray, pair_profits: FloatArray, weights: FloatArray, room: float
) -> tuple[int, int]:
    """Return the item to drop and the item to add that gain most; −1 stands for none."""
    best, leaving, entering = 0.0, -1, -1
    for item in range(len(gains)):
        if not taken[item]:
            if weights[item] <= room and gains[item] > best:
                best, leaving, entering = gains[item], -1, item
            continue
        if -gains[item] > best:
            best, leaving, entering = -gains[item], item, -1
        for other in range(len(gains)):
            gain = gains[other] - gains[item] - pair_profits[item, other]
            if gain > best and not taken[other] and weights[other] <= room + weights[item]:
                best, leaving, entering = gain, item, other
    return leaving, entering
