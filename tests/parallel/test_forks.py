"""Forked workers: when they are used, and that they leave the user's program alone."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_qpcuts.instances.block_generators import block_separable
from pyomo_qpcuts.numerics.forked_pool import shared_zeros
from pyomo_qpcuts.search import tree
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.parallel import toys


def workers_of(diary):
    return {int(process) for process in diary.read("visitors")} - {diary.owner}


def run_program(source):
    """Run a script, and wait until every process that it started has let go of its output."""
    return subprocess.run(
        [sys.executable, "-W", "error", "-c", textwrap.dedent(source)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.mark.parametrize("time_limit", [None, 0.2])
def test_workers_inherit_the_problem_and_end_with_the_search(forks, tmp_path, time_limit):
    diary = toys.Diary(tmp_path)
    at_node = (lambda *node: (diary(*node), toys.stall(*node))) if time_limit else diary
    toys.search(at_node, threads=2, time_limit=time_limit)
    assert len(workers_of(diary)) == 2
    assert not (tmp_path / "loads").exists()
    for process in workers_of(diary):
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


@pytest.mark.parametrize("kind", ["forks", "no_forks"])
def test_a_search_that_learns_runs_on_forks_or_here(kind, request):
    request.getfixturevalue(kind)
    visitors = shared_zeros((2,))
    here = os.getpid(), threading.get_ident()

    def note(state, deadline):
        visitors[int((os.getpid(), threading.get_ident()) != here)] = 1

    run = Run(toys.PROBLEM)
    outcome = tree.branch_and_bound(
        Node(()), toys.Enumeration(note), run, threads=2, forks_only=True
    )
    assert outcome.nodes == toys.NODES
    assert visitors.tolist() == [1, kind == "forks"]


@pytest.mark.parametrize("seed", [1, 19])
def test_branch_and_price_on_forks_agrees_with_one_thread(forks, seed, caplog):
    solver, model = SolverFactory("qpcuts.dw"), block_separable(24, seed)
    one, two = (solver.solve(model, threads=threads) for threads in (1, 2))
    assert two.incumbent_objective == two.objective_bound == one.incumbent_objective
    assert two.extra_info.nodes > 10
    assert "executor failed" not in caplog.text


def test_a_program_with_other_threads_is_not_forked(no_forks, tmp_path):
    diary = toys.Diary(tmp_path)
    assert toys.search(diary, threads=2).nodes == toys.NODES
    assert not workers_of(diary)


def test_a_short_search_starts_no_workers(forks, tmp_path, monkeypatch):
    monkeypatch.setattr(tree, "SECONDS_ALONE", 600.0)
    diary = toys.Diary(tmp_path)
    assert toys.search(diary, threads=2).nodes == toys.NODES
    assert not workers_of(diary)


def test_cheap_nodes_start_no_threads(no_forks, monkeypatch):
    monkeypatch.setattr(tree, "THREAD_SECONDS", 600.0)
    visitors = set()
    toys.search(lambda *_: visitors.add(threading.current_thread()), threads=2)
    assert visitors == {threading.current_thread()}


def test_there_are_no_more_workers_than_processors(forks, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    diary = toys.Diary(tmp_path)
    assert toys.search(diary, threads=10_000).nodes == toys.NODES
    assert len(workers_of(diary)) == 2


@pytest.mark.parametrize("trouble", ["killed", "no fork"])
def test_the_search_outlives_its_workers(forks, trouble, tmp_path, caplog, monkeypatch):
    def refuse():
        raise BlockingIOError("too many processes")

    if trouble == "no fork":
        monkeypatch.setattr(os, "fork", refuse)
    diary = toys.Diary(tmp_path, fatal=(0, 1))
    outcome = toys.search(diary, threads=2)
    assert (outcome.status, outcome.objective) == (Status.OPTIMAL, toys.OPTIMUM)
    assert outcome.nodes == len(set(diary.read("visits"))) == toys.NODES
    assert caplog.text.count("goes on in this process") == 1


def test_the_program_prints_and_cleans_up_once(forks):
    finished = run_program("""
        import atexit, os, signal
        from pyomo_qpcuts.search import tree
        from tests.parallel import toys

        def terminate_worker(state, deadline):
            if os.getpid() != owner:
                os.kill(os.getpid(), signal.SIGTERM)

        owner, tree.SECONDS_ALONE = os.getpid(), 0.0
        atexit.register(print, "exit")
        signal.signal(signal.SIGTERM, lambda *_: print("handler", flush=True))
        print("buffered")
        print(toys.search(threads=2).nodes, toys.search(terminate_worker, threads=2).nodes)
    """)
    assert finished.stdout.split() == ["buffered", str(toys.NODES), str(toys.NODES), "exit"]
    assert "a worker process has ended" in finished.stdout + finished.stderr


def test_workers_end_when_their_parent_is_killed(forks):
    finished = run_program("""
        import os, signal
        from pyomo_qpcuts.search import tree
        from tests.parallel import toys

        def kill_parent(state, deadline):
            if state == (0, 1, 1):
                print(os.getpid() != owner, flush=True)
                os.kill(owner, signal.SIGKILL)

        owner, tree.SECONDS_ALONE = os.getpid(), 0.0
        toys.search(kill_parent, threads=3)
    """)
    assert (finished.returncode, finished.stdout, finished.stderr) == (
        -signal.SIGKILL,
        "True\n",
        "",
    )
