"""The scheduler's budgets, its place in the engines, and warm starts."""

import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qpcuts.engines.conic.search import solve_conic
from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.engines.hosts.solve import load_host
from pyomo_qpcuts.engines.hosts.sub_solve import sub_solve
from pyomo_qpcuts.heuristics.scheduler import Scheduler
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.run import Run
from tests.heuristics import models


def scheduled(problem, seed=0):
    run = Run(problem, Limits(seed=seed))
    run.heuristics = Scheduler(problem, run, sub_solve)
    return run


def step(run, work, bound=-math.inf):
    run.heuristics.step(work, bound, lambda: None, run.deadline)


def calls(run):
    tallies = run.statistics.as_dict().get("heuristic", {})
    return {name: tally["calls"] for name, tally in tallies.items()}


def test_a_model_that_is_soon_solved_gets_no_turn():
    run = scheduled(models.haverly(2))
    run.heuristics.start(run.deadline)
    step(run, 0.01)
    assert calls(run) == {}


def test_no_turn_is_taken_after_the_deadline_or_once_the_gap_is_closed():
    run = scheduled(models.haverly(2))
    run.heuristics.step(10.0, -math.inf, lambda: None, Deadline(0))
    assert calls(run) == {}
    step(run, 1000.0, bound=-800)
    assert run.incumbent.value == pytest.approx(-800)
    assert sum(calls(run).values()) < 20


def test_a_seed_decides_the_result():
    runs = [scheduled(models.packing(11), seed) for seed in (1, 1, 2)]
    for run in runs:
        step(run, 0.05)
    assert calls(runs[0]) == calls(runs[1])
    assert runs[0].incumbent.point.tolist() == runs[1].incumbent.point.tolist()
    assert runs[0].incumbent.point.tolist() != runs[2].incumbent.point.tolist()


def test_effort_backs_off_when_nothing_better_turns_up():
    run = scheduled(models.cardinality(24, 4, 0)[0])
    for work in np.arange(1, 100) / 10:
        step(run, work)
    assert 0 < run.heuristics._spent < 1.0


@pytest.mark.parametrize("host", ["scip", "gurobi"])
def test_a_host_takes_our_point(host):
    if host == "gurobi":
        pytest.importorskip("gurobipy")
    # Equations with random numbers, whose planted point a host does not find in one node.
    random = np.random.default_rng(0)
    rows, planted = random.integers(100, size=(5, 40)), random.integers(2, size=40).astype(float)
    problem = Problem.of(
        np.zeros(40),
        1,
        integer=True,
        quadratic=np.eye(40, k=1),
        matrix=rows,
        row_lower=rows @ planted,
        row_upper=rows @ planted,
    )
    works = []

    def improve(state, read_point):
        works.append(state.work)
        relaxed = read_point()
        assert relaxed is None or rows @ relaxed == pytest.approx(rows @ planted)
        return planted if relaxed is not None else None

    answer = load_host(host)(Task(problem, Limits(node_limit=1), Deadline(), improve=improve))
    assert answer.points[0] == pytest.approx(planted)
    assert works == sorted(works) and works[-1] > 0


def test_the_conic_search_gives_turns_in_its_root_and_below():
    class Recorder(HeuristicTurns):
        def step(self, work, bound, relaxed_point, deadline):
            turns.append((work, bound, relaxed_point()))

    problem, turns = models.binary(70, 0), []
    run = Run(problem, Limits(node_limit=3))
    run.heuristics = Recorder()
    outcome = solve_conic(problem, run)
    works = [work for work, _, _ in turns]
    assert len(set(works)) > 2 and works == sorted(works)
    assert all(bound <= outcome.objective and len(point) == 70 for _, bound, point in turns)


def test_a_sub_solve_stops_at_its_work_limit():
    problem = models.packing(8)
    first, second = (sub_solve(problem, 0.08, None, Deadline())[1] for _ in range(2))
    assert 0.08 < first == second < 0.2


def test_a_tiny_model_loads_no_compiled_code():
    code = (
        "import sys; from tests.heuristics import models, test_scheduler as t\n"
        "run = t.scheduled(models.haverly(1, 30)); t.step(run, 0.15)\n"
        "assert run.incumbent.value < 0 and 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "given",
    [
        {7: 1, 15: 0},
        {3: 100, 6: 1},
        dict(enumerate([0, 100.1, 0, 99.8, 0, 100, 1.01, 1] * 2)),
    ],
    ids=["integers", "some continuous", "slightly infeasible"],
)
def test_a_start_is_completed(given):
    problem, start = models.haverly(2, fixed_charge=30), np.full(16, np.nan)
    start[list(given)] = list(given.values())
    run = scheduled(problem)
    assert run.heuristics.complete(start, Deadline())
    assert run.incumbent.value <= -370 + 1e-3
    kept = problem.integer & ~np.isnan(start)
    assert run.incumbent.point[kept].tolist() == start[kept].tolist()


def test_infeasible_integers_change_as_little_as_they_can():
    run, start = scheduled(models.cardinality(24, 4, 0)[0]), (np.arange(24) < 5).astype(float)
    assert run.heuristics.complete(start, Deadline())
    assert np.abs(run.incumbent.point - start).sum() == 1


def test_a_start_for_an_infeasible_model_is_given_up():
    run = scheduled(models.binary(6, 0, np.full((1, 6), 2), 3.0, 3.0))
    assert not run.heuristics.complete(np.array([1, 0, np.nan, np.nan, 0, 0]), Deadline())
    assert run.incumbent.point is None


def test_the_solver_completes_a_partial_warm_start(tmp_path):
    model = pyo.ConcreteModel()
    model.open = pyo.Var(range(2), domain=pyo.Binary, initialize={0: 0, 1: 1})
    model.size = pyo.Var(range(2), bounds=(0, 4))
    model.link = pyo.Constraint(range(2), rule=lambda m, i: m.size[i] <= 4 * m.open[i])
    model.area = pyo.Constraint(expr=model.size[0] ** 2 + model.size[1] ** 2 >= 4)
    model.cost = pyo.Objective(expr=model.size[0] + 3 * model.size[1] + sum(model.open.values()))
    log = tmp_path / "log"
    results = pyo.SolverFactory("qpcuts").solve(model, warmstart=True, logfile=log)
    assert "has been completed" in log.read_text()
    pyo.assert_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(3)


def test_a_sub_solve_declines_coefficients_that_scip_takes_for_infinite():
    problem = Problem.of([0.0], 1.0, matrix=[[1e21]], row_upper=1.0)
    assert sub_solve(problem, 0.1, None, Deadline())[0] is None
