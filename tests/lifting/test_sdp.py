"""The rows of `qpcuts.sdp` are valid, and give an LP the semidefinite bound."""

import itertools
import math

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts import semidefinite
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from tests.lifting.support import BOXES, Reference, assert_keeps, planted, solved, transformed
from tests.oracles import brute_force, integer_points

generators = qpcuts.generators


def lp_value(model):
    model = pyo.TransformationFactory("core.relax_integer_vars").create_using(model)
    return solved(model)


def clarabel_bound(problem):
    """Return the minimum with all RLT rows and (1, x)(1, x)' positive semidefinite."""
    reference, order = Reference(problem), problem.size + 1
    reference.multiply(reference.sides, reference.bounds + reference.sides)
    cost = np.zeros((order, order))
    cost[0], cost[1:, 1:] = np.r_[problem.constant, problem.linear], problem.quadratic.toarray()
    high, low = np.tril_indices(order)
    flat = np.array([(form + np.triu(form, 1).T)[high, low] for form in [cost, *reference.rows]])
    packing = np.diag(np.where(high == low, 1, math.sqrt(2)))
    rows = np.vstack([flat[1:], packing])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(len(flat) - 1), clarabel.PSDTriangleConeT(order)]
    nothing, matrix = sp.csc_array((len(high) - 1,) * 2), sp.csc_array(-rows[:, 1:])
    solver = clarabel.DefaultSolver(nothing, flat[0, 1:], matrix, rows[:, 0], cones, settings)
    return solver.solve().obj_val + flat[0, 0]


@pytest.mark.parametrize("box", BOXES)
def test_feasible_points_stay_feasible(box):
    problem, points = planted(len(box), box)
    model = transformed(build_model(problem), "sdp", work_limit=0.1)
    assert_keeps(model, problem, points)
    best = min(problem.objective_value(point) for point in points)
    assert problem.sign * qpcuts.Lifting(model).bound <= best + 1e-9 * abs(best)


def test_rows_that_are_added_up_keep_every_point_and_the_bound(monkeypatch):
    model = generators.knapsack(9, 1.0, seed=2)
    problem = extract(model).problem
    whole = transformed(model, "sdp")
    monkeypatch.setattr(semidefinite, "ROWS_PER_VARIABLE", 0)
    summed = transformed(model, "sdp", eigenvector_rows=1)
    assert qpcuts.Lifting(summed).report().rows["sdp"] == 2 < len(whole.qpcuts.sdp.rows)
    assert lp_value(summed) == pytest.approx(lp_value(whole), rel=1e-4)
    assert_keeps(summed, problem, integer_points(problem)[::7])


@pytest.mark.parametrize(
    "model",
    [
        generators.box_qp(8, 1.0, seed=1),
        generators.max_cut(9, 1.0),
        generators.knapsack(9, 1.0, seed=2),
        generators.triangular_standard_qp(7, (-10, -5, 0), "positive"),
        build_model(planted(1, "straddling", size=5, quadratic_rows=0, whole=0)[0]),
        build_model(planted(2, "negative", size=5, quadratic_rows=0, whole=5, equations=0)[0]),
    ],
)
def test_the_lp_lies_between_another_solvers_bound_and_the_optimum(model):
    problem = extract(model).problem
    relaxed = transformed(model, "sdp")
    proved, value = problem.sign * qpcuts.Lifting(relaxed).bound, problem.sign * lp_value(relaxed)
    size = abs(value) + 1
    assert clarabel_bound(problem) - 2e-4 * size <= proved <= value + 1e-6 * size
    assert value <= brute_force(problem) + 1e-6 * size


def test_it_is_a_family_of_the_loop():
    model = generators.box_qp(8, 1.0, seed=1)
    run = qpcuts.CutLoop(model, ["sdp", "odd_cycle"]).run()
    assert run.bound == pytest.approx(qpcuts.Lifting(transformed(model, "sdp")).bound, rel=1e-4)
    assert solved(run.write_cuts()) == pytest.approx(run.bound, rel=1e-6)


def test_an_objective_written_as_a_free_variable_gets_the_same_bound():
    model = generators.box_qp(8, 1.0, seed=1)
    expected = qpcuts.Lifting(transformed(model, "sdp")).bound
    model.level = pyo.Var()
    model.below = pyo.Constraint(expr=model.level <= model.objective.expr)
    model.objective.set_value(model.level)
    relaxed = transformed(model, "sdp")
    assert expected * (1 - 1e-4) <= qpcuts.Lifting(relaxed).bound <= expected * (1 + 1e-3)
    assert solved(relaxed) == pytest.approx(qpcuts.Lifting(relaxed).bound, rel=1e-6)


def test_an_infeasible_model_gets_an_infeasible_lp():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(-1, 1))
    model.cost = pyo.Objective(expr=x[0])
    pairs = itertools.combinations(x.values(), 2)
    model.row = pyo.Constraint(expr=sum(one * other for one, other in pairs) <= -2.5)
    relaxed = transformed(model, "sdp")
    assert qpcuts.Lifting(relaxed).bound == math.inf
    results = pyo.SolverFactory("highs").solve(relaxed, load_solutions=False)
    assert "infeasible" in str(results.solver.termination_condition)


def test_a_host_refuses_a_model_that_is_too_large_and_it_stays():
    model = generators.max_cut(420, 0.02)
    with pytest.raises(qpcuts.ModelError, match="at most 400 variables"):
        pyo.SolverFactory("qpcuts").solve(model, method="cuts", cuts="sdp", presolve=False)
    assert model.component("qpcuts") is None
