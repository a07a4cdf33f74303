"""SCIP's effort as a count that no clock enters, and its settings for a short search."""

import math
from typing import Any

from pyscipopt import SCIP_PARAMSETTING, SCIP_STAGE

from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.problem.problem import Problem

_DIVES = ("feaspump", "coefdiving", "pscostdiving", "guideddiving", "conflictdiving", "fracdiving")
PLUNGE = {
    "limits/solutions": 1,
    "branching/inference/priority": 10**7,
    "separating/maxroundsroot": 0,
    **{f"heuristics/{name}/freq": -1 for name in _DIVES},
}
"""Makes a short search one for a first point: cheap nodes, and branching that implies much."""
_PIVOTS_PER_LINE = 20
_ROOT_ROUNDS = 40
"""About this many of the first LPs come with a full round of separators and heuristics."""


def work_done(model: Any, task: Task) -> float:
    """Return the rough seconds so far. The weights are a fit to runs on application models."""
    problem = task.problem
    linear = problem.size + problem.row_count + problem.matrix.nnz / 4
    products = problem.quadratic.nnz / 2 + len(problem.row_products)
    size, pivots, trials, programs, nodes = linear + products, 0, 0, 0, 0
    if model.getStage() in (SCIP_STAGE.SOLVING, SCIP_STAGE.SOLVED):
        pivots, trials = model.getNLPIterations(), model.getNStrongbranchLPIterations()
        programs, nodes = model.getNLPs(), model.getNTotalNodes()
    work = pivots * (2e-5 + 1.5e-8 * size) + programs * (1e-4 + 3e-7 * size) + 6e-4 * nodes
    if task.work_limit < math.inf:
        return work + 0.02 + 1e-5 * linear + 4e-5 * products + 7e-8 * trials * size
    work += 4e-7 * size * (trials + programs + nodes) + 2e-4 * programs + 5e-4 * nodes
    work += min(programs, _ROOT_ROUNDS) * (
        1.2e-5 * size + 3e-5 * min(len(problem.row_products), 500)
    )
    return work + 3e-5 * linear + 1e-4 * min(products, 1000) + 3e-5 * products


def configure_brief(model: Any, problem: Problem) -> None:
    """Leave out the steps that pay only in a long search, or whose work is not counted."""
    # The work is looked at between LPs, and on huge numbers a single one may never end.
    pivots = _PIVOTS_PER_LINE * (problem.size + problem.row_count + len(problem.products[0]) + 50)
    model.setParams({"lp/iterlim": pivots, "lp/rootiterlim": pivots})
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    for name in _DIVES:
        model.setParams({f"heuristics/{name}/freq": 10, f"heuristics/{name}/freqofs": 0})
    model.setParams(
        {
            "branching/pscost/priority": 10**6,
            "nodeselection/restartdfs/stdpriority": 10**6,
            "separating/maxroundsroot": 5,
            "separating/maxrounds": 0,
            "separating/aggregation/freq": -1,
            "propagating/obbt/freq": -1,
            "heuristics/multistart/freq": -1,
            "heuristics/mpec/freq": -1,
            "heuristics/undercover/freq": -1,
            "heuristics/nlpdiving/freq": -1,
            "heuristics/subnlp/iterinit": 60,
            "misc/usesymmetry": 0,
            "presolving/maxrestarts": 0,
        }
    )
