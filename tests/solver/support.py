"""Short ways to build and solve models."""

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_qpcuts  # noqa: F401


def solve(model, solver="qpcuts", **options):
    """Return the results of any ending, and load the point if there is one."""
    options.setdefault("time_limit", 60)
    results = SolverFactory(solver).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )
    if results.solution_loader.get_number_of_solutions():
        results.solution_loader.load_vars()
    return results


def plane(objective, *rows, x=(0, 1), y=(0, 1), sense=pyo.minimize):
    """Return a model in x and y; the objective and the rows are functions of them."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    if objective is not None:
        model.objective = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows:
        model.rows.add(row(model.x, model.y))
    return model


def saddle():
    """Return max xy with x + y ≤ 1, whose optimum is 1/4."""
    return plane(lambda x, y: x * y, lambda x, y: x + y <= 1, sense=pyo.maximize)


def assert_optimal(results, optimum, sign=1):
    """Check the value within the default gaps, and that the bound does not cut it off."""
    assert results.extra_info.status == "optimal"
    assert abs(results.incumbent_objective - optimum) <= max(1e-5, 1e-4 * abs(optimum))
    assert sign * (results.objective_bound - optimum) <= 1e-8 * max(1, abs(optimum))
