"""Sets of cover inequalities in the lifted space (36): β items fill ⌊β/2⌋ disjoint pairs."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from pyomo_qpcuts.cuts.knapsack.covers import covers, lifted_cover
from pyomo_qpcuts.cuts.knapsack.exact import cheapest_covers, incidence
from pyomo_qpcuts.cuts.knapsack.items import MIN_VIOLATION, ItemCut, ItemPoint
from pyomo_qpcuts.cuts.knapsack.matching import heavy_pairs
from pyomo_qpcuts.numerics.deadline import Deadline


def scils_cuts(point: ItemPoint, exact: bool, deadline: Deadline) -> list[ItemCut]:
    """Return the inequality for a heavy matching in the support of lifted covers.

    If β is even, one item may count as a pair on its own.
    """
    if exact:
        return _most_violated(point, deadline)
    cuts = []
    for cover in covers(point.values, point.weights, point.capacity):
        coefficients, most = lifted_cover(cover, point.values, point.weights, point.capacity)
        items = np.flatnonzero(coefficients)
        alone = None if most % 2 else point.values[items]
        first, second = items[heavy_pairs(point.both[np.ix_(items, items)], alone)]
        cuts.append(ItemCut(first, second, np.ones(len(first)), most // 2))
    return cuts


def _most_violated(point: ItemPoint, deadline: Deadline) -> list[ItemCut]:
    """Solve MILP₂: disjoint pairs, at most one of them a single item, that together are a cover.

    The side is then one less than their number, so the violation is 1 − Σ (1 − Zᵢⱼ).
    """
    first, second = np.triu_indices(len(point.values))
    members = incidence(first, second, len(point.values))
    rows = LinearConstraint(sp.vstack([members, sp.csr_array([1.0 * (first == second)])]), ub=1)
    cost = 1 - point.both[first, second]
    return [
        ItemCut(first[choice], second[choice], np.ones(choice.sum()), choice.sum() - 1.0)
        for choice in cheapest_covers(point, cost, 1 - MIN_VIOLATION, deadline, members, rows)
    ]
