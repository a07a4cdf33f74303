import multiprocessing
import pickle
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.engines.max_cut import elimination, expander
from pyomo_qpcuts.engines.max_cut import solve as engine
from pyomo_qpcuts.engines.max_cut.cycles import right_sides, violated_cycles
from pyomo_qpcuts.engines.max_cut.graph import CutForm, Graph
from pyomo_qpcuts.engines.max_cut.ordering import find_order
from pyomo_qpcuts.engines.max_cut.reductions import ReducedGraph
from pyomo_qpcuts.instances.families import max_cut
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search import tree
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.worker_state import WorkerState

WEIGHTS = {
    "signs": lambda random, size: random.choice([-1.0, 1.0], size),
    "positive": lambda random, size: np.ones(size),
    "integer": lambda random, size: random.integers(-20, 21, size).astype(float),
    "real": lambda random, size: random.normal(size=size),
    "tiny": lambda random, size: 1e-9 * random.normal(size=size),
    "wild": lambda random, size: random.normal(size=size) * 10.0 ** random.integers(-6, 9, size),
    "two_scales": lambda random, size: random.choice([-1e7, 1e7, -0.3, 0.3, 0.3], size),
}


def all_sides(size):
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)


def least_value(problem):
    points = all_sides(problem.size).astype(float)
    points = points[((points >= problem.lower) & (points <= problem.upper)).all(axis=1)]
    values = ((points @ problem.quadratic + problem.linear) * points).sum(axis=1)
    return values.min() + problem.constant


