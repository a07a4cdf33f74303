"""Presolve, parts and the plan as a user meets them, and the options around them."""

import dataclasses
import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from benchmarks import respelling
from pyomo_qpcuts import generators
from pyomo_qpcuts.driver import engines
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut
from pyomo_qpcuts.engines.conic.search import solve_conic
from pyomo_qpcuts.engines.hosts.solve import bound_at_root
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.run import Run
from tests.oracles import integer_points
from tests.solver.support import assert_optimal, plane, saddle, solve

PLAIN = {
    "conic": lambda: generators.box_qp(20, 1.0),
    "knapsack": lambda: generators.knapsack(20, 0.9),
    "standard_qp": lambda: generators.nowak_standard_qp(16),
}


def problem_of(method):
    return extract(PLAIN[method]()).problem


@pytest.mark.parametrize(("method", "name"), list(itertools.product(PLAIN, respelling.SPELLINGS)))
def test_any_spelling_reaches_the_same_engine(method, name):
    problem = problem_of(method)
    model = build_model(respelling.SPELLINGS[name](problem, np.random.default_rng(0)))
    optimum = solve(PLAIN[method]()).incumbent_objective * (2 if name == "two_copies" else 1)
    results = solve(model)
    assert results.extra_info.method == qpcuts.analyze(model).method == method
    assert results.extra_info.status == "optimal"
    assert pyo.value(model.objective) == pytest.approx(optimum, rel=2e-4)


def test_presolve_is_logged_and_counted_and_can_be_turned_off():
    model = build_model(respelling.objective_by_inequality(problem_of("conic"), None))
    results = solve(model)
    assert (
        "Presolve: 1 variable and 1 constraint removed (objective variables" in results.solver_log
    )
    tally = results.extra_info.statistics["reduction"]["objective variables"]
    assert tally["calls"] >= tally["successes"] == 1
    assert "successes" in results.solver_log
    assert "objective variables" not in solve(model, presolve=False, node_limit=1).solver_log


def test_a_variable_with_no_bound_and_no_product_leaves_the_engine_on():
    model = PLAIN["conic"]()
    model.excess = pyo.Var()
    model.limits = pyo.ConstraintList()
    for k in (1, 2):
        model.limits.add(model.excess >= k * sum(model.x.values()) - 12 * k)
    model.objective.expr -= 3 * model.excess
    results = solve(model)
    assert (results.extra_info.method, results.extra_info.status) == ("conic", "optimal")


def test_naming_scip_asks_for_its_tree():
    assert solve(PLAIN["knapsack"](), host="scip", node_limit=1).extra_info.method == "cuts"


@pytest.fixture(params=["alone", "threads", "executor"])
def workers(request):
    if request.param == "executor":
        with ProcessPoolExecutor(2, get_context("spawn")) as executor:
            yield {"executor": executor}
    else:
        yield {"threads": 2 if request.param == "threads" else 1}


def test_parts_whose_values_cancel_close_one_gap(workers):
    problem = problem_of("conic")
    optimum = solve(PLAIN["conic"](), rel_gap=1e-9).incumbent_objective
    both = respelling.two_copies(problem, None)
    results = solve(
        build_model(dataclasses.replace(both, constant=2 * optimum - 1)), rel_gap=1e-3, **workers
    )
    assert "2 independent parts" in results.solver_log
    assert results.extra_info.status == "optimal"
    assert results.objective_bound - results.incumbent_objective <= 1e-3
    assert results.incumbent_objective == pytest.approx(1, abs=1.1e-3)


def test_one_infeasible_part_decides_even_beside_an_unbounded_one():
    square = np.zeros((5, 5))
    square[0, 1] = 1
    rows = [[0, 0, 2, 4, -6]]
    for side, status in ((1, "infeasible"), (2, "unbounded")):
        problem = Problem.of(
            [-np.inf, -np.inf, 0, 0, 0],
            [np.inf, np.inf, 9, 9, 9],
            integer=[0, 0, 1, 1, 1],
            quadratic=square,
            matrix=rows,
            row_lower=side,
            row_upper=side,
        )
        assert solve(build_model(problem)).extra_info.status == status


def test_parts_share_the_limits():
    model = build_model(
        respelling.two_copies(extract(generators.max_cut(60, seed=2)).problem, None)
    )
    results = solve(model, node_limit=1)
    assert (results.extra_info.status, results.extra_info.nodes) == ("node_limit", 1)
    assert results.incumbent_objective < results.objective_bound


def test_a_warm_start_passes_through_presolve():
    model = build_model(respelling.aliases(problem_of("conic"), np.random.default_rng(0)))
    optimum, seen = solve(model).incumbent_objective, []
    assert_optimal(solve(model, warmstart=True, on_solution=seen.append), optimum, sign=-1)
    assert seen[0].objective == pytest.approx(optimum)


