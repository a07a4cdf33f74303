"""One timed run of qpcuts, an earlier release of it, or SCIP, on one instance.

qpcuts is timed from the Pyomo model. SCIP gets its model for free, and only its solve is timed.
"""

import argparse
import functools
import json
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import harness
import numpy as np
import pyscipopt
import worker

from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits

CHECKOUT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Result:
    """Values are in the model's own sense."""

    status: str
    seconds: float = math.nan
    objective: float = math.nan
    bound: float = math.nan
    feasible: bool = True
    nodes: int = 0
    method: str = ""
    megabytes: float = math.nan
    primal_integral: float = math.nan
    """The primal gap over the time limit, as a share of it: 0 is the best value from the start."""


def add_solvers(parser: argparse.ArgumentParser, further: str) -> None:
    parser.add_argument(
        "--solvers",
        nargs="+",
        default=["qpcuts", "scip"],
        help=f"of qpcuts, scip and release; {further}",
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")


def check_solvers(arguments: argparse.Namespace, ours: tuple[str, ...]) -> None:
    for solver in arguments.solvers:
        if solver.partition(":")[0] not in (*ours, "scip", "release"):
            raise SystemExit(f"unknown solver {solver!r}")
    if "release" in arguments.solvers and arguments.release is None:
        raise SystemExit("the solver 'release' needs --release")


def run(solver: str, instance: harness.Instance, limits: Limits, release: Path | None) -> Result:
    """Run "scip", "release", "qpcuts" or "qpcuts:METHOD" in a process of its own."""
    problem, (name, _, method) = read_problem(instance.path), solver.partition(":")
    if name == "scip":
        answer = worker.apart(lambda: run_scip(problem, limits), limits.time_limit)
    else:
        options = {key: getattr(limits, key) for key in ("time_limit", "rel_gap", "threads")}
        checkout = release if name == "release" else CHECKOUT
        path = str(instance.path.resolve())
        answer = ask(checkout, "solve_file", path, options | {"method": method or "auto"})
    point, history = answer.pop("point", None), answer.pop("history", [])
    if point is not None:
        answer["objective"] = problem.sign * problem.objective_value(np.array(point))
        answer["feasible"] = problem.is_feasible(np.array(point))
        history = [*history, (answer["seconds"], answer["objective"])]
    return Result(**answer, primal_integral=_primal_integral(instance, history, limits.time_limit))


def check(instance: harness.Instance, result: Result, rel_gap: float) -> str:
    """Compare an answer with the reference value, which a checked point may beat."""
    sign = -1 if instance.maximize else 1
    shortfall = sign * (result.objective - instance.value)
    tolerance = 1.01 * rel_gap * abs(instance.value) + 1e-5
    faults = {
        "CRASHED": result.status == "crashed",
        "INFEASIBLE POINT": not result.feasible,
        "BOUND CUTS OFF THE REFERENCE": instance.is_cut_off_by(result.bound),
        "FALSE OPTIMAL": result.status == "optimal" and not shortfall <= tolerance,
        "beats the reference": shortfall < -tolerance,
    }
    return next((name for name, found in faults.items() if found), "ok")


def _primal_integral(instance: harness.Instance, history: list, limit: float) -> float:
    total, gap, since = 0.0, 1.0, 0.0
    for seconds, value in sorted(map(tuple, history)):
        total, since = total + gap * (min(seconds, limit) - since), min(seconds, limit)
        gap = min(gap, instance.primal_gap(value))
    return (total + gap * (limit - since)) / limit


def ask(checkout: Path, function: str, *job) -> dict:
    """Call a function of `worker` on a checkout's package. The last argument has the options."""
    process = _worker(checkout)
    print(json.dumps([function, *job]), file=process.stdin, flush=True)
    line = next(line for line in process.stdout if line.startswith("answer "))
    return json.loads(line.removeprefix("answer "))


@functools.cache
def _worker(checkout: Path) -> subprocess.Popen:
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, worker.__file__], env=environment, **pipes)


def run_scip(problem: Problem, limits: Limits) -> dict:
    model = pyscipopt.Model()
    model.hideOutput()
    columns = scip.build(model, Task(problem, limits, Deadline()))
    model.setParams({"limits/time": limits.time_limit, "limits/gap": limits.rel_gap})
    model.setParam("limits/absgap", limits.abs_gap)
    start = time.perf_counter()
    model.optimize()
    seconds, status = time.perf_counter() - start, model.getStatus()
    return {
        "status": {"gaplimit": "optimal", "timelimit": "time_limit"}.get(status, status),
        "seconds": seconds,
        "bound": problem.sign * model.getDualbound(),
        "nodes": model.getNTotalNodes(),
        "point": [model.getVal(x) for x in columns] if model.getNSols() else None,
        "history": [
            (model.getSolTime(found), problem.sign * model.getSolObjVal(found))
            for found in model.getSols()
        ],
    }
