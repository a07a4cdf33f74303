"""The engine through the solver: answers, cutoffs, initial values, workers and the log."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.driver import hosted, rivalry
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut, Halt
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.search import progress
from tests.branch_and_cut.models import DISCS_OPTIMUM, discs, futures, sites
from tests.oracles import scip_optimum
from tests.solver.support import assert_optimal, plane, saddle, solve
from tests.strengthening.models import cascade, facilities

MODELS = {
    "sites": lambda: sites(2),
    "futures": lambda: futures(2),
    "cascade": cascade,
    "facilities": facilities,
    "knapsack": lambda: qpcuts.generators.knapsack(18),
    "box": lambda: qpcuts.generators.box_qp(12, 0.6),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_scip(name, presolve):
    problem = extract(MODELS[name]()).problem
    results = solve(MODELS[name](), method="branch_and_cut", presolve=presolve)
    optimum = problem.sign * scip_optimum(problem)
    assert results.extra_info.method == "branch_and_cut"
    assert results.extra_info.status == "optimal"
    assert results.incumbent_objective == pytest.approx(optimum, rel=1.1e-4)
    assert problem.sign * (results.objective_bound - optimum) <= 2e-6 * abs(optimum)


def test_a_published_packing_is_proved():
    assert_optimal(solve(discs(), method="branch_and_cut"), DISCS_OPTIMUM, -1)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: pyo.exp(-x),
        lambda x: pyo.log(x),
        lambda x: x**0.6,
        lambda x: x**-1.5,
        lambda x: x * pyo.log(x),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_links_agree_with_a_grid(function, sign):
    def objective(x, y):
        return sign * function(x) * y + 0.3 * x - 0.2 * y

    model = plane(objective, lambda x, y: x + y <= 4, x=(0.2, 3), y=(0.5, 2))
    results = solve(model, method="branch_and_cut")
    places = itertools.product(range(281), range(151))
    grid = min(objective(0.2 + i / 100, 0.5 + j / 100) for i, j in places if i + j <= 330)
    assert (results.extra_info.status, results.extra_info.method) == ("optimal", "branch_and_cut")
    assert results.objective_bound <= grid + 1e-9
    assert results.incumbent_objective == pytest.approx(grid, abs=2e-3)


@pytest.mark.parametrize("method", ["auto", "branch_and_cut", "cuts", "conic"])
def test_a_cutoff_leaves_out_the_worse_points(method):
    optimum = solve(sites(1)).incumbent_objective
    for cutoff in (0.9 * optimum, optimum):
        results = solve(sites(1), method=method, cutoff=cutoff)
        assert results.extra_info.status == "optimal"
        assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)
    results = solve(sites(1), method=method, cutoff=1.1 * optimum)
    assert (results.extra_info.status, results.incumbent_objective) == ("cutoff", None)
    assert results.objective_bound == pytest.approx(1.1 * optimum)


@pytest.mark.parametrize(
    "model",
    [
        lambda: qpcuts.generators.knapsack(30),
        lambda: qpcuts.generators.max_cut(40, 0.1),
        lambda: qpcuts.generators.max_cut(10),
        lambda: qpcuts.generators.nowak_standard_qp(12),
        lambda: qpcuts.generators.block_chain(5, 2),
        lambda: plane(lambda x, y: (x - 2) ** 2 + y**2 + x * y),
        lambda: plane(lambda x, y: pyo.exp(x) * y - x),
    ],
)
def test_every_engine_takes_a_cutoff(model):
    optimum, sign = (
        solve(model()).incumbent_objective,
        next(model().component_objects(pyo.Objective)).sense,
    )
    step = sign * 0.05 * abs(optimum)
    assert solve(model(), cutoff=optimum + step).incumbent_objective == pytest.approx(
        optimum, rel=2e-4
    )
    results = solve(model(), cutoff=optimum - step)
    assert results.extra_info.status == "cutoff"
    assert sign * results.objective_bound <= sign * optimum


def test_a_bad_cutoff_is_refused():
    with pytest.raises(ValueError, match="cutoff"):
        solve(saddle(), cutoff=float("nan"))
    with pytest.raises(qpcuts.ModelError, match="objective"):
        solve(plane(None, lambda x, y: x * y >= 0.1), cutoff=1)


def test_initial_values_are_tried_unasked():
    model = pyo.ConcreteModel()
    angles = np.random.default_rng(0).uniform(0, 6, 60)
    model.x = pyo.Var(range(60), bounds=(-2, 2), initialize=lambda _, i: 0.9 * np.cos(angles[i]))
    model.y = pyo.Var(range(60), bounds=(-2, 2), initialize=lambda _, i: 0.9 * np.sin(angles[i]))
    model.rows = pyo.ConstraintList()
    for i in range(60):  # Each turn could go either way, and the start tells which.
        model.rows.add(model.x[i] ** 2 + model.y[i] ** 2 == 1)
        j = (i + 1) % 60
        model.rows.add(
            model.x[i] * model.x[j] + model.y[i] * model.y[j] == np.cos(angles[i] - angles[j])
        )
    results = solve(model, node_limit=1)
    assert results.extra_info.status == "optimal"
    assert results.extra_info.statistics["heuristic"]["guess"]["successes"] == 1


def test_a_host_that_is_ahead_keeps_the_model(monkeypatch):
    monkeypatch.setattr(BranchAndCut, "advance", lambda *_: Halt.SLOW)
    model = facilities(8, 4)
    results = solve(model)
    assert "on trial" in results.solver_log
    assert results.extra_info.method == "cuts"
    assert_optimal(results, solve(facilities(8, 4), method="conic").incumbent_objective)


def test_a_host_that_is_behind_gives_the_model_back(monkeypatch):
    advance, calls = BranchAndCut.advance, itertools.count()

    def slow_at_first(tree, *_):
        return advance(tree, 1e9) if next(calls) > 2 else Halt.SLOW

    monkeypatch.setattr(BranchAndCut, "advance", slow_at_first)
    monkeypatch.setattr(
        rivalry._Trial, "__call__", lambda trial, _: vars(trial).update(has_ended=True) or True
    )
    monkeypatch.setattr(rivalry, "TINY_SIZE", 0)
    monkeypatch.setattr(rivalry, "MAX_CONIC_VARIABLES", 0)
    monkeypatch.setattr(rivalry.Rivalry, "_by_blocks", lambda *_: None)
    results = solve(sites(3))
    assert "Method: branch_and_cut (its bound is the better)" in results.solver_log
    assert results.incumbent_objective == pytest.approx(
        -scip_optimum(extract(sites(3)).problem), rel=1.1e-4
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_a_hosted_solve_is_split_into_boxes(monkeypatch, tmp_path, threads):
    monkeypatch.setattr(hosted, "FIRST_WORK", 0.0)
    monkeypatch.setattr(hosted, "LEAST_NODES", 2)
    results = solve(discs(5), method="cuts", threads=threads, checkpoint=tmp_path / "file")
    assert "The box is split" in results.solver_log
    assert results.extra_info.status == "optimal"
    assert results.incumbent_objective == pytest.approx(0.5, rel=1e-4)
    assert results.objective_bound >= 0.5 - 1e-6


def test_a_silent_step_gets_a_line(monkeypatch):
    lines = []
    log = progress.ProgressLog(lines.append, qpcuts.numerics.deadline.Deadline(), 1.0)
    log.update(7, 3, 10.0, 8.0)
    log.remind(10.0)
    assert len(lines) == 2
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.0)
    log.remind(9.0, 8.0)
    assert lines[-1].endswith("in a long step; objective 9, bound 8\n")


@pytest.mark.parametrize("spelling", ["sos", "indicator"])
def test_a_switch_on_a_free_variable_is_branched_on(spelling):
    random, names = np.random.default_rng(0), range(12)
    sensing = random.normal(size=(6, 12))
    signal = sensing[:, [2, 5, 9]] @ [3.0, -40.0, 0.5]
    model = pyo.ConcreteModel()
    model.x, model.is_zero = pyo.Var(names), pyo.Var(names, domain=pyo.Binary)
    model.seen = pyo.Constraint(
        range(6), rule=lambda m, k: sum(sensing[k, j] * m.x[j] for j in names) == signal[k]
    )
    if spelling == "sos":
        model.off = pyo.SOSConstraint(names, rule=lambda m, j: [m.x[j], m.is_zero[j]], sos=1)
    else:
        model.off = pyo.Constraint(names, rule=lambda m, j: m.x[j] * m.is_zero[j] == 0)
    model.zeros = pyo.Objective(expr=sum(model.is_zero.values()), sense=pyo.maximize)
    results = solve(model, method="branch_and_cut", node_limit=3000)
    assert (results.extra_info.status, results.incumbent_objective) == ("optimal", 9)
