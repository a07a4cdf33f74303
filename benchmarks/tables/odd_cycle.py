"""The A-odd cycle closure of the box QP instances, by cuts and by the compact formulation.

The peer is HiGHS on the compact formulation; its time includes writing that formulation.
"""

import time

import harness
import pyomo.environ as pyo

import pyomo_qpcuts as qpcuts

CLOSURES = {
    "spar020-100-1": 706.5,
    "spar020-100-2": 880.25,
    "spar030-060-1": 730.0625,
    "spar030-060-2": 1385.5,
    "spar040-030-1": 839.5,
    "spar040-050-2": 1435.5,
    "spar050-050-1": 1409.72018,
}
"""Values that were computed independently of this project."""


def solved(model, limit):
    """Return HiGHS's optimal value, or None if it finds none in time."""
    results = pyo.SolverFactory("highs").solve(
        model, timelimit=limit, options={"solver": "ipm"}, load_solutions=False
    )
    if not pyo.check_optimal_termination(results):
        return None
    model.solutions.load_from(results)
    return pyo.value(model.qpcuts.objective)


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--largest", type=int, default=70, help="most variables; 125 runs all")
    parser.add_argument("--largest-compact", type=int, default=40, help="the same for the peer")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each instance")


def report(arguments):
    qpcuts.CutLoop(qpcuts.generators.box_qp(10, 1.0), cuts="odd_cycle").run()  # Compiles.

    titles = ["instance", "optimum", "McCormick", "cuts", "gap left", "status", "rounds", "rows"]
    harness.print_header([*titles, "s", "compact", "rows", "s", "ratio", "check"])
    for instance in harness.instances(arguments.folder, arguments.only):
        if instance.family != "boxqp" or instance.variables > arguments.largest:
            continue
        model = qpcuts.read(instance.path)
        compact_model = model.clone()
        # These are the steps of qpcuts.odd_cycle, with the history kept.
        start = time.process_time()
        run = qpcuts.CutLoop(
            model, cuts="odd_cycle", tail_tolerance=0, time_limit=arguments.time_limit
        ).run()
        run.write_cuts()
        seconds = time.process_time() - start
        values, compact = [run.bound], ["-"] * 4
        if instance.variables <= arguments.largest_compact or instance.name in CLOSURES:
            start = time.process_time()
            pyo.TransformationFactory("qpcuts.aoc_extended").apply_to(compact_model)
            value = solved(compact_model, arguments.time_limit)
            peer = time.process_time() - start
            if value is not None:
                rows = qpcuts.Lifting(compact_model).report().rows["aoc_extended"]
                compact = [f"{value:.9g}", rows, f"{peer:.2f}", f"{peer / seconds:.1f}"]
                values += [value, solved(model, arguments.time_limit) or run.bound]

        reference = CLOSURES.get(instance.name, values[-2] if len(values) > 1 else None)
        check = "valid"
        if any(instance.is_cut_off_by(value) for value in values):
            check = "INVALID"
        elif reference is not None and run.status == "converged":
            agree = all(abs(value - reference) <= 1e-6 * abs(reference) for value in values)
            check = "equal" if agree else "DIFFERENT"
        first = run.rounds[0].bound
        harness.print_row(
            [
                *(instance.name, f"{instance.value:.9g}", f"{first:.9g}", f"{run.bound:.9g}"),
                f"{abs(run.bound - instance.value) / abs(first - instance.value):.2%}",
                *(run.status, len(run.rounds) - 1, run.active_cuts.get("odd_cycle", 0)),
                *(f"{seconds:.2f}", *compact, check),
            ]
        )
