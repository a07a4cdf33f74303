"""Models with terms that are not quadratic: `qpcuts` beside SCIP on the model as written.

The folder holds `optima.csv`, a JSON file for each model, and the `load.py` that reads one.
"""

import csv
import fnmatch
import runpy
import time

import harness
import pyomo.environ as pyo
from harness import print_header, print_row, solve
from pyomo.contrib.solver.common.factory import SolverFactory

AGREEMENT = 2e-4
"""Twice the default relative gap."""


def timed(run, model, **options):
    started = time.process_time()
    return run(model, **options), time.process_time() - started


def by_scip(model, **options):
    return SolverFactory("scip_direct").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )


def violation(model) -> float:
    """Return the worst miss of a constraint, relative to the larger of 1 and its sides."""
    return max(
        -row.slack() / max(1.0, abs(row.lb or 0.0), abs(row.ub or 0.0))
        for row in model.component_data_objects(pyo.Constraint)
    )


def verdict(model, results, reference: float) -> str:
    """Return "proved", "wrong" or the status, after checking the point in Pyomo."""
    sign, status = model.objective.sense, results.extra_info.status
    slack = 1e-5 * max(1.0, abs(reference))
    if sign * (results.objective_bound - reference) > slack or status == "unbounded":
        return "wrong"
    if results.incumbent_objective is None:
        return status
    results.solution_loader.load_vars()
    value = pyo.value(model.objective)
    if violation(model) > 2e-6 or abs(value - results.incumbent_objective) > slack:
        return "wrong"
    if status != "optimal":
        return status
    return "proved" if abs(value - reference) <= AGREEMENT * abs(reference) + slack else "wrong"


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--no-peer", action="store_true", help="leave SCIP out")
    parser.add_argument("--loader", help="the load.py of another folder")


def report(arguments):
    load = runpy.run_path(str(arguments.loader or arguments.folder / "load.py"))["load"]
    with (arguments.folder / "optima.csv").open(newline="") as table:
        references = {row["name"]: float(row["value"]) for row in csv.DictReader(table)}

    print_header(["Model", "Reference", "Value", "Result", "CPU s", "SCIP, CPU s"])
    verdicts = []
    for name, reference in references.items():
        if not any(fnmatch.fnmatch(name, pattern) for pattern in arguments.only):
            continue
        model = load(arguments.folder / f"{name}.json")
        peer = "–"
        if not arguments.no_peer:
            results, seconds = timed(by_scip, model, time_limit=arguments.seconds, rel_gap=1e-4)
            peer = f"{seconds:.2f}" if results.solution_status.name == "optimal" else "open"
        results, seconds = timed(solve, model, time_limit=arguments.seconds)
        verdicts.append(verdict(model, results, reference))
        value = "–" if results.incumbent_objective is None else f"{results.incumbent_objective:.8g}"
        print_row([name, f"{reference:.8g}", value, verdicts[-1], f"{seconds:.2f}", peer])
    print(
        f"\n{verdicts.count('proved')} of {len(verdicts)} proved, {verdicts.count('wrong')} wrong"
    )
