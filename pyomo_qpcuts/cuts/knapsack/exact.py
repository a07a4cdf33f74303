"""The paper's exact separation problems are integer programs that choose a cover."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_qpcuts.cuts.knapsack.items import ItemPoint
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline

SECONDS = 3.0
"""The time for the programs of one family and knapsack in a round; the best so far is used."""
SOLUTIONS = 5

_CLEAR_EXCESS = 1e-5


def cheapest_covers(
    point: ItemPoint,
    cost: FloatArray,
    budget: float,
    deadline: Deadline,
    members: sp.sparray | None = None,
    rows: LinearConstraint | None = None,
) -> Iterator[BoolArray]:
    """Yield the cheapest binary choices that cost less than `budget` and keep `rows`.

    `members · choice`, by default the choice itself, must mark a cover. Each choice is excluded
    from the next program, with its supersets, by the no-good rows (35) and (38).
    """
    weights = point.weights if members is None else point.weights @ members
    scale = point.weights.max()
    overflows = LinearConstraint(weights / scale, point.capacity / scale + _CLEAR_EXCESS)
    constraints = [overflows] if rows is None else [overflows, rows]
    phase = deadline.within(SECONDS)
    for _ in range(SOLUTIONS):
        if phase.expired:
            return
        result = milp(
            cost,
            integrality=np.ones(len(cost)),
            bounds=Bounds(0, 1),
            constraints=constraints,
            options={"time_limit": phase.remaining},
        )
        spend(deadline, 5e-3 + 1e-6 * len(cost) * (10 + (result.mip_node_count or 0)))
        if result.x is None or result.fun >= budget:
            return
        choice = result.x > 0.5
        if weights @ choice > point.capacity:
            yield choice
        constraints.append(LinearConstraint(1.0 * choice, ub=choice.sum() - 1))


def incidence(first: IntArray, second: IntArray, size: int) -> sp.csr_array:
    """Return a column for each pair that marks its items; an item paired with itself once."""
    identity = sp.eye_array(size, format="csr")
    return identity[:, first].maximum(identity[:, second])
