"""Convexity, the engine for convex models, and duals."""

import copy
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.driver.solve import solve as solve_problem
from pyomo_qpcuts.problem.convexity import is_semidefinite, square_root
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.search.run import Run
from tests.oracles import scip_optimum
from tests.solver.support import plane, solve

FREE = {"x": (None, None), "y": (None, None)}


@pytest.mark.parametrize("order", [1, 5, 40, 700])
def test_semidefinite_matrices_in_any_units(order):
    random = np.random.default_rng(order)
    values, draws = random.random((2, max(order - 2, 1), order))
    factor = sp.csr_array(values * (draws < 4 / order))
    units = sp.diags_array(10.0 ** random.uniform(-6, 6, order))
    matrix = sp.csr_array(units @ factor.T @ factor @ units)
    root, sizes = square_root(matrix), np.sqrt(matrix.diagonal())
    assert is_semidefinite(matrix)
    assert (np.abs((root.T @ root - matrix).toarray()) <= 1e-9 * np.outer(sizes, sizes)).all()
    shrunk = matrix - sp.diags_array(matrix.diagonal() * (1e-7 if order > 1 else 2))
    truth = np.linalg.eigvalsh(
        shrunk.toarray() / np.outer(sizes + (sizes == 0), sizes + (sizes == 0))
    )
    assert is_semidefinite(sp.csr_array(shrunk)) == (truth[0] > -1e-12)


def test_a_faintly_concave_term_is_not_convex():
    assert not is_semidefinite(sp.csr_array(np.diag([1.0, -1e-18])))


@pytest.mark.parametrize("seed", range(10))
def test_convex_rows_and_free_variables_agree_with_scip(seed):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(3, 4, 4)) * (np.arange(4)[:, None] < [[[2]], [[4]], [[1]]])
    objective, *forms = roots.transpose(0, 2, 1) @ roots
    forms = np.array([forms[0] + np.eye(4), -forms[1], 0 * forms[1]])
    problem = Problem.of(
        [-np.inf, -np.inf, 0, -1],
        [np.inf, 5, np.inf, 1],
        quadratic=objective,
        linear=random.normal(size=4) * 5,
        matrix=random.normal(size=(3, 4)),
        row_products=RowProducts.of(*np.nonzero(forms), forms[forms != 0]),
        row_lower=[-np.inf, -2, 0],
        row_upper=[6, np.inf, 0],
    )
    outcome = solve_problem(problem, Run(problem))
    optimum = scip_optimum(
        problem.with_bounds(np.maximum(problem.lower, -9), np.minimum(problem.upper, 9))
    )
    assert (outcome.method, outcome.status.value) == ("convex", "optimal")
    assert outcome.bound <= outcome.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("noise", "unit"), [(1.0, 1.0), (0.0, 1.0), (0.0, 1e5), (1.0, 1e-5)])
def test_a_line_fit_matches_least_squares(noise, unit):
    times = np.arange(1990.0, 2020.0)
    values = unit * (3 * (times - 2000) + noise * np.random.default_rng(0).normal(size=30))
    model = plane(
        lambda x, y: sum(
            (x * t + y - v) ** 2 for t, v in zip(times.tolist(), values.tolist(), strict=True)
        ),
        **FREE,
    )
    results = solve(model)
    assert (results.extra_info.method, results.extra_info.status) == ("convex", "optimal")
    assert [model.x.value, model.y.value] == pytest.approx(np.polyfit(times, values, 1), rel=1e-5)


def test_infeasible_and_unbounded_convex_models():
    apart = plane(lambda x, y: x**2, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 2, **FREE)
    assert solve(apart).extra_info.status == "infeasible"
    assert (
        solve(plane(lambda x, y: (x - y) ** 2 + 1e-3 * x, **FREE)).extra_info.status == "unbounded"
    )


def dispatch(demand=9.0, cap=20.0, sense=pyo.minimize, as_variable=False):
    rows = lambda x, y: x + y == demand, lambda x, y: x**2 + 0.1 * y**2 <= cap, lambda x, y: y >= -5
    model = plane(None, *rows, x=(0, None), y=(None, None))
    cost = int(sense) * (model.x**2 + 3 * model.y**2 + model.y)
    if as_variable:
        model.cost = pyo.Var()
        model.definition = pyo.Constraint(expr=model.cost == cost)
    model.objective = pyo.Objective(expr=model.cost if as_variable else cost, sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("as_variable", [False, True])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_optimal_value(sense, as_variable):
    model = dispatch(sense=sense, as_variable=as_variable)
    pyo.SolverFactory("qpcuts").solve(model)
    for row, (name, level) in enumerate({"demand": 9.0, "cap": 20.0}.items(), start=1):
        more, less = (
            solve(dispatch(sense=sense, **{name: level + step})).incumbent_objective
            for step in (1e-3, -1e-3)
        )
        assert model.dual[model.rows[row]] == pytest.approx((more - less) / 2e-3, rel=1e-3)
    assert model.dual[model.rows[3]] == 0


def test_duals_can_be_loaded_later():
    model = dispatch()
    results = pyo.SolverFactory("qpcuts").solve(model, load_solutions=False)
    model.solutions.load_from(results)
    assert model.dual[model.rows[1]] == solve(model).solution_loader.get_duals()[model.rows[1]] > 0


def test_classic_results_can_be_pickled_and_copied():
    results = pyo.SolverFactory("qpcuts").solve(dispatch())
    for twin in (pickle.loads(pickle.dumps(results)), copy.deepcopy(results)):
        pyo.assert_optimal_termination(twin)
        assert (twin.extra_info.method, twin.solution_loader) == ("convex", None)
        assert twin.timing_info.wall_time == results.solver.time
