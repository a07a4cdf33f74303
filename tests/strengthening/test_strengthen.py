"""`qpcuts.strengthen`, and what holds for a large model or a small budget."""

import itertools

import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import generators
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.transformations import aoc_extended
from tests.lifting.support import (
    BOXES,
    assert_holds_at_present_values,
    assert_keeps,
    planted,
    solved,
    transformed,
)
from tests.solver.support import plane, solve
from tests.strengthening.models import blending, facilities, ring, smoothing, with_named_objective
from tests.strengthening.support import lp_value, scip_optimum

NEW = ["perspective", "tighten", "piecewise", "strengthen"]


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", NEW)
def test_feasible_points_stay_feasible(name, box):
    for seed in range(2):
        problem, points = planted(seed, box)
        relaxed = transformed(build_model(problem), name, work_limit=0.3)
        assert_keeps(relaxed, problem, points)
        least = min(map(problem.objective_value, points))
        assert problem.sign * qpcuts.Lifting(relaxed).bound <= least + 1e-9 * abs(least)


@pytest.mark.parametrize(
    ("build", "family"),
    [
        (facilities, "perspective"),
        (lambda: blending(1), "source_flows"),
        (lambda: generators.box_qp(12, 1.0, seed=1), "sdp"),
    ],
)
def test_strengthen_keeps_what_pays_and_says_so(build, family):
    relaxed = transformed(build(), "strengthen")
    lifting, optimum = qpcuts.Lifting(relaxed), solve(build(), node_limit=50).incumbent_objective
    report, weakest = lifting.report(), lp_value(transformed(build(), "mccormick"))
    assert family in report.rows
    assert f"kept {family}" in str(report)
    assert lifting.bound == pytest.approx(lp_value(relaxed), rel=1e-3)
    assert 0.6 < (lifting.bound - weakest) / (optimum - weakest) <= 1 + 1e-6
    assert sum(report.gains.values()) == pytest.approx(abs(lifting.bound - weakest), rel=2e-3)


@pytest.mark.parametrize("sense", ["inequality", "equation"])
def test_an_objective_variable_hides_nothing_from_strengthen(sense):
    plain = generators.max_cut(7, 1.0, seed=1)
    (objective,) = plain.component_data_objects(pyo.Objective)
    relaxed = transformed(with_named_objective(plain.clone(), sense), "strengthen")
    lifting, values = qpcuts.Lifting(relaxed), []
    for point in itertools.product((0, 1), repeat=7):
        for model in (plain, relaxed):
            model.x.set_values(dict(zip(model.x, point, strict=True)))
        values.append(pyo.value(objective))
        relaxed.level.value = values[-1] - (sense == "inequality") * point[0]
        assert_holds_at_present_values(relaxed)
    direct = qpcuts.Lifting(transformed(plain, "strengthen")).bound
    assert max(values) <= lifting.bound == pytest.approx(direct, rel=1e-3)
    assert lp_value(relaxed) == pytest.approx(lifting.bound, rel=1e-3)


def test_rows_on_the_presolved_model_name_the_constraints_that_it_combined():
    model = plane(lambda x, y: -x * y, x=(0, 2), y=(0, 2))
    model.total = pyo.Var(bounds=(0, 9))
    model.alias = pyo.Constraint(expr=model.total == 2 * model.x)
    model.room = pyo.Constraint(expr=model.total + 2 * model.y <= 4)
    relaxed = transformed(model, "strengthen")
    lifting = qpcuts.Lifting(relaxed)
    assert -1.01 <= lifting.bound <= -1
    families = lifting.report(gains=False).rows.keys() - {"mccormick"}
    assert len(families) > 1
    for family in families:
        origins = map(lifting.origin, relaxed.qpcuts.component(family).rows.values())
        assert {row.name for origin in origins for row in origin.constraints} == {"alias", "room"}


def test_sdp_reaches_through_the_level_of_a_min_max():
    model, optimum = ring(150)
    model = with_named_objective(model)
    model.second = pyo.Constraint(expr=model.level >= model.e[0] * model.f[1] - 1000)
    assert optimum * 1.001 <= qpcuts.Lifting(transformed(model, "sdp")).bound <= optimum


def test_a_large_convex_model_gets_its_cones_alone():
    model, optimum = smoothing(1700)
    lifting = qpcuts.Lifting(transformed(model, "strengthen", work_limit=None))
    assert optimum * (1 - 1e-4) <= lifting.bound <= optimum
    assert len(lifting.report(gains=False).trials) == 1