def random_problem(seed, weights):
    """A cut or a QUBO, sometimes with fixed variables, sometimes two blocks joined at a vertex."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 14))
    pattern = np.triu(random.random((size, size)) < random.uniform(0.2, 1.2), 1)
    if seed % 3 == 0:
        pattern[: size // 2, size // 2 + 1 :] = False
    pairs = pattern * weights(random, (size, size))
    if seed % 2:
        return max_cut(sp.csr_array(pairs))
    quadratic = pairs + np.diag(weights(random, size))
    lower = random.random(size) < 0.1
    upper = lower | (random.random(size) > 0.1)
    linear, constant = weights(random, size), weights(random, 1)[0]
    return Problem.of(
        lower, upper, integer=True, quadratic=quadratic, linear=linear, constant=constant
    )


def on_network(network, weights="signs", seed=0):
    edges = sp.triu(nx.to_scipy_sparse_array(network, dtype=float), format="csr")
    edges.data = WEIGHTS[weights](np.random.default_rng(seed), edges.nnz)
    return max_cut(edges)


def connected_graph(problem):
    graph = CutForm(problem).graph
    return graph.of_edges(np.arange(len(graph.cost)))


def solve(problem, **limits):
    return engine.solve(problem, Run(problem, Limits(**limits)))


@pytest.fixture
def tree_only(monkeypatch):
    monkeypatch.setattr(engine, "find_order", lambda *_: None)


def check_against_enumeration(seeds, weights):
    for seed in seeds:
        problem = random_problem(seed, WEIGHTS[weights])
        size = abs(problem.quadratic).sum() + np.abs(problem.linear).sum()
        outcome, least = (
            solve(problem, rel_gap=0, abs_gap=1e-11 * size + 1e-20),
            least_value(problem),
        )
        assert outcome.status is Status.OPTIMAL or size == 0, seed
        assert outcome.bound <= least + 1e-15 * size, seed
        assert outcome.objective <= least + 2e-11 * size, seed


@pytest.mark.parametrize("weights", WEIGHTS)
def test_elimination_agrees_with_enumeration(weights):
    check_against_enumeration(range(30), weights)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_branch_and_cut_agrees_with_enumeration(weights, tree_only):
    check_against_enumeration(range(40, 55), weights)


@pytest.mark.parametrize("weights", ["signs", "real", "wild"])
def test_branching_finds_what_rounding_misses(weights, tree_only, monkeypatch):
    def poor_rounding(graph, relaxed, random):
        return expander.follow_edges(graph, np.arange(len(relaxed)), relaxed > 0.5)[1]

    monkeypatch.setattr(expander, "round_cut", poor_rounding)
    monkeypatch.setattr(expander, "ROOT_PATIENCE", (1, 10.0))
    monkeypatch.setattr(expander, "NODE_PATIENCE", (1, 10.0))
    check_against_enumeration(range(60, 75), weights)


@pytest.mark.parametrize("weights", ["signs", "real"])
def test_reductions_keep_the_cheapest_cut(weights):
    removed = 0
    for seed in range(30):
        graph = CutForm(on_network(nx.gnm_random_graph(9, 20, seed), weights, seed)).graph
        reduced, sides = ReducedGraph(graph, Deadline()), all_sides(graph.size)
        best = min(sides, key=reduced.graph.value)
        least = min(map(graph.value, sides))
        assert reduced.offset + reduced.graph.value(best) == pytest.approx(least)
        assert graph.value(reduced.restore(best)) == pytest.approx(least)
        removed += reduced.count
    assert removed > 30


def test_cycle_inequalities_are_violated_and_hold_for_every_cut():
    random, found = np.random.default_rng(0), 0
    for seed in range(40):
        graph = connected_graph(on_network(nx.gnm_random_graph(9, 16, seed)))
        point = random.choice([0, 1, 0.1, 0.8, 0.5], len(graph.cost))
        rows = violated_cycles(graph, point, random)
        cuts = np.array([graph.cut(sides) for sides in all_sides(graph.size)], dtype=float)
        assert (rows @ point > right_sides(rows)).all()
        assert ((rows @ cuts.T).max(axis=1) == right_sides(rows)).all()
        found += rows.shape[0]
    assert found > 40


def test_a_long_odd_cycle_is_found():
    ring = Graph(51, np.arange(51), (np.arange(51) + 1) % 51, -np.ones(51))
    rows = violated_cycles(ring, np.full(51, 0.99), np.random.default_rng(0))
    assert rows.toarray().tolist() == [[1] * 51]


@pytest.mark.parametrize("weights", ["signs", "real"])
def test_wide_tables_agree_with_branch_and_cut(weights, monkeypatch):
    problem = on_network(nx.grid_graph([8, 12], periodic=True), weights)
    run = Run(problem, Limits(rel_gap=0))
    by_tables = engine.solve(problem, run)
    assert run.statistics.tally("bound", "elimination").successes == 1
    monkeypatch.setattr(engine, "find_order", lambda *_: None)
    by_tree = solve(problem, rel_gap=0)
    assert by_tables.status is by_tree.status is Status.OPTIMAL
    assert by_tables.objective == pytest.approx(by_tree.objective, abs=1e-6)


def test_a_long_torus_is_swept_along_its_length():
    graph = connected_graph(on_network(nx.grid_graph([7, 60], periodic=True)))
    order = find_order(graph, Deadline())
    assert max(map(len, order.scopes)) <= 16
    assert elimination.eliminate(graph, order, Deadline(0)) is None


def test_tables_follow_a_tree_that_does_not_close(monkeypatch):
    problem = on_network(nx.complete_graph(13), "positive")
    monkeypatch.setattr(engine, "QUICK_ENTRIES", 0)
    monkeypatch.setattr(engine, "ENTRIES_PER_NODE", 2000)
    monkeypatch.setattr(engine, "ENTRIES_PER_SECOND", 1)
    outcome = solve(problem)
    assert (outcome.status, outcome.objective, outcome.nodes) == (Status.OPTIMAL, -42, 2)


def test_tables_stay_within_the_memory_limit():
    problem = on_network(nx.grid_graph([8, 12], periodic=True))
    run = Run(problem, Limits(memory_limit=0.05))
    engine.solve(problem, run)
    assert run.statistics.tally("bound", "elimination").calls == 0


@pytest.mark.parametrize(
    ("limits", "status"),
    [({"node_limit": 3}, Status.NODE_LIMIT), ({"time_limit": 0}, Status.TIME_LIMIT)],
)
def test_limits_hold_over_all_parts(limits, status, tree_only):
    outcome = solve(on_network(nx.barbell_graph(13, 0), "positive"), **limits)
    assert outcome.status is status
    assert outcome.nodes <= 3
    assert -np.inf < outcome.bound <= -85 <= outcome.objective


@pytest.mark.parametrize("workers", ["forks", "threads", "processes"])
def test_workers_agree_with_elimination(workers, monkeypatch):
    if workers != "threads" and sys.platform != "linux":
        pytest.skip("only Linux forks")
    problem = on_network(nx.gnm_random_graph(16, 105, 1), "positive")
    least = solve(problem).objective
    monkeypatch.setattr(engine, "find_order", lambda *_: None)
    monkeypatch.setattr(tree, "SECONDS_ALONE", 0.0)
    if workers == "forks":
        monkeypatch.setattr(threading, "active_count", lambda: 1)
        outcome = solve(problem, threads=2)
    elif workers == "threads":
        with ThreadPoolExecutor(2) as pool:
            outcome = solve(problem, executor=pool)
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            outcome = solve(problem, executor=pool)
    assert (outcome.status, outcome.objective) == (Status.OPTIMAL, least)
    assert outcome.nodes > 3


def test_each_worker_keeps_its_own_state():
    state = WorkerState(list)
    state.get().append(threading.Lock())
    assert len(state.get()) == 1
    assert pickle.loads(pickle.dumps(state)).get() == []
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: state.get().append("kept")).result()
        assert pool.submit(state.get).result() == ["kept"]


def test_it_says_what_it_cannot_take():
    assert "x[1]" in engine.obstacle(Problem.of([0, 0], 1, integer=[True, False]))
    assert "constraints" in engine.obstacle(Problem.of([0], 1, integer=True, matrix=[[1]]))
    assert engine.suits(on_network(nx.grid_graph([4, 4, 4], periodic=True)))
    assert engine.suits(on_network(nx.circulant_graph(200, range(1, 6))))
    assert not engine.suits(on_network(nx.gnm_random_graph(100, 300, 0)))
    assert not engine.suits(on_network(nx.complete_graph(40)))