def test_a_separator_speaks_of_the_users_units():
    model = plane(
        lambda x, y: 1e12 * x * y,
        lambda x, y: x + y <= 1e-6,
        x=(0, 1e-6),
        y=(0, 1e-6),
        sense=pyo.maximize,
    )
    seen = []

    def halves(point):
        seen.append(point[model.x] + point[model.y])
        return [model.x * model.y <= 0.25e-12]

    assert_optimal(solve(model, cuts=[halves]), 0.25, sign=-1)
    assert max(seen) == pytest.approx(1e-6, rel=1e-3)


@pytest.mark.parametrize("way", [{}, {"host": "scip"}, {"threads": 2}])
def test_on_solution_sees_each_better_point_in_the_users_variables(way):
    model = build_model(respelling.spins(extract(generators.max_cut(24)).problem, None))
    seen = []
    results = solve(model, on_solution=seen.append, **way)
    values = [found.objective for found in seen]
    assert values == sorted(set(values))
    assert values[-1] == results.incumbent_objective
    assert [seen[-1][spin] for spin in model.x.values()] == [
        spin.value for spin in model.x.values()
    ]
    assert {abs(spin.value) for spin in model.x.values()} == {1}


@pytest.mark.parametrize("way", [{}, {"host": "scip"}, {"host": "gurobi"}])
def test_on_solution_can_stop_the_solve_and_its_errors_arrive(way):
    model = generators.max_cut(50, seed=2)
    results = solve(model, on_solution=lambda found: True, **way)
    assert results.extra_info.status == "interrupted"
    assert results.incumbent_objective == pyo.value(model.objective)
    with pytest.raises(ZeroDivisionError):
        solve(model, on_solution=lambda found: 1 / 0, **way)


def test_the_pool_holds_distinct_feasible_points_best_first():
    model = generators.knapsack(12)
    loader = solve(model, pool_size=4, presolve=False).solution_loader
    problem, points, values = extract(model).problem, set(), []
    for number in loader.get_solution_ids():
        loader.solution(number).load_vars()
        point = tuple(x.value for x in model.x.values())
        assert problem.is_feasible(np.array(point))
        points.add(point)
        values.append(pyo.value(model.objective))
    assert len(points) == len(values) == 4
    everything = [-problem.objective_value(point) for point in integer_points(problem)]
    assert values == sorted(everything, reverse=True)[:4]


def test_the_habits_of_other_solvers():
    solver = pyo.SolverFactory("qpcuts", solver_io="python")
    solver.options["mipgap"] = 0.5
    results = solver.solve(saddle(), options={"TimeLimit": 0, "Threads": 1}, solver_io="direct")
    assert results.solver.termination_message == "time_limit"
    results = solver.solve(generators.max_cut(50, seed=2), options_string="MIPGap=0.9 seed=3")
    assert results.problem.upper_bound > 1.001 * results.problem.lower_bound
    assert 0 < results.solver.time == results.timing_info.wall_time


@pytest.mark.parametrize(("host", "name"), [("scip", "limits/totalnodes"), ("gurobi", "NodeLimit")])
def test_host_options_reach_the_host(host, name):
    model = generators.box_qp(30, 1.0)
    assert (
        solve(model, host=host, cuts="none", host_options={name: 0}).extra_info.status
        == "node_limit"
    )
    with pytest.raises(ValueError, match="no_such"):
        solve(model, host=host, cuts="none", host_options={"no_such": 1})


def test_the_conic_search_takes_over_from_a_tree_that_it_beats(monkeypatch):
    monkeypatch.setattr(engines, "MIN_FACTORS", 100)
    monkeypatch.setattr(BranchAndCut, "strengthen", lambda *_: None)
    results = solve(generators.box_qp(45, 1.0))
    assert "Method: branch_and_cut" in results.solver_log
    assert results.extra_info.method == "conic"
    assert_optimal(
        results, solve(generators.box_qp(45, 1.0), method="conic").incumbent_objective, -1
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_root_cuts_are_handed_to_the_conic_search(seed):
    random = np.random.default_rng(seed)
    square = np.triu(random.integers(5, 10, (16, 16)), 1)
    problem = Problem.of(
        np.zeros(16),
        1,
        integer=True,
        quadratic=square + square.T,
        linear=-(square + square.T).sum(axis=0),
    )
    run, points = Run(problem), (np.arange(2**16)[:, None] >> np.arange(16) & 1).astype(float)
    assert bound_at_root(problem, run) is None
    assert run.cuts.row_count > 0
    assert all(run.cuts.is_feasible(point) for point in points[::97])
    fresh = Run(problem, Limits(rel_gap=0))
    fresh.cuts = run.cuts
    optimum = ((points @ problem.quadratic + problem.linear) * points).sum(axis=1).min()
    outcome = solve_conic(problem, fresh)
    assert (outcome.bound, outcome.objective) == (optimum, optimum)
