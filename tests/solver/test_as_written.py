"""Big-M rows, odd units and small objectives, as users write them, for every method and host."""

import logging
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits
from tests.lifting.support import transformed
from tests.solver.support import assert_optimal, plane, saddle, solve

OPEN, MAX = (0, None), pyo.maximize
WAYS = [
    {**way, "presolve": presolve}
    for way in ({}, {"method": "conic"}, {"host": "scip"}, {"host": "gurobi"})
    for presolve in (True, False)
]


def integers(model, *names):
    for name in names:
        model.component(name).domain = pyo.Integers
    return model


def switch(big, limit, top):
    return integers(
        plane(lambda x, y: x * y, lambda x, y: x <= limit + big * (1 - y), x=(0, top), sense=MAX),
        "y",
    )


def forced_switch():
    model = integers(plane(lambda x, y: x, lambda x, y: x * y >= 1), "x", "y")
    model.on = pyo.Var(domain=pyo.Binary)
    model.rows.add(model.x + model.y <= 1 + 1e8 * (1 - model.on))
    model.rows.add(model.on >= 1)
    return model


def storage(per_byte, least=0):
    model = plane(lambda x, y: x * y, x=(least, 10), y=(1, 3), sense=MAX)
    model.stored = pyo.Var(bounds=(0, 3 / per_byte))
    model.rows.add(model.x == per_byte * model.stored)
    return model


def faint_rows():
    model = plane(
        None,
        lambda x, y: 1e-13 * x + 2e-13 * y >= 3,
        lambda x, y: x == y,
        x=(None, None),
        y=(None, None),
    )
    model.share = pyo.Var(bounds=(0, 2))
    model.objective = pyo.Objective(expr=-(model.share**2))
    return model


def faint_ray():
    model = plane(lambda x, y: -1e-9 * x - y**2, x=OPEN)
    model.other = pyo.Var(bounds=OPEN)
    model.rows.add(model.x + model.y <= model.other)
    return model


MODELS = {
    "big-M on an integer": (lambda: integers(switch(1e6, 7, 8), "x"), 7),
    "big-M on a real": (lambda: switch(1e5, 1, 1.09), 1),
    "huge M": (lambda: switch(1e9, 2.5, 3), 2.5),
    "big-M that no bound tightens": (lambda: switch(1e9, 2.5, None), 2.5),
    "big-M that hides a contradiction": (forced_switch, "infeasible"),
    "a product of integers is exact": (
        lambda: integers(
            plane(lambda x, y: x, lambda x, y: x * y == 1009 * 2003, x=(2, 3e6), y=(2, 3e6)),
            "x",
            "y",
        ),
        1009,
    ),
    "bytes": (lambda: storage(1e-9), 9),
    "bytes with a floor": (lambda: storage(1e-12, 1), 9),
    "faint rows": (faint_rows, -4),
    "faint ray": (faint_ray, "unbounded"),
    "faint concavity": (
        lambda: plane(
            lambda x, y: y**2 - y + 2e-4 * x - 1e-7 * x**2, lambda x, y: x + y <= 2e4, x=(0, 1e4)
        ),
        -8.25,
    ),
    "a coefficient of 1e16": (
        lambda: plane(
            lambda x, y: x * y,
            lambda x, y: 1e16 * x + 1e16 * y <= 1e16,
            lambda x, y: x <= 3 * y,
            sense=MAX,
        ),
        0.25,
    ),
    "nanometres": (
        lambda: plane(
            lambda x, y: x * y, lambda x, y: x + 2 * y <= 4e-9, x=(0, 3e-9), y=(0, 3e-9), sense=MAX
        ),
        2e-18,
    ),
    "a small objective": (
        lambda: plane(lambda x, y: 1e-8 * (x * y - x**2 - y), x=(-1, 2), y=(-2, 1)),
        -6e-8,
    ),
    "a small objective on a generous box": (
        lambda: integers(
            plane(
                lambda x, y: 1e-8 * ((x - y - 0.4) ** 2 + (y - 2.6) ** 2 + 1),
                x=(-1e6, 1e6),
                y=(-1e6, 1e6),
            ),
            "x",
            "y",
        ),
        1.32e-8,
    ),
    "integer least squares": (
        lambda: integers(
            plane(
                lambda x, y: (x + y - 7) ** 2 + (x + 2 * y - 9) ** 2 + 3,
                x=(None, None),
                y=(None, None),
            ),
            "x",
            "y",
        ),
        3,
    ),
}


