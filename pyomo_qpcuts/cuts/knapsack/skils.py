"""Sets of knapsack inequalities in the lifted space (41): pair up items of equal coefficient."""

import numpy as np

from pyomo_qpcuts.cuts.knapsack.covers import lifted_covers
from pyomo_qpcuts.cuts.knapsack.items import ItemCut, ItemPoint
from pyomo_qpcuts.cuts.knapsack.matching import heavy_pairs
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline


def skils_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return the inequality of lifted covers, and of the knapsack itself if its weights are whole.

    The paper has no separation problem for this family, so `exact` finds nothing more.
    """
    if exact:
        return []
    inequalities = lifted_covers(point.values, point.weights, point.capacity)
    if (point.weights == np.round(point.weights)).all():
        inequalities.append((point.weights, np.floor(point.capacity)))
    return [_paired(point, *inequality) for inequality in inequalities if not deadline.expired]


def _paired(point: ItemPoint, coefficients: FloatArray, side: float) -> ItemCut:
    """Replace α(zᵢ + zⱼ) by 2α·zᵢzⱼ; with an odd side, round all down to even (Remark 20)."""
    pairs = []
    for coefficient in np.unique(coefficients[coefficients > 0]):
        items = np.flatnonzero(coefficients == coefficient)
        alone = point.values[items] / 2 if len(items) % 2 else None
        pairs.append(items[heavy_pairs(point.both[np.ix_(items, items)], alone)])
    first, second = np.hstack(pairs)
    value = coefficients[first] * np.where(first == second, 1, 2)
    if side % 2 and (value % 2) @ point.both[first, second] < 1:
        value, side = value - value % 2, side - 1
    return ItemCut(first, second, value, side)
