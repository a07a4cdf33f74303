"""Practitioners' models, each given as a call, beside SCIP and an earlier release.

For example: `calls FILE "refineries(20, 0)" --time-limit 30`, where FILE is a Python file that
defines `refineries`. Each solve runs in a process of its own.
"""

import itertools
import json
import math
import runpy

import harness
import peer_runs
import worker

from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.search.limits import Limits


def on_scip(file: str, call: str, limits: Limits) -> dict:
    problem = extract(eval(call, runpy.run_path(file))).problem
    found = peer_runs.run_scip(problem, limits)
    return found | {"objective": found["history"][0][1] if found["history"] else None}


def solved(arguments, call: str, solver: str, threads: int) -> dict:
    options = {"time_limit": arguments.time_limit, "rel_gap": arguments.rel_gap}
    if solver == "scip":
        return worker.apart(
            lambda: on_scip(arguments.file, call, Limits(**options)), arguments.time_limit
        )
    checkout = arguments.release if solver == "release" else peer_runs.CHECKOUT
    options |= {"threads": threads, **arguments.options}
    name = solver.replace("release", "qpcuts")
    return peer_runs.ask(checkout, "solve_call", arguments.file, call, name, options)


def cells(answer: dict) -> list[str]:
    value, bound = answer.get("objective"), answer.get("bound")
    gap = abs(bound / value - 1) if value and bound is not None else math.inf
    numbers = [
        f"{answer.get('seconds', math.nan):.2f}",
        "none" if value is None else f"{value:.7g}",
    ]
    return [
        answer["status"],
        *numbers,
        f"{gap:.2%}" if gap < 100 else "-",
        f"{answer.get('megabytes', 0):.0f}",
    ]


def configure(parser):
    parser.add_argument("file", help="a Python file whose functions return Pyomo models")
    parser.add_argument("calls", nargs="+")
    peer_runs.add_solvers(parser, "also qpcuts.dw")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--rel-gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, nargs="+", default=[1], help="for qpcuts alone")
    parser.add_argument(
        "--options", type=json.loads, default={}, help="further ones of ours, as JSON"
    )


def report(arguments):
    peer_runs.check_solvers(arguments, ("qpcuts", "qpcuts.dw"))
    harness.print_header(
        ["Model", "Solver", "Threads", "Ending", "Seconds", "Objective", "Gap", "MB"]
    )
    for call, solver in itertools.product(arguments.calls, arguments.solvers):
        for threads in arguments.threads if solver.startswith("qpcuts") else [1]:
            answer = solved(arguments, call, solver, threads)
            harness.print_row([call, solver, threads, *cells(answer)])
