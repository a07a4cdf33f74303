"""Scaled cover inequalities (32): a lifted cover inequality times an item or its complement."""

import numpy as np

from pyomo_qpcuts.cuts.knapsack.covers import lifted_cover, lifted_covers
from pyomo_qpcuts.cuts.knapsack.exact import cheapest_covers
from pyomo_qpcuts.cuts.knapsack.items import MIN_VIOLATION, ItemCut, ItemPoint
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline

MIN_SHARE = 1e-3
"""A factor with a smaller value cannot give a cut worth having."""


def sci_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return zᵢ(α·z − β) ≤ 0 and (1 − zᵢ)(α·z − β) ≤ 0.

    The inequality α·z ≤ β need only hold where the factor is 1, so each factor has a knapsack of
    its own, without item i. The products divided by the factor are a point to separate from it.
    """
    if exact:
        return _shared_cover_cuts(point, deadline)
    cuts = []
    for item, value in enumerate(point.values.tolist()):
        others = np.arange(len(point.values)) != item
        for taken, share, products in (
            (True, value, point.both),
            (False, 1 - value, point.second_only),
        ):
            if share < MIN_SHARE or deadline.expired:
                continue
            room = point.capacity - taken * point.weights[item]
            if room < 0:
                cuts.append(ItemCut.linear(1.0 * ~others, 0.0))
                continue
            given = np.clip(products[item, others] / share, 0.0, 1.0)
            spend(deadline, 1e-4 + 4e-6 * len(given))
            for partial, side in lifted_covers(given, point.weights[others], room)[:1]:
                if share * (partial @ given - side) > MIN_VIOLATION:
                    cuts.append(_scaled(np.insert(partial, item, 0.0), side, item, taken))
    return cuts


def _shared_cover_cuts(point: ItemPoint, deadline: Deadline) -> list[ItemCut]:
    """Solve (31): the cover whose products with all the items are most violated in sum."""
    total = point.values.sum()
    cost = total - point.both.sum(axis=0)
    cuts = []
    for cover in cheapest_covers(point, cost, total - MIN_VIOLATION, deadline):
        coefficients, side = lifted_cover(cover, point.values, point.weights, point.capacity)
        violated = np.flatnonzero(point.both @ coefficients > side * point.values)
        cuts += [_scaled(coefficients, side, item, taken=True) for item in violated.tolist()]
    return cuts


def _scaled(coefficients: FloatArray, side: float, item: int, taken: bool) -> ItemCut:
    items = np.flatnonzero(coefficients)
    first, second = np.append(items, item), np.full(len(items) + 1, item)
    value = np.append(coefficients[items], -side)
    if taken:
        return ItemCut(first, second, value, 0.0)
    return ItemCut(
        np.append(first, items), np.append(second, items), np.append(-value, value[:-1]), side
    )
