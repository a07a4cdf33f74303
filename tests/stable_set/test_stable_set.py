import dataclasses
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qpcuts.engines.stable_set import solve as engine
from pyomo_qpcuts.engines.stable_set.conflicts import conflict_graph, stable_set_count
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.solver.support import assert_optimal, solve


def conflict_problem(graph, seed, whole=True):
    """One row for each maximal clique, scaled by either sign."""
    random, size = np.random.default_rng(seed), len(graph)
    rows = np.array([np.isin(np.arange(size), clique) for clique in nx.find_cliques(graph)])
    scale = random.choice([1.0, -1.0, 0.3], len(rows))
    costs = random.normal(-1, 5, (size + 1, size))
    *square, linear = np.round(costs) if whole else costs
    return Problem.of(
        np.zeros(size),
        1,
        integer=True,
        quadratic=np.array(square),
        linear=linear,
        constant=3.0,
        matrix=rows * scale[:, None],
        row_lower=np.where(scale > 0, -np.inf, scale),
        row_upper=np.where(scale > 0, scale, np.inf),
    )


def values_of_all_sets(graph, problem):
    sets = [[], *nx.enumerate_all_cliques(nx.complement(graph))]
    points = np.array([np.isin(np.arange(len(graph)), members) for members in sets], dtype=float)
    return ((points @ problem.quadratic + problem.linear) * points).sum(axis=1) + problem.constant


@pytest.mark.parametrize("operations", [engine.OPERATIONS, 200])
@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_that_of_all_stable_sets(seed, operations, monkeypatch):
    monkeypatch.setattr(engine, "OPERATIONS", operations)
    graph = nx.gnp_random_graph(24, [0.3, 0.6][seed % 2], seed=seed)
    problem = conflict_problem(graph, seed, whole=seed < 4)
    optimum = values_of_all_sets(graph, problem).min()
    outcome = engine.solve(problem, Run(problem, Limits(rel_gap=1e-9)))
    assert outcome.status is Status.OPTIMAL
    assert outcome.objective == pytest.approx(optimum)
    assert outcome.bound <= optimum + 1e-12


@pytest.mark.parametrize("nodes", [1, 3, 10, 30])
def test_a_stopped_search_has_a_valid_bound(nodes, monkeypatch):
    monkeypatch.setattr(engine, "OPERATIONS", 200)
    graph = nx.gnp_random_graph(26, 0.3, seed=0)
    problem = conflict_problem(graph, 0, whole=False)
    outcome = engine.solve(problem, Run(problem, Limits(node_limit=nodes)))
    assert outcome.status is Status.NODE_LIMIT
    assert -np.inf < outcome.bound <= values_of_all_sets(graph, problem).min()


def test_workers_reach_the_same_optimum(monkeypatch):
    monkeypatch.setattr(engine, "OPERATIONS", 200)
    graph = nx.gnp_random_graph(26, 0.3, seed=1)
    problem = conflict_problem(graph, 1)
    with ThreadPoolExecutor(2) as executor:
        outcome = engine.solve(problem, Run(problem, Limits(executor=executor)))
    assert outcome.bound == outcome.objective == values_of_all_sets(graph, problem).min()


def test_the_count_is_near_the_true_one():
    graph = nx.gnp_random_graph(40, 0.4, seed=0)
    problem = conflict_problem(graph, 0)
    count = len(values_of_all_sets(graph, problem))
    assert count / 2 < stable_set_count(conflict_graph(problem)) < 2 * count
    assert not engine.suits(conflict_problem(nx.cycle_graph(100), 0))


@pytest.mark.parametrize(
    ("row", "lower", "upper"),
    [([1, 1, 1], 1, 1), ([1, 1, 1], -np.inf, 2), ([1, -1, 0], -1, 1), ([1, 2, 0], -np.inf, 2)],
)
def test_other_rows_are_no_conflicts(row, lower, upper):
    problem = Problem.of(np.zeros(3), 1, integer=True, matrix=[[1, 1, 1]], row_upper=1)
    assert conflict_graph(problem).all()
    assert conflict_graph(dataclasses.replace(problem, integer=np.arange(3) > 0)) is None
    other = Problem.of(np.zeros(3), 1, integer=True, matrix=[row], row_lower=lower, row_upper=upper)
    assert conflict_graph(other) is None


def test_a_team_without_rivals_goes_to_this_engine():
    rivals = nx.gnp_random_graph(40, 0.5, seed=2)
    model = pyo.ConcreteModel()
    model.hired = pyo.Var(list(rivals), domain=pyo.Binary)
    model.apart = pyo.Constraint(
        list(rivals.edges), rule=lambda m, i, j: m.hired[i] <= 1 - m.hired[j]
    )

    def synergy(hired):
        return sum(i * j % 7 * hired[i] * hired[j] for i in hired for j in hired if i < j)

    model.synergy = pyo.Objective(expr=synergy(model.hired), sense=pyo.maximize)
    teams = nx.find_cliques(nx.complement(rivals))
    results = solve(model)
    assert results.extra_info.method == "stable_set"
    assert_optimal(results, max(synergy(dict.fromkeys(team, 1)) for team in teams), sign=-1)
