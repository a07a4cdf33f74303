"""One timed run of qpcuts, an earlier release of it, or SCIP, on one instance.

qpcuts is timed from the Pyomo model. SCIP gets its model for free, and only its solve is timed.
"""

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


def run(solver: str, instance: harness.Instance, limits: Limits, release: Path | None) -> Result:
    """Run "scip", "release", "qpcuts" or "qpcuts:METHOD" in a process of its own."""
    problem, (name, _, method) = read_problem(instance.path), solver.partition(":")
    if name == "scip":
        answer = worker.apart(lambda: run_scip(problem, limits), limits.time_limit)
    else:
        options = {key: getattr(limits, key) for key in ("time_limit", "rel_gap", "threads")}
        process = _worker(release if name == "release" else CHECKOUT)
        job = [str(instance.path.resolve()), options | {"method": method or "auto"}]
        print(json.dumps(job), file=process.stdin, flush=True)
        line = next(line for line in process.stdout if line.startswith("answer "))
        answer = json.loads(line.removeprefix("answer "))
    point, history = answer.pop("point", None), answer.pop("history", [])
    if point is not None:
        answer["objective"] = problem.sign * problem.objective_value(np.array(point))
        answer["feasible"] = problem.is_feasible(np.array(point))
        history = [*history, (answer["seconds"], answer["objective"])]
    return Result(**answer, primal_integral=_primal_integral(instance, history, limits.time_limit))


def _primal_integral(instance: harness.Instance, history: list, limit: float) -> float:
    total, gap, since = 0.0, 1.0, 0.0
    for seconds, value in sorted(map(tuple, history)):
        total, since = total + gap * (min(seconds, limit) - since), min(seconds, limit)
        gap = min(gap, instance.primal_gap(value))
    return (total + gap * (limit - since)) / limit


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
