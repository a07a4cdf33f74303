"""Explanations and repairs of random infeasible models, judged by Gurobi."""

import math

import numpy as np

from pyomo_qpcuts import explain_infeasibility
from pyomo_qpcuts.modeling.building import build_model
from tests.differential.cases import plain_problem
from tests.oracles import gurobi_optimum


def _has_point(problem):
    """Return True, False, or None if the oracle cannot tell."""
    optimum = gurobi_optimum(problem.without_objective(), 2)
    return None if optimum is None else optimum < math.inf


def _infeasible_problem(seed):
    random = np.random.default_rng([seed, 15])
    while True:
        problem = plain_problem(random, random.choice(["linear rows", "quadratic rows", "integer"]))
        lengths = problem.row_sums(np.ones(len(problem.terms.row)))
        if problem.size > 1 and lengths.all() and _has_point(problem) is False:
            return problem


def faults(seed):
    """Return what is wrong with the explanation of one model."""
    problem = _infeasible_problem(seed)
    explanation = explain_infeasibility(build_model(problem), time_limit=10)
    members = [("row", row.index() - 1) for row in explanation.constraints]
    members += [(bound.side, bound.variable.index() - 1) for bound in explanation.bounds]

    def only(kept):
        def chosen(kind, count):
            return np.array([(kind, k) in kept for k in range(count)], dtype=bool)

        is_binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
        return problem.only_rows(chosen("row", problem.row_count)).with_bounds(
            np.where(chosen("lower", problem.size) | is_binary, problem.lower, -np.inf),
            np.where(chosen("upper", problem.size) | is_binary, problem.upper, np.inf),
        )

    found = ["the set has a point"] * bool(_has_point(only(members)))
    for member in members if explanation.is_minimal else ():
        if _has_point(only(set(members) - {member})) is False:
            found.append(f"{member} is not needed")
    return found + _repair_faults(explanation.repair)


def _repair_faults(repair):
    if repair is None:
        return ["there is no repair"]
    model, moved = repair.changes[0].component.model(), {}
    for change in repair.changes:
        moved[change.component.name, change.side] = change.new
    for variable in model.x.values():
        variable.set_value(repair.point.get(variable, variable.lb), skip_validation=True)
    levels = [(x, x.value) for x in model.x.values()]
    levels += [(row, row()) for row in model.constraints.values()]
    return [
        f"the repaired point breaks {item.name}"
        for item, level in levels
        for side, end, sign in (("lower", item.lb, -1), ("upper", item.ub, 1))
        if end is not None and sign * (level - moved.get((item.name, side), end)) > 1e-5
    ]
