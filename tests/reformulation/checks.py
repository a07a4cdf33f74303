"""One random case against enumeration and SCIP."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from tests.reformulation.cases import grid, pyomo_model, random_case, scip_points, values_at

_SAMPLED_POINTS = 20
_AT_A_POLE = 1e12
"""SCIP reaches such values only by using its tolerance to stand beside a zero denominator."""


def outcome_of(seed, seconds=5):
    """Return the status or "refused", and a line for each fault."""
    case = random_case(seed)
    model, points = pyomo_model(case), grid(case)
    values = values_at(case, points, 1e-12)
    try:
        faults = _lost_points(
            case, model, points[:, np.isfinite(values)], values[np.isfinite(values)]
        )
        if seed % 3 == 0:
            pyo.TransformationFactory("qpcuts.quadratize").apply_to(model, equations=seed % 2)
            extract(model)
    except ModelError as error:
        if "denominator" in str(error) or "division by zero" in str(error):
            return "refused", []
        raise
    results = SolverFactory("qpcuts").solve(
        model, time_limit=seconds, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    status, sign = results.extra_info.status, -1 if case.maximize else 1
    best = values.min()
    if not all(case.integer):
        found = values_at(case, scip_points(case), 1e-7)
        best = found[abs(found) < _AT_A_POLE].min(initial=best)
    if sign * results.objective_bound > best + 1e-4 * max(1, abs(best)):
        faults.append(f"{status}: the bound {results.objective_bound} cuts off {sign * best}")
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
        # A transformed model is solved as it stands, so its terms hold less exactly.
        faults += _false_point(case, model, results, 1e-3 if seed % 3 == 0 else 2e-6)
    elif status == "unbounded":
        faults.append("called unbounded")
    return status, [f"seed {seed}: {fault}" for fault in faults]


def _lost_points(case, model, points, values):
    """Feasible points must stay feasible in the quadratic problem, with the same value."""
    source, faults = SolverInput(model), []
    if case.structure == "disjunction":
        return faults
    problem = source.extraction.problem
    for at in np.unique(
        np.linspace(0, len(values) - 1, min(len(values), _SAMPLED_POINTS), dtype=int)
    ):
        model.x.set_values(dict(enumerate(points[:, at].tolist())), skip_validation=True)
        if case.goal_as_variable:
            model.level.value = -values[at] if case.maximize else values[at]
        point = source.start()
        if not (
            problem.is_feasible(point) and np.isclose(problem.objective_value(point), values[at])
        ):
            faults.append(f"the point {points[:, at]} is lost")
    return faults[:1]


def _false_point(case, model, results, tolerance):
    point = np.array([[model.x[at].value or 0.0] for at in model.x])
    if not all(case.integer):
        # A root's argument may be negative by the tolerance, so look close by as well.
        nearby = np.random.default_rng(0).uniform(-1, 1, (len(point), 200)) * tolerance
        nearby *= np.logspace(-10, 0, 200) * ~np.array(case.integer)[:, None]
        point = np.hstack([point, point + nearby])
    values = values_at(case, point, tolerance) * (-1 if case.maximize else 1)
    claimed = results.incumbent_objective
    if np.isinf(values).all():
        return [f"the point {point[:, 0]} is infeasible"]
    if abs(values - claimed).min() > 5 * tolerance * max(1, abs(claimed)):
        return [f"the point {point[:, 0]} is worth {values[0]}, not {claimed}"]
    return []
