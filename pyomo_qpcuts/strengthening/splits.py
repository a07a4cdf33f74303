"""Disjunctive cuts on the objective, from the cones on both sides of a binary.

If the conic bound is L₀ with z = 0 and L₁ with z = 1, every point has an objective of at least
L₀·(1 − z) + L₁·z. Gomory's cuts gain little beside cones, since an LP knows only a tangent of each.
"""

import numpy as np

from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.conic_rows import ConicProgram
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones

FAMILY = "splits"
MOST_SPLITS = 4
"""Each row is as dense as the objective."""
_FRACTIONAL = 0.05


def with_split_rows(relaxation: Relaxation, cones: LiftedCones, budget: Budget) -> Relaxation:
    """Add a row for each of the most fractional binaries. The bound is that of the best row."""
    lifted, program = relaxation.lifted, ConicProgram(relaxation, cones)
    if (whole := program.proved(budget)) is None:
        return relaxation
    values, linear = whole.point[: lifted.size], program.linear
    distance = np.minimum(values, 1 - values) * lifted.problem.binary
    chosen = np.argsort(-distance, kind="stable")[:MOST_SPLITS]
    for variable in chosen[distance[chosen] > _FRACTIONAL]:
        is_fixed, bounds = np.arange(linear.size) == variable, []
        for value in (0.0, 1.0):
            box = (np.where(is_fixed, value, side) for side in (linear.lower, linear.upper))
            found = None if budget.expired else program.proved(budget, linear.with_bounds(*box))
            bounds.append(max(found.bound if found else -np.inf, relaxation.bound))
        if np.isfinite(bounds).all() and max(bounds) > relaxation.bound:
            row, constant = lifted.cost.copy(), lifted.problem.constant
            margin = CANCELLATION * (np.abs(bounds).sum() + abs(constant) + abs(row[variable]))
            row[variable] -= bounds[1] - bounds[0]
            rows = Rows.of(row[None], bounds[0] - constant - margin)
            relaxation = relaxation.with_rows(FAMILY, rows).proving(min(bounds) - 2 * margin)
    return relaxation
