"""Time and bound of each transformation with no options, on the files with 100 variables.

The result is then solved by HiGHS's interior-point method. `qpcuts.sdp` is compared with the root
bound of the conic search.
"""

import argparse
import time

import harness
import pyomo.environ as pyo

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.relaxation.convex_bound import convex_bound

TRANSFORMATIONS = {
    "stqp": ["rlt", "msc", "star_envelope", "convexify", "sdp"],
    "boxqp": ["mccormick", "aoc_extended", "odd_cycle", "convexify", "sdp"],
    "biqmac": ["mccormick", "aoc_extended", "odd_cycle", "convexify", "bqp_dw", "sdp"],
    "qkp": ["rlt", "knapsack", "convexify", "bqp_dw", "sdp"],
}
LOOPS = ("msc", "star_envelope", "odd_cycle", "knapsack")
LP_SECONDS = 20


def transform(model, name, **options):
    return pyo.TransformationFactory(f"qpcuts.{name}").create_using(model, **options)


def solve_relaxation(relaxed) -> tuple[float | None, float]:
    """Return the value without integrality, if it is found in time, and the solver's seconds."""
    problem, deadline = extract(relaxed).problem, Deadline(LP_SECONDS)
    if problem.quadratic.nnz:
        return problem.sign * convex_bound(problem, deadline), deadline.elapsed
    program = LinearProgram(problem.linear, problem.lower, problem.upper)
    program.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
    program.set_option("solver", "ipm")
    program.set_option("presolve", "on")
    if program.solve(deadline) is not LpStatus.OPTIMAL:
        return None, deadline.elapsed
    return problem.sign * problem.objective_value(program.point), deadline.elapsed


def load_kernels(names) -> None:
    models = {
        "odd_cycle": qpcuts.generators.box_qp(45, 1.0),
        "knapsack": qpcuts.generators.knapsack(15),
        "bqp_dw": qpcuts.generators.max_cut(32, 1.0),
    }
    for name in names:
        options = {"rounds": 3} if name in LOOPS else {}
        transform(models.get(name, qpcuts.generators.nowak_standard_qp(20)), name, **options)


def conic_root(instance) -> float:
    results = harness.solve(qpcuts.read(instance.path), method="conic", node_limit=1)
    return results.objective_bound


def cells(instance, name: str, arguments: argparse.Namespace) -> list[str]:
    def gap(bound):
        if bound is None:
            return "–"
        return "INVALID" if instance.is_cut_off_by(bound) else f"{abs(bound / best - 1):.3%}"

    model, best = qpcuts.read(instance.path), instance.value
    start = time.perf_counter()
    try:
        relaxed = transform(model, name)
    except qpcuts.ModelError:
        return ["refused", *["–"] * 6]
    seconds, lifting = time.perf_counter() - start, qpcuts.Lifting(relaxed)
    report = lifting.report()
    value, lp_seconds = (None, None) if arguments.no_solve else solve_relaxation(relaxed)
    return [
        f"{seconds:.1f}",
        "yes" if any("work_limit" in note for note in report.notes) else "no",
        str(sum(report.rows.values())),
        gap(lifting.bound),
        gap(value),
        "–" if lp_seconds is None else f"{'over ' * (value is None)}{lp_seconds:.1f}",
        gap(conic_root(instance) if name == "sdp" else None),
    ]


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--transformations", nargs="+", help="only these, without 'qpcuts.'")
    parser.add_argument("--no-solve", action="store_true", help="do not solve the results")


def report(arguments):
    runs = [
        (instance, name)
        for instance in harness.instances(arguments.folder, arguments.only)
        for name in TRANSFORMATIONS.get(instance.family, ())
        if instance.variables == 100 and name in (arguments.transformations or [name])
    ]
    load_kernels(dict.fromkeys(["odd_cycle", *(name for _, name in runs)]))
    print("Gaps are to the reference value. Clarabel solves the result of convexify.")
    titles = ["seconds", "work limit met", "rows", "proved gap", "solved gap", "solve s"]
    harness.print_header(["instance", "transformation", *titles, "conic root"])
    for instance, name in runs:
        harness.print_row([instance.name, name, *cells(instance, name, arguments)])
