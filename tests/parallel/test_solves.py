"""Every search that can run in parallel, through the solvers, on every kind of worker."""

import functools
import os
import signal

import networkx as nx
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_qpcuts import generators
from pyomo_qpcuts.instances.block_generators import block_chain
from pyomo_qpcuts.instances.families import standard_qp
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.search.outcome import Status
from tests.branch_and_cut.models import discs, sites
from tests.lifting.support import planted_model
from tests.parallel import toys

CASES = {
    "conic": (
        "qpcuts",
        lambda: planted_model(2, "straddling", quadratic_rows=2),
        {"method": "conic"},
    ),
    "standard_qp": (
        "qpcuts",
        lambda: build_model(standard_qp(1 - nx.to_numpy_array(nx.cycle_graph(5)))),
        {"method": "conic"},
    ),
    "kkt": ("qpcuts", lambda: generators.nowak_standard_qp(14, 0.75), {"method": "kkt"}),
    "knapsack": ("qpcuts", lambda: generators.knapsack(70, 0.25), {}),
    "pricing": ("qpcuts.dw", lambda: block_chain(4, 1), {}),
    "branch_and_cut": ("qpcuts", discs, {"method": "branch_and_cut"}),
    "any_blocks": ("qpcuts.dw", lambda: sites(5), {}),
}


def solve(case, **options):
    solver, model, fixed = CASES[case]
    results = SolverFactory(solver).solve(model(), load_solutions=False, **fixed, **options)
    point = list(results.solution_loader.get_vars().values())
    return results.incumbent_objective, results.objective_bound, results.extra_info.nodes, point


serial = functools.cache(solve)


def assert_same_optimum(case, **options):
    assert solve(case, **options)[:2] == pytest.approx((serial(case)[0],) * 2, rel=1.01e-4)


@pytest.mark.parametrize("case", CASES)
def test_one_thread_and_a_seed_repeat_exactly(case):
    assert solve(case, seed=0, threads=1) == serial(case)


@pytest.mark.parametrize("kind", ["forks", "no_forks"])
@pytest.mark.parametrize("case", CASES)
def test_two_threads(case, kind, request, caplog):
    request.getfixturevalue(kind)
    assert_same_optimum(case, threads=2)
    assert "executor failed" not in caplog.text


@pytest.mark.parametrize("case", CASES)
def test_process_pool(case, process_pool, caplog):
    executor = toys.Counting(process_pool)
    assert_same_optimum(case, executor=executor, threads=2)
    assert executor.count > 0
    assert "executor failed" not in caplog.text


@pytest.mark.parametrize("case", ["kkt", "pricing"])
def test_cluster(case, cluster_client, caplog):
    executor = toys.Counting(cluster_client.get_executor())
    assert_same_optimum(case, executor=executor, threads=2)
    assert executor.count > 0
    assert "executor failed" not in caplog.text


def test_time_limit_on_a_cluster(cluster_client):
    outcome = toys.search(toys.stall, executor=cluster_client.get_executor(), time_limit=0.3)
    assert outcome.status is Status.TIME_LIMIT
    assert outcome.bound <= toys.WEAK_BOUND


def test_no_node_is_lost_with_the_worker_that_held_it(cluster_client, tmp_path, caplog):
    diary = toys.Diary(tmp_path, fatal=(0, 1))
    outcome = toys.search(diary, executor=cluster_client.get_executor())
    assert len(diary.read("killed")) == 1
    assert (outcome.status, outcome.objective) == (Status.OPTIMAL, toys.OPTIMUM)
    assert outcome.nodes == len(set(diary.read("visits"))) == toys.NODES
    assert len(diary.read("loads")) == len(set(diary.read("loads")))
    assert "executor failed" not in caplog.text


@pytest.mark.parametrize("case", ["kkt", "any_blocks"])
def test_replaced_workers_get_the_problem_again(cluster_client, caplog, case):
    cluster_client.wait_for_workers(2)
    own_workers = cluster_client.run(os.getpid).values()

    def kill_all():
        for process in own_workers:
            os.kill(process, signal.SIGKILL)

    executor = toys.Counting(cluster_client.get_executor(), kill_all)
    assert_same_optimum(case, executor=executor, threads=2)
    assert executor.count > 2
    assert "executor failed" not in caplog.text
