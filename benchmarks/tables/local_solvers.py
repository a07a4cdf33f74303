"""The candidates for the local solver, on the presolved models of the family `continuous`.

Each gets the same random starts and the same time for a file, after its set-up. It runs on one
thread in a fork of its own, where a crash or a hang counts as no point. Ipopt and Uno run with a
few settings each, and the table shows the one that does best over all files. SCIP has no direct
call to its Ipopt, so its heuristics `multistart` and `subnlp` stand in, from starts of their own.
Ipopt and Uno need the extra `benchmarks`.
"""

import importlib.util
import math
import multiprocessing
import signal
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import harness
import numpy as np
import worker
from local_candidates import CANDIDATES, Candidate, ours
from threadpoolctl import threadpool_limits

from pyomo_qpcuts.heuristics.restriction import Restriction
from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.presolver import ALL, presolve
from pyomo_qpcuts.problem.problem import Problem

WARM_UP_SECONDS = 0.05
GRACE_SECONDS = 5
"""A run that takes this much longer than twice its limit is killed."""
OVERRUN = 1.2
"""A point counts up to this multiple of the limit, since no solver stops on the dot."""


class Score(NamedTuple):
    """Of one setting over all files. The better one compares as larger."""

    close: int
    feasible: int
    rate: float


def prepared(instance: harness.Instance) -> Problem:
    """Return the presolved problem, still continuous and with no fixed variable."""
    reductions = {name: step for name, step in ALL.items() if name != "two-valued variables"}
    problem = presolve(read_problem(instance.path), reductions).problem
    return Restriction(problem, problem.lower < problem.upper, problem.lower).problem


def starts(problem: Problem, seed: int) -> Iterator[FloatArray]:
    """Draw points without end. A very wide bound says little, so a size is drawn first."""
    random, centre = np.random.default_rng(seed), np.clip(0.0, problem.lower, problem.upper)
    while True:
        reach = 10 ** random.uniform(1.0, 3.3)
        yield random.uniform(
            np.maximum(problem.lower, centre - reach), np.minimum(problem.upper, centre + reach)
        )


def measure(candidate: Candidate, problem: Problem, seconds: float, seed: int) -> dict:
    """Return the best feasible value in the model's sense, and the finished descents a second."""
    attempt = candidate.set_up(problem, **candidate.options)
    signal.alarm(math.ceil(2 * seconds + GRACE_SECONDS))
    points, descents = [], 0
    with threadpool_limits(1):
        attempt(next(starts(problem, seed + 1)), Deadline(WARM_UP_SECONDS))
        deadline = Deadline(seconds)
        for start in starts(problem, seed):
            found, count = attempt(start, deadline)
            if deadline.elapsed - deadline.compiling <= OVERRUN * seconds:
                points += found
            descents += count
            if deadline.expired:
                break
    rate = descents / (deadline.elapsed - deadline.compiling)
    points = [x for x in points if np.isfinite(x).all()]
    # Clipping can break a row of a point that is within the tolerance, so both forms are tried.
    points += [np.clip(x, problem.lower, problem.upper) for x in points]
    best = next(filter(problem.is_feasible, sorted(points, key=problem.objective_value)), None)
    value = math.nan if best is None else problem.sign * problem.objective_value(best)
    return {"value": value, "rate": rate}


def run(candidate: Candidate, name: str, problem: Problem, seconds: float, seed: int) -> dict:
    answer = worker.apart(lambda: measure(candidate, problem, seconds, seed), seconds)
    if "value" not in answer:
        print(f"{candidate.label} crashed or hung on {name}", file=sys.stderr)
    return {"value": math.nan, "rate": 0.0} | answer


def score(instances: list[harness.Instance], answers: list[dict]) -> Score:
    values = [answer["value"] for answer in answers]
    gaps = [item.primal_gap(value) for item, value in zip(instances, values, strict=True)]
    return Score(
        close=sum(gap <= 0.01 for gap in gaps),
        feasible=sum(map(math.isfinite, values)),
        rate=statistics.median(answer["rate"] for answer in answers),
    )


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--time-limit", type=float, default=0.5, help="seconds for each file")
    parser.add_argument("--processes", type=int, default=1, help="runs at the same time")
    parser.add_argument("--seed", type=int, default=0)


def report(arguments):
    problems = {}
    for instance in harness.instances(arguments.folder, arguments.only):
        if instance.family != "continuous":
            continue
        if (problem := prepared(instance)).size:
            problems[instance] = problem
        else:
            print(f"{instance.name} is skipped: presolve solves it", file=sys.stderr)
    if not problems:
        raise SystemExit("no continuous model is left to measure")
    for problem in problems.values():  # Loads the kernels, which the forks then share.
        ours(problem)(next(starts(problem, 0)), Deadline(WARM_UP_SECONDS))

    rows, limits = [], (arguments.time_limit, arguments.seed)
    with ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("fork")) as pool:
        for package, settings in CANDIDATES.items():
            if importlib.util.find_spec(package) is None:
                print(f"{settings[0].name} is skipped: {package} is missing", file=sys.stderr)
                continue
            scores = {}
            for candidate in settings:
                jobs = [
                    pool.submit(run, candidate, i.name, p, *limits) for i, p in problems.items()
                ]
                scores[candidate.label] = score(list(problems), [job.result() for job in jobs])
                print(f"{candidate.label}: {scores[candidate.label]}", file=sys.stderr)
            label = max(scores, key=scores.get)
            best = scores[label]
            rows.append([label, best.feasible, best.close, f"{best.rate:.0f}"])
    feasible = f"files with a feasible point, of {len(problems)}"
    harness.print_header(["candidate", feasible, "within 1%", "median descents per second"])
    for row in rows:
        harness.print_row(row)