@pytest.mark.parametrize("way", WAYS, ids=lambda way: " ".join(map(str, way.values())))
@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_right(name, way):
    build, right = MODELS[name]
    model = build()
    results = solve(model, **way)
    if isinstance(right, str):
        assert results.extra_info.status == right
        assert all(abs(x.value or 0) < 1e9 for x in model.component_data_objects(pyo.Var))
    else:
        assert results.extra_info.status == "optimal"
        sides = pyo.value(model.objective), results.incumbent_objective, results.objective_bound
        assert sides == pytest.approx([right] * 3, rel=2e-4, abs=0)


def test_branch_and_price_is_not_fooled_by_a_big_m():
    assert solve(forced_switch(), "qpcuts.dw").extra_info.status == "infeasible"


def portfolio(unit, assets=14):
    returns = np.random.default_rng(3).normal(size=(60, assets)) * unit
    covariance, model = np.cov(returns.T), pyo.ConcreteModel()
    model.x, model.held = (
        pyo.Var(range(assets), bounds=(0, 1)),
        pyo.Var(range(assets), domain=pyo.Binary),
    )
    model.invested = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.few = pyo.Constraint(expr=sum(model.held.values()) <= 3)
    model.link = pyo.Constraint(range(assets), rule=lambda m, i: m.x[i] <= m.held[i])
    model.risk = pyo.Objective(
        expr=sum(covariance[i, j] * model.x[i] * model.x[j] for i in model.x for j in model.x)
    )
    return model


def test_the_default_gap_follows_a_small_objective_and_a_given_one_stays():
    daily, yearly = (solve(portfolio(unit)) for unit in (0.002, 2))
    assert daily.incumbent_objective == pytest.approx(1e-6 * yearly.incumbent_objective, rel=2e-4)
    assert daily.objective_bound == pytest.approx(daily.incumbent_objective, rel=1e-4)
    coarse = solve(portfolio(0.002), abs_gap=1e-5)
    assert coarse.extra_info.status == "optimal"
    assert coarse.objective_bound < 0.99 * daily.incumbent_objective


def test_the_feasibility_tolerance_decides_on_a_start():
    for tolerance, kept in ((1e-3, True), (1e-6, False)):
        model = saddle()
        model.x.value, model.y.value = 0.5, 0.5005
        results = solve(model, warmstart=True, feasibility_tol=tolerance)
        assert (results.incumbent_objective > 0.2502) == kept


STEEP = Problem.of([0, 0], [1, 1e5], linear=[0, 1], matrix=[[1e4, -1]], row_lower=0, row_upper=0)


def test_a_point_that_holds_as_it_stands_is_not_clipped_to_death():
    incumbent = Incumbent(STEEP, Limits())
    assert incumbent.offer(np.array([1 + 5e-7, 1e4 + 5e-3]))
    assert STEEP.is_feasible(incumbent.point)


def test_a_near_miss_is_repaired_in_large_units_too():
    area = RowProducts.of([0], [0], [1], [1.0])
    problem = Problem.of(
        [0, 0, 0],
        [1e6, 1e6, 1e12],
        matrix=[[0, 0, -1]],
        row_products=area,
        row_lower=0,
        row_upper=0,
    )
    incumbent, point = Incumbent(problem, Limits()), np.array([1e6, 3e5, 3.000002e11])
    assert incumbent.offer(point, repair=True)
    x, y, product = incumbent.point
    assert x * y == pytest.approx(product, rel=1e-11)
    assert incumbent.point == pytest.approx(point, rel=1e-5)


