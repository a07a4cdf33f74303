"""Every method stops when told to, with a valid bound, and leaves nothing behind."""

import functools
import io
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import pyomo_qpcuts
from pyomo_qpcuts import generators
from pyomo_qpcuts.instances.block_generators import block_chain
from tests.solver.support import solve

HARD = {
    "conic": (lambda: generators.max_cut(50, seed=2), {"method": "conic"}, -1),
    "kkt": (lambda: generators.nowak_standard_qp(50, 0.75), {"method": "kkt"}, 1),
    "standard_qp": (lambda: generators.nowak_standard_qp(60, 0.9), {}, 1),
    "knapsack": (lambda: generators.knapsack(60, 0.25, seed=3), {}, -1),
    "scip": (lambda: generators.box_qp(40, 1.0), {"method": "cuts", "cuts": []}, -1),
    "gurobi": (lambda: generators.box_qp(40, 1.0), {"host": "gurobi"}, -1),
    "dw": (lambda: block_chain(7, 2), {"solver": "qpcuts.dw"}, -1),
}


@functools.cache
def optimum(name):
    return solve(HARD[name][0]()).incumbent_objective


def assert_valid(results, name):
    sign = HARD[name][2]
    assert sign * (results.objective_bound - optimum(name)) <= 1e-9
    if results.incumbent_objective is not None:
        assert sign * (results.incumbent_objective - results.objective_bound) >= 0


class CtrlC(io.TextIOBase):
    """A log that presses Ctrl-C when it gets a line with some text."""

    def __init__(self, text):
        self.text = text

    def write(self, line):
        if self.text and self.text in line:
            self.text = None
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"time_limit": 0.05}, {"node_limit": 1}])
def test_limits_leave_a_valid_bound(name, limit):
    build, options, _ = HARD[name]
    results = solve(build(), **options, **limit)
    assert results.extra_info.status in (*limit, "optimal")
    assert results.extra_info.nodes <= limit.get("node_limit", math.inf)
    assert_valid(results, name)


@pytest.mark.parametrize("name", HARD)
def test_ctrl_c_returns_what_is_known(name):
    build, options, _ = HARD[name]
    handler = signal.getsignal(signal.SIGINT)
    text = {"scip": "nodes", "gurobi": "nodes", "dw": "Dantzig"}.get(name, "Method")
    results = solve(build(), tee=[CtrlC(text)], time_limit=60, **options)
    assert results.extra_info.status == "interrupted"
    assert_valid(results, name)
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_full_memory_ends_the_search():
    build, options, _ = HARD["kkt"]
    results = solve(build(), memory_limit=1e-4, **options)
    assert results.extra_info.status == "memory_limit"
    assert_valid(results, "kkt")


@pytest.mark.parametrize("name", HARD)
def test_nothing_stays_behind(name, tmp_path, monkeypatch):
    build, options, _ = HARD[name]
    monkeypatch.chdir(tmp_path)
    optimum(name)
    threads = set(threading.enumerate())
    blas = {item["filepath"]: item["num_threads"] for item in threadpool_info()}
    solve(build(), threads=2, time_limit=0.2, **options)
    assert set(threading.enumerate()) <= threads
    assert blas.items() <= {i["filepath"]: i["num_threads"] for i in threadpool_info()}.items()
    assert list(tmp_path.iterdir()) == []


def test_solves_in_two_threads_do_not_disturb_each_other():
    jobs = [(18, "conic"), (8, "cuts"), (20, "conic"), (9, "cuts")]

    def answer(job):
        results = solve(generators.box_qp(job[0]), method=job[1])
        return results.incumbent_objective, results.objective_bound, results.extra_info.nodes

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(answer, jobs)) == list(map(answer, jobs))


def test_an_install_with_no_place_for_a_cache_still_runs(tmp_path):
    source, copy = Path(pyomo_qpcuts.__file__).parent, tmp_path / "pyomo_qpcuts"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a cache folder would go stops even a user who may write anywhere.
    for folder in [path.parent for path in copy.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = str(copy / "__pycache__")
    environment = {**os.environ, "HOME": blocked, "XDG_CACHE_HOME": blocked}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import pyomo_qpcuts as q;"
        "print(q.__file__, q.CutLoop(q.generators.box_qp(6, 1.0), 'odd_cycle').run().status)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split()[-2:] == [str(copy / "__init__.py"), "converged"], done.stderr