def test_a_large_convex_model_without_work_is_no_weaker_than_mccormick():
    model, _ = smoothing(1700, lower=0)
    model.x.setub(2)
    weakest = lp_value(transformed(model, "mccormick"))
    bound = qpcuts.Lifting(transformed(model, "strengthen", work_limit=1e-4)).bound
    assert bound >= weakest - 1e-6 * abs(weakest)


def test_nothing_is_kept_where_mccormick_is_exact():
    model = plane(lambda x, y: x * y - x, lambda x, y: x + y <= 1.5, x=(0, 1), y=(0, 1))
    assert list(qpcuts.Lifting(transformed(model, "strengthen")).report().rows) == ["mccormick"]


def test_the_goal_milp_keeps_the_optimum_and_no_dense_rows():
    model = generators.knapsack(14, 0.8, seed=2)
    relaxed = transformed(model, "strengthen", goal="milp")
    assert solved(relaxed) == pytest.approx(scip_optimum(model))
    sizes = [extract(m).problem.matrix.nnz for m in (relaxed, transformed(model, "mccormick"))]
    assert sizes[0] <= 4 * sizes[1]


@pytest.mark.parametrize("name", ["sdp", "bqp_dw", "convexify", "odd_cycle", "strengthen"])
def test_a_search_without_work_is_no_weaker_than_mccormick(name):
    model = generators.max_cut(40, 0.3)
    relaxed = transformed(model, name, work_limit=1e-4)
    assert qpcuts.Lifting(relaxed).bound <= lp_value(transformed(model, "mccormick")) * (1 + 1e-6)


@pytest.mark.parametrize("name", ["sdp", "bqp_dw"])
def test_rows_that_gain_nothing_are_not_written(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), domain=pyo.Binary)
    model.cost = pyo.Objective(
        expr=sum(model.x[i] * model.x[i - 1] - 0.3 * model.x[i] for i in range(1, 6))
    )
    report = qpcuts.Lifting(transformed(model, name)).report()
    assert (report.products, list(report.rows)) == (5, ["mccormick"])


def test_sdp_works_on_the_cliques_of_a_sparse_model():
    model, optimum = ring(300)
    relaxed = transformed(model, "sdp")
    assert qpcuts.Lifting(relaxed).bound == pytest.approx(optimum, rel=1e-4)
    assert qpcuts.Lifting(relaxed).bound <= optimum
    assert solved(relaxed) == pytest.approx(optimum, rel=1e-4)


def test_sdp_counts_only_the_nonconvex_factors():
    small = generators.box_qp(45, 1.0)
    model = small.clone()
    model.spare = pyo.Var(range(500), bounds=(0, 1))
    model.row = pyo.Constraint(expr=sum(model.spare.values()) >= model.x[1])
    bounds = [qpcuts.Lifting(transformed(m, "sdp")).bound for m in (small, model)]
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-3)


def test_sdp_covers_a_part_of_a_model_that_is_too_large(caplog):
    model = generators.max_cut(410, 0.03)
    relaxed = transformed(model, "sdp", work_limit=2)
    assert "covers only a part" in caplog.text
    weakest = lp_value(transformed(model, "mccormick"))
    assert (
        solve(model, time_limit=0.5).incumbent_objective <= qpcuts.Lifting(relaxed).bound < weakest
    )


def test_aoc_extended_takes_the_cycles_that_matter(monkeypatch, caplog):
    model = generators.max_cut(30, 0.25)
    whole = transformed(model, "aoc_extended")
    rows = qpcuts.Lifting(whole).report(gains=False).rows["aoc_extended"]
    monkeypatch.setattr(aoc_extended, "MAX_ROWS", rows // 2)
    part = transformed(model, "aoc_extended")
    assert "writes only those" in caplog.text
    assert qpcuts.Lifting(part).report(gains=False).rows["aoc_extended"] <= rows // 2
    assert lp_value(part) == pytest.approx(lp_value(whole), rel=1e-3)
    assert solved(part) == pytest.approx(solve(model).incumbent_objective)


@pytest.mark.parametrize("name", NEW)
def test_each_is_a_family_of_the_loop_and_of_compare(name):
    model = facilities() if name == "perspective" else blending(7, tanks=1)
    bound = qpcuts.Lifting(transformed(model, name)).bound
    run = qpcuts.CutLoop(model, name).run()
    assert run.bound == pytest.approx(bound, rel=1e-3)
    written = run.write_cuts(model.clone())
    assert (solved if name == "piecewise" else lp_value)(written) == pytest.approx(bound, rel=1e-3)
    assert qpcuts.compare(model, name).entries[1].bound == pytest.approx(bound, rel=1e-3)
