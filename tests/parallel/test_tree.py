import math
import multiprocessing
import threading

import numpy as np
import pytest

from pyomo_qpcuts.numerics.deadline import Deadline, interrupt_on_ctrl_c
from pyomo_qpcuts.search.batch import Batch, search_batch
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound
from tests.parallel import toys


@pytest.fixture(params=["one thread", "forks", "no_forks", "thread_pool", "process_pool"])
def workers(request):
    if request.param.endswith("pool"):
        return {"executor": request.getfixturevalue(request.param)}
    if request.param == "one thread":
        return {"threads": 1}
    request.getfixturevalue(request.param)
    return {"threads": 2}


@pytest.mark.parametrize("selection", ["best_bound", "depth_first"])
def test_every_node_is_visited_once(workers, selection, tmp_path):
    diary = toys.Diary(tmp_path)
    outcome = toys.search(diary, selection, **workers)
    assert outcome.status is Status.OPTIMAL
    assert outcome.objective == outcome.bound == toys.OPTIMUM
    assert outcome.point.tolist() == [0, 1, 0, 1, 0]
    assert outcome.nodes == len(diary.read("visits")) == toys.NODES
    assert len(set(diary.read("visits"))) == toys.NODES


def test_depth_first_takes_children_in_order(tmp_path):
    diary = toys.Diary(tmp_path)
    toys.search(diary, "depth_first")
    assert diary.read("visits") == sorted(diary.read("visits"))


def test_cheap_nodes_travel_together(process_pool):
    meter = toys.Counting(process_pool)
    assert toys.search(executor=meter).nodes == toys.NODES
    assert 0 < meter.count < toys.NODES / 2


@pytest.mark.parametrize("selection", ["best_bound", "depth_first"])
def test_a_batch_returns_the_nodes_that_it_leaves_in_their_order(selection):
    nodes = [Node((0,), -120.0), Node((1,), -110.0)]
    shared = toys.Enumeration(), Run(toys.PROBLEM).incumbent
    result = search_batch(shared, Batch(nodes, selection, math.inf, 1, None), Deadline())
    left = [(node.state, node.bound) for node in result.expansion.children]
    children, sibling = [((0, 0), toys.WEAK_BOUND), ((0, 1), toys.WEAK_BOUND)], [((1,), -110.0)]
    assert left == (children + sibling if selection == "depth_first" else sibling + children)
    assert (result.count, result.expansion.discarded_bound) == (1, math.inf)


@pytest.mark.parametrize("limit", [0, 1, 7, 40])
def test_node_limit(workers, limit):
    outcome = toys.search(node_limit=limit, **workers)
    assert (outcome.status, outcome.nodes) == (Status.NODE_LIMIT, limit)
    assert outcome.bound == (toys.WEAK_BOUND if limit else -math.inf)


def test_a_node_limit_that_is_just_enough_proves_the_optimum(workers):
    assert toys.search(node_limit=toys.NODES, **workers).status is Status.OPTIMAL


def test_memory_limit(workers):
    outcome = toys.search(memory_limit=3000 / 2**20, **workers)
    assert (outcome.status, outcome.bound) == (Status.MEMORY_LIMIT, toys.WEAK_BOUND)


def test_closed_nodes_do_not_fill_the_memory():
    def expand(node, incumbent, deadline):
        if node.state == "root":
            return Expansion([Node("good", -20.0), Node("poor", -3.0, 900_000)])
        if node.state == "good":
            incumbent.offer(np.array([0.0, 1, 0, 1, 0]))
            return Expansion([Node("leaf", -20.0, 900_000)])
        return Expansion((), toys.OPTIMUM)

    outcome = branch_and_bound(Node("root"), expand, Run(toys.PROBLEM, Limits(memory_limit=1)))
    assert (outcome.status, outcome.nodes) == (Status.OPTIMAL, 3)


def test_time_limit_keeps_the_bound_of_the_unfinished_node(workers):
    outcome = toys.search(toys.stall, time_limit=0.2, **workers)
    assert outcome.status is Status.TIME_LIMIT
    assert outcome.bound <= toys.WEAK_BOUND


def test_ctrl_c_returns_the_best_point_and_a_valid_bound(workers, tmp_path):
    run = Run(toys.PROBLEM, Limits(**workers))
    run.incumbent.offer(np.ones(toys.SIZE))
    try:
        with interrupt_on_ctrl_c(run.deadline):
            outcome = toys.search(toys.CtrlC(tmp_path / "release"), run=run)
    finally:
        (tmp_path / "release").touch()
    assert (outcome.status, outcome.bound) == (Status.INTERRUPTED, toys.WEAK_BOUND)
    assert outcome.objective == toys.WEIGHTS @ outcome.point


def test_an_error_in_a_node_reaches_the_caller(workers):
    with pytest.raises(ZeroDivisionError, match="in a node"):
        toys.search(toys.fail, **workers)


def test_no_thread_stays_behind(no_forks):
    before = set(threading.enumerate())
    toys.search(threads=3)
    toys.search(toys.stall, threads=3, time_limit=0.05)
    with pytest.raises(ZeroDivisionError):
        toys.search(lambda *node: (toys.fail(*node), toys.stall(*node)), threads=3)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("kind", ["forks", "no_forks"])
def test_two_threads_expand_two_nodes_at_once(kind, request):
    request.getfixturevalue(kind)
    meeting = multiprocessing.Barrier(2, timeout=30)
    outcome = toys.search(lambda state, _: len(state) == 1 and meeting.wait(), threads=2)
    assert outcome.nodes == toys.NODES


@pytest.mark.parametrize(
    ("discarded", "status", "bound"),
    [
        (math.inf, Status.INFEASIBLE, math.inf),
        (-30.0, Status.NUMERICAL_TROUBLE, -30.0),
        (math.nan, Status.NUMERICAL_TROUBLE, -50.0),
    ],
)
def test_a_tree_without_a_point(discarded, status, bound):
    run = Run(toys.PROBLEM)
    outcome = branch_and_bound(Node((), -50.0), lambda *_: Expansion((), discarded), run)
    assert (outcome.status, outcome.bound, outcome.point) == (status, bound, None)


def test_a_search_that_passes_no_threads_stays_here(process_pool, tmp_path):
    diary = toys.Diary(tmp_path)
    run = Run(toys.PROBLEM, Limits(executor=process_pool, threads=2))
    branch_and_bound(Node(()), toys.Enumeration(diary), run)
    assert set(diary.read("visitors")) == {str(diary.owner)}
