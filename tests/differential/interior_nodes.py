"""The tree with its nodes on Clarabel, which small models never choose, against the plain one."""

import math

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.cones import cases

ON_CLARABEL = TreeSettings(least_cones=1, simplex_work=math.inf, cones_per_integer=0)


def _mixture(seed):
    """Where integers use up a ball, the tolerance alone gives points better than any exact one."""
    return cases.mixture(seed, squared_radii=(4.5, 9.5, 40.5))


def faults(seed):
    """Return where the two disagree, on an application model in random units."""
    random = np.random.default_rng([seed, 28])
    name = "mixture" if seed % 2 else random.choice(sorted(cases.MODELS))
    problem = cases.rescaled(cases.MODELS.get(name, _mixture)(seed), seed, int(random.integers(3)))
    plain, run = (Run(problem, Limits(time_limit=10)) for _ in range(2))
    BranchAndCut(problem, plain).advance(math.inf)
    outcome = BranchAndCut(problem, run, ON_CLARABEL).advance(math.inf)
    slack = 2e-6 * max(1.0, abs(min(plain.incumbent.value, run.incumbent.value, 1e30)))
    if run.bound > plain.incumbent.value + slack or plain.bound > run.incumbent.value + slack:
        return [f"{name}: a bound cuts off the other's point"]
    is_open = getattr(outcome, "status", None) is not Status.OPTIMAL
    is_closed = plain.incumbent.point is not None and plain.incumbent.closes_gap(plain.bound)
    return [f"{name}: ended with {outcome}"] if is_open and is_closed else []
