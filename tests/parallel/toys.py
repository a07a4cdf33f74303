"""Searches and tasks whose every step is known. Workers import this module."""

import os
import signal
import threading
import time
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import threadpoolctl

from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

SIZE = 5
NODES = 2 ** (SIZE + 1) - 1
WEIGHTS = np.array([3.0, -5.0, 7.0, -11.0, 13.0])
OPTIMUM = -16.0
WEAK_BOUND = -100.0
PROBLEM = Problem.of(np.zeros(SIZE), 1.0, integer=True, linear=WEIGHTS)


class Enumeration:
    """Visits every assignment, since no bound prunes. `at_node` sees each node first."""

    def __init__(self, at_node=None):
        self.at_node = at_node

    def __call__(self, node, incumbent, deadline):
        if self.at_node:
            self.at_node(node.state, deadline)
        if deadline.expired:
            return Expansion([node])
        if len(node.state) == SIZE:
            incumbent.offer(np.array(node.state, dtype=float))
            return Expansion((), float(WEIGHTS @ node.state))
        return Expansion([Node((*node.state, bit), WEAK_BOUND, 1000) for bit in (0, 1)])


def search(at_node=None, selection="best_bound", run=None, **limits):
    run = run or Run(PROBLEM, Limits(**limits))
    return branch_and_bound(Node(()), Enumeration(at_node), run, selection, run.limits.threads)


class Diary:
    """Writes down which process unpickles it and which one visits a node."""

    def __init__(self, folder, fatal=None):
        self.folder, self.fatal, self.owner = Path(folder), fatal, os.getpid()

    def __setstate__(self, state):
        self.__dict__.update(state)
        self._write("loads", os.getpid())

    def __call__(self, state, deadline):
        killed = self.folder / "killed"
        if state == self.fatal and os.getpid() != self.owner and not killed.exists():
            self._write("killed", os.getpid())
            os.kill(os.getpid(), signal.SIGKILL)
        self._write("visits", "n" + "".join(map(str, state)))
        self._write("visitors", os.getpid())

    def read(self, name):
        return (self.folder / name).read_text().split()

    def _write(self, name, value):
        with (self.folder / name).open("a") as file:
            file.write(f"{value}\n")


class Counting(Executor):
    """Counts tasks, and calls `sabotage` once the second is under way."""

    def __init__(self, executor, sabotage=None):
        self.executor, self.sabotage, self.count = executor, sabotage, 0

    def submit(self, *call):
        future = self.executor.submit(*call)
        self.count += 1
        if self.count == 2 and self.sabotage:
            self.sabotage()
        return future


def stall(state, deadline):
    """Hold one node until its deadline."""
    while state == (1, 1) and not deadline.expired:
        time.sleep(0.005)


class CtrlC:
    """At one node, signals the process that made it, and holds the node until it is released."""

    def __init__(self, release):
        self.release, self.owner = release, os.getpid()

    def __call__(self, state, deadline):
        if state == (0, 0, 1):
            os.kill(self.owner, signal.SIGINT)
            while not (deadline.expired or self.release.exists()):
                time.sleep(0.005)


def fail(state, deadline):
    if state == (1, 0):
        raise ZeroDivisionError("in a node")


def look_up(table, index, deadline):
    return table[index]


def blas_threads(shared, argument, deadline):
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def interrupt_own_process(shared, argument, deadline):
    assert threading.current_thread() is threading.main_thread()
    signal.raise_signal(signal.SIGINT)
    return deadline.interrupted