def test_faint_rows_are_not_taken_for_a_contradiction():
    rows = [[1e-13, 1e-13, 0], [1, -1, 0], [1, 1e-14, -1]]
    problem = Problem.of(
        [-np.inf] * 3, np.inf, matrix=rows, row_lower=[1, 0, 0], row_upper=[np.inf, 0, 0]
    )
    box = derive_missing_bounds(problem, np.full(3, True))
    assert (box.lower <= 5.1e12).all()
    assert np.isinf(box.upper).all()


def test_gurobi_reports_its_bound_on_a_continuous_model():
    model = qpcuts.generators.box_qp(45, 1.0)
    stopped = solve(model, host="gurobi", cuts="none", node_limit=2)
    assert stopped.extra_info.status == "node_limit"
    assert (
        solve(model).incumbent_objective
        <= stopped.objective_bound
        < 2 * stopped.incumbent_objective
    )


def test_highs_takes_any_number_of_threads_before_and_after_us():
    code = (
        "import pyomo.environ as pyo, pyomo_qpcuts as q\n"
        "for _ in range(2):\n"
        "    m = q.generators.box_qp(6, 1.0)\n"
        "    pyo.TransformationFactory('qpcuts.odd_cycle').apply_to(m)\n"
        "    results = pyo.SolverFactory('highs').solve(m, options={'threads': 4})\n"
        "    pyo.assert_optimal_termination(results)\n"
        "    print(q.CutLoop(q.generators.box_qp(6, 1.0), 'rlt').run().status)\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split()[-2:] == ["converged"] * 2, done.stderr


def test_a_relaxation_is_solved_with_a_warning_that_names_the_way_back(caplog):
    model = transformed(saddle(), "mccormick")
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        assert solve(model).incumbent_objective == pytest.approx(0.5)
    for text in (caplog.text, str(qpcuts.analyze(model))):
        assert "only a relaxation" in text
        assert "revert()" in text
        assert "has changed" not in text


def test_relaxing_the_binaries_is_no_change_of_data():
    model = transformed(qpcuts.generators.knapsack(5), "rlt")
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    (warning,) = qpcuts.analyze(model).warnings
    assert "only a relaxation" in warning


def test_an_exact_lifting_warns_only_once_its_data_has_changed(caplog):
    model = transformed(qpcuts.generators.knapsack(5), "rlt")
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        solve(model)
        assert "transformed" not in caplog.text
        model.x[1].setub(0)
        solve(model)
    assert "has changed since it was transformed" in caplog.text
    assert "has changed since it was transformed" in str(qpcuts.analyze(model))


@pytest.mark.parametrize("most", [10, 60, None])
def test_a_logistic_curve_is_solved_on_a_generous_range(most, caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, most))
    model.goal = pyo.Objective(expr=model.x / 10 - 1 / (1 + pyo.exp(model.x)))
    assert_optimal(solve(model), -0.5)
    assert "can pass" not in caplog.text


@pytest.mark.parametrize("most", [200, None])
def test_the_bound_holds_for_an_optimum_at_which_a_denominator_overflows(most, caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, most))
    wells = ((model.x - 5) * (model.x - 100) / 100) ** 2 - model.x / 100
    model.goal = pyo.Objective(expr=wells - 1 / (1 + pyo.exp(model.x)))
    results = solve(model, time_limit=5)
    assert results.extra_info.status != "optimal"
    assert results.objective_bound <= -1
    assert "exp(x), which can pass 1e+20" in caplog.text


def test_a_model_whose_points_all_overflow_is_not_called_infeasible():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 100))
    model.y = pyo.Var(bounds=(0, 1))
    model.far = pyo.Constraint(expr=(model.x - 30) ** 2 * model.y >= 2500)
    model.goal = pyo.Objective(expr=model.y - 1 / (1 + pyo.exp(model.x)))
    assert solve(model, time_limit=5).objective_bound <= 25 / 49
