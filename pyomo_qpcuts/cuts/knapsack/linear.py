"""Cover inequalities on the items alone: plain (27), extended (28) and lifted (29)."""

from collections.abc import Iterable

from pyomo_qpcuts.cuts.knapsack.covers import covers, extension, lifted_cover, lifted_covers
from pyomo_qpcuts.cuts.knapsack.exact import cheapest_covers
from pyomo_qpcuts.cuts.knapsack.items import MIN_VIOLATION, ItemCut, ItemPoint
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.numerics.deadline import Deadline


def cover_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return Σ zⱼ ≤ |C| − 1 over covers C."""
    found = _covers(point, exact, deadline)
    return [ItemCut.linear(cover.astype(float), cover.sum() - 1.0) for cover in found]


def extended_cover_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return the same with the sum over each cover's extension."""
    return [
        ItemCut.linear(extension(cover, point.weights).astype(float), cover.sum() - 1.0)
        for cover in _covers(point, exact, deadline)
    ]


def lifted_cover_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return the same with every other item lifted in."""
    knapsack = point.values, point.weights, point.capacity
    if exact:
        found = [lifted_cover(cover, *knapsack) for cover in _covers(point, exact, deadline)]
    else:
        found = lifted_covers(*knapsack)
    return [ItemCut.linear(*inequality) for inequality in found]


def _covers(point: ItemPoint, exact: bool, deadline: Deadline) -> Iterable[BoolArray]:
    if exact:
        return cheapest_covers(point, 1 - point.values, 1 - MIN_VIOLATION, deadline)
    return covers(point.values, point.weights, point.capacity)
