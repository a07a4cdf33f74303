"""Practitioners' models, each given as a call, beside SCIP and an earlier release.

For example: `calls.py FILE "refineries(20, 0)" --time-limit 30`, where FILE is a Python file
that defines `refineries`. Each solve runs in a process of its own.
"""

import argparse
import json
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import harness
import worker

CHECKOUT = Path(__file__).resolve().parent.parent


def solve_call(file: str, call: str, solver: str, options: dict) -> dict:
    """Build the model and solve it, with whichever `pyomo_qpcuts` this process has imported."""
    model = eval(call, runpy.run_path(file))
    if solver == "scip":
        import peer_runs

        from pyomo_qpcuts.modeling.extraction import extract
        from pyomo_qpcuts.search.limits import Limits

        problem = extract(model).problem
        limits = Limits(time_limit=options["time_limit"], rel_gap=options["rel_gap"])
        found = peer_runs.run_scip(problem, limits)
        value = found["history"][0][1] if found["history"] else None
        return {key: found[key] for key in ("status", "seconds", "bound", "nodes")} | {
            "objective": value
        }
    results = harness.solve(model, solver, **options)
    return {
        "status": results.extra_info.status,
        "seconds": results.timing_info.wall_time,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
        "nodes": results.extra_info.nodes,
    }


def serve() -> None:
    """Answer one job for each line of the standard input."""
    worker.warm_up()
    for line in sys.stdin:
        job = json.loads(line)
        answer = worker.apart(lambda: solve_call(*job), job[-1]["time_limit"])  # noqa: B023
        print("answer", json.dumps(answer), flush=True)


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a Python file whose functions return Pyomo models")
    parser.add_argument("calls", nargs="+")
    parser.add_argument(
        "--solvers", nargs="+", default=["qpcuts", "scip"], help="also qpcuts.dw, release"
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--rel-gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, nargs="+", default=[1])
    parser.add_argument(
        "--options", type=json.loads, default={}, help="further ones of ours, as JSON"
    )
    arguments, servers = parser.parse_args(), {}
    harness.print_header(
        ["Model", "Solver", "Threads", "Ending", "Seconds", "Objective", "Gap", "MB"]
    )
    for call in arguments.calls:
        for solver, threads in (
            (one, count) for one in arguments.solvers for count in arguments.threads
        ):
            checkout = arguments.release if solver == "release" else CHECKOUT
            if checkout not in servers:
                servers[checkout] = subprocess.Popen(
                    [sys.executable, __file__, "--serve"],
                    env={**os.environ, "PYTHONPATH": str(checkout)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            options = {
                "time_limit": arguments.time_limit,
                "rel_gap": arguments.rel_gap,
                "threads": threads,
            }
            job = [
                arguments.file,
                call,
                solver.replace("release", "qpcuts"),
                options | arguments.options,
            ]
            print(json.dumps(job), file=servers[checkout].stdin, flush=True)
            line = next(line for line in servers[checkout].stdout if line.startswith("answer "))
            harness.print_row(
                [call, solver, threads, *cells(json.loads(line.removeprefix("answer ")))]
            )


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
