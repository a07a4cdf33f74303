"""Cover inequalities in the lifted space (34): at most β items make at most β(β − 1)/2 pairs."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from pyomo_qpcuts.cuts.knapsack.covers import covers, lifted_cover
from pyomo_qpcuts.cuts.knapsack.exact import cheapest_covers, incidence
from pyomo_qpcuts.cuts.knapsack.items import MIN_VIOLATION, ItemCut, ItemPoint
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.numerics.deadline import Deadline

MAX_EXCHANGES = 20


def cils_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return the inequality over all pairs in the support of lifted covers."""
    if exact:
        found = _most_violated(point, deadline)
    else:
        starts = covers(point.values, point.weights, point.capacity)
        found = [*starts, *(_exchanged(point, cover) for cover in starts)]
    cuts = []
    for cover in found:
        coefficients, most = lifted_cover(cover, point.values, point.weights, point.capacity)
        items = np.flatnonzero(coefficients)
        first, second = items[np.array(np.triu_indices(len(items), 1))]
        pairs = most * (most - 1) / 2
        if point.both[first, second].sum() > pairs + MIN_VIOLATION:
            cuts.append(ItemCut(first, second, np.ones(len(first)), pairs))
    return cuts


def _exchanged(point: ItemPoint, cover: BoolArray) -> BoolArray:
    """Swap members for outsiders while the set stays a cover and its pairs gain value."""
    cover, weights = cover.copy(), point.weights
    for _ in range(MAX_EXCHANGES):
        inside, outside = np.flatnonzero(cover), np.flatnonzero(~cover)
        pull = point.both @ cover - point.values * cover
        gain = pull[outside] - pull[inside, None] - point.both[np.ix_(inside, outside)]
        gain[weights @ cover + weights[outside] - weights[inside, None] <= point.capacity] = 0.0
        if gain.max(initial=0.0) < MIN_VIOLATION:
            break
        leaving, entering = np.unravel_index(gain.argmax(), gain.shape)
        cover[inside[leaving]], cover[outside[entering]] = False, True
    return cover


def _most_violated(point: ItemPoint, deadline: Deadline) -> Iterable[BoolArray]:
    """Solve MIQP₁ as a linear program in binaries α for the items and K ≥ αᵢ + αⱼ − 1.

    With β = Σα − 1 the violation is Σα − 1 − Σ (1 − Zᵢⱼ) Kᵢⱼ.
    """
    size = len(point.values)
    first, second = np.triu_indices(size, 1)
    cost = np.append(-np.ones(size), 1 - point.both[first, second])
    forced = sp.hstack([incidence(first, second, size).T, -sp.eye_array(len(first))])
    members, rows = sp.eye_array(size, len(cost)), LinearConstraint(forced, ub=1)
    choices = cheapest_covers(point, cost, -1 - MIN_VIOLATION, deadline, members, rows)
    return [choice[:size] for choice in choices]
