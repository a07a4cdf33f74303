"""Decomposition against the plain solver, where one block has no point or no bound."""

import numpy as np
import pyomo.environ as pyo

from pyomo_qpcuts.modeling.building import build_model
from tests.differential.checks import TIME_LIMIT, blocks_of_pairs
from tests.differential.engines import KINDS
from tests.solver.support import solve


def faults(seed):
    random = np.random.default_rng([seed, 4])
    problem = KINDS["blocks"](random)
    model = build_model(problem)
    x, kind = list(model.x.values()), seed % 3
    blocks = blocks_of_pairs(problem, x)
    if kind == 0:  # The product is at most 9, so a large side leaves the block empty.
        model.demand = pyo.Constraint(expr=x[0] * x[1] >= int(random.integers(2, 10)))
    else:
        model.sold = pyo.Var(domain=pyo.NonNegativeReals)
        model.least = pyo.Constraint(expr=model.sold >= x[0] * x[1])
        model.objective.expr -= model.sold
        blocks[0].append(model.sold)
    if kind == 2:  # Only the master bounds the block.
        model.market = pyo.Constraint(expr=model.sold + x[2] <= 5)
    options = {"time_limit": TIME_LIMIT}
    plain, split = solve(model, **options), solve(model, "qpcuts.dw", blocks=blocks, **options)
    statuses = plain.extra_info.status, split.extra_info.status
    if statuses[0] != statuses[1]:
        return [f"the solvers end with {statuses}"]
    values = plain.incumbent_objective, split.incumbent_objective
    if statuses[0] == "optimal" and not np.isclose(*values, rtol=2e-4, atol=1e-4):
        return [f"the optima are {values}"]
    return []
