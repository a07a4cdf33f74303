"""What a solve does to the process around it: signals, the terminal, and steps that never end."""

import os
import signal
import subprocess
import sys
import textwrap
import threading

import clarabel
import pyscipopt
import pytest

from pyomo_qpcuts import generators
from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.error_stream import error_stream
from tests.solver.support import plane, solve

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only there is forking safe")


def run_alone(script, **environment):
    """Run a script in a new interpreter, which has no other threads and so can fork."""
    # With Python 3.14's default method, a lock of Pyomo's starts a child that never ends.
    header = "import multiprocessing, os, signal, sys, time\n"
    header += "if sys.platform == 'linux': multiprocessing.set_start_method('fork')\n"
    header += "import pyomo.environ as pyo\nfrom tests.solver.support import *\n"
    done = subprocess.run(
        [sys.executable, "-c", header + textwrap.dedent(script)],
        capture_output=True,
        text=True,
        timeout=200,
        env={**os.environ, **environment},
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


SUPERVISED = """
    from pyomo_qpcuts.driver import supervision
    from pyomo_qpcuts.modeling.solvers import qpcuts as plugin
    import numpy as np
    supervision.LARGE_SIZE = 0

    def stuck(then):
        def search(problem, run, *_):
            run.incumbent.offer(np.array([0.5, 0.25]))
            run.prove(-1.0)
            then()
            time.sleep(1000)
        plugin.solve = search

    def show(results):
        print(results.extra_info.status, results.incumbent_objective, results.objective_bound)
"""


@linux_only
@pytest.mark.parametrize(
    ("then", "limit", "status"),
    [
        ("None", 0.5, "time_limit"),
        ("os.kill(os.getppid(), signal.SIGINT)", 900, "interrupted"),
        ("os.kill(os.getpid(), signal.SIGKILL)", 900, "numerical_trouble"),
    ],
)
def test_a_step_that_never_ends_loses_nothing_found_before(then, limit, status):
    script = f"""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stuck(lambda: {then})
    show(solve(saddle(), time_limit={limit}))
    try:
        os.wait()
    except ChildProcessError:
        print("alone")
    """
    assert run_alone(SUPERVISED + script).stdout.split() == [status, "0.125", "1.0", "alone"]


@linux_only
def test_a_supervised_search_gives_what_a_plain_one_does():
    script = """
    from pyomo_qpcuts import generators
    for supervision.LARGE_SIZE in (0, 10**9):
        seen = []
        results = solve(generators.knapsack(12, 0.5), pool_size=3, on_solution=seen.append)
        assert seen[-1].objective == results.incumbent_objective
        assert "Method: " in results.solver_log
        show(results)
        print(results.solution_loader.get_number_of_solutions(), *results.extra_info.statistics)
    supervision.LARGE_SIZE = 0
    stuck(lambda: 1 / 0)
    try:
        solve(saddle())
    except ZeroDivisionError:
        print("raised")
    """
    lines = run_alone(SUPERVISED + script).stdout.splitlines()
    assert lines[0].startswith("optimal")
    assert lines[:2] == lines[2:4]
    assert lines[4] == "raised"


class AlarmError(Exception):
    pass


@pytest.fixture
def alarm():
    if threading.current_thread() is not threading.main_thread() or os.name != "posix":
        pytest.skip("needs signals")

    def ring(*_):
        raise AlarmError

    previous = signal.signal(signal.SIGALRM, ring)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("host", ["scip", "gurobi"])
@pytest.mark.usefixtures("alarm")
def test_a_signal_handlers_exception_leaves_a_host(host, monkeypatch):
    filtered = error_stream.filtered

    def with_alarm():
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        return filtered()

    monkeypatch.setattr(error_stream, "filtered", with_alarm)
    with pytest.raises(AlarmError):
        solve(generators.box_qp(100, 1.0), host=host, cuts=[])


def test_the_locals_of_an_error_inside_scip_can_be_shown(monkeypatch):
    def fail(model, task, columns):
        raise AlarmError

    monkeypatch.setattr(scip, "include_plugins", fail)
    with pytest.raises(AlarmError) as caught:
        solve(generators.box_qp(5, 1.0), host="scip", cuts=[])
    values = [value for entry in caught.traceback for value in entry.locals.values()]
    lists = [value for value in values if isinstance(value, list)]
    assert not any(isinstance(item, pyscipopt.Variable) for items in lists for item in items)


@pytest.fixture
def signal_in_clarabel(monkeypatch):
    """Return a function that makes Clarabel's second iteration receive a signal."""
    original, iterations = clarabel.DefaultSolver, []

    def install(number):
        class Solver:
            def __init__(self, *data):
                self._solver = original(*data)

            def __getattr__(self, name):
                return getattr(self._solver, name)

            def set_termination_callback(self, callback):
                def signalling(info):
                    iterations.append(info.iterations)
                    if len(iterations) == 2:
                        signal.raise_signal(number)
                    return callback(info)

                self._solver.set_termination_callback(signalling)

        monkeypatch.setattr(clarabel, "DefaultSolver", Solver)
        return iterations

    return install


def _ball():
    return plane(lambda x, y: x + y, lambda x, y: x * x + y * y <= 1, x=(-2, 2), y=(-2, 2))


def test_ctrl_c_stops_clarabel(signal_in_clarabel):
    iterations = signal_in_clarabel(signal.SIGINT)
    assert solve(_ball()).extra_info.status == "interrupted"
    assert len(iterations) == 2


@pytest.mark.usefixtures("alarm")
def test_a_signal_handlers_exception_leaves_clarabel(signal_in_clarabel):
    signal_in_clarabel(signal.SIGALRM)
    with pytest.raises(AlarmError):
        solve(_ball())


@linux_only
def test_only_the_hosts_complaints_are_kept_off_the_terminal(capfd):
    with error_stream.filtered():
        os.write(2, b"mine\nCannot set feasibility tolerance to small value 1e-12 without GMP - ")
        error_stream.pass_on()
        assert capfd.readouterr().err == "mine\n"
        os.write(2, b"using 1e-10.\n[solve.c:4216] ERROR: unresolved troubles\nmine too")
    assert capfd.readouterr().err == "mine too"


@linux_only
def test_a_tight_solve_prints_nothing(capfd):
    model = plane(lambda x, y: x * y + x**3 - 2 * y**4 / (1 + x), lambda x, y: x * x + y * y == 1)
    solve(model, method="cuts", host_options={"numerics/feastol": 1e-11}, node_limit=50)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again(kind, tmp_path):
    (tmp_path / "kernel.py").write_text(
        "from pyomo_qpcuts.numerics.compiled import compiled\n"
        "@compiled\ndef double(x):\n    return 2 * x\n"
    )
    script = f"""
    import importlib, pathlib, sys
    sys.path.insert(0, {str(tmp_path)!r})
    import kernel
    print(kernel.double(1))
    (file,) = pathlib.Path({str(tmp_path)!r}).rglob("*.{kind}")
    file.write_bytes(b"")
    print(importlib.reload(kernel).double(2), file.stat().st_size > 0)
    """
    assert run_alone(script, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() == ["2", "4", "True"]
