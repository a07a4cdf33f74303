"""The time that a MILP solver needs after `qpcuts.mccormick` and after `goal="milp"`.

The folder is `instances/field`, and the default files are its family `binary`. Where
`qpcuts.strengthen` keeps nothing, the two models are the same and are solved once.
"""

import runpy
import tempfile
import time
from pathlib import Path

import harness
import highspy
import pyomo.environ as pyo
import pyscipopt
import worker

import pyomo_qpcuts as qpcuts

SECONDS, GAP = 10.0, 1e-4


def on_scip(path):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(path)
    solver.setParams({"limits/time": SECONDS, "limits/gap": GAP})
    solver.optimize()
    return solver.getSolvingTime() if solver.getStatus() in ("optimal", "gaplimit") else None


def on_highs(path):
    solver = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "time_limit": SECONDS, "mip_rel_gap": GAP}
    options["mip_lp_solver"] = "ipm"  # The simplex method spends the whole limit on many roots.
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.readModel(path)
    start = time.perf_counter()
    solver.run()
    is_proved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return time.perf_counter() - start if is_proved else None


def seconds_to_proof(model, solver):
    with tempfile.TemporaryDirectory() as folder:
        model.write(path := f"{folder}/model.lp")
        return solver(path)


def compared(build, solver, only_changed):
    plain = pyo.TransformationFactory("qpcuts.mccormick").create_using(build())
    strong, start = build(), time.perf_counter()
    pyo.TransformationFactory("qpcuts.strengthen").apply_to(strong, goal="milp")
    seconds = time.perf_counter() - start
    kept = [line for line in qpcuts.Lifting(strong).report(gains=False).trials if "kept" in line]
    before = seconds_to_proof(plain, solver) if kept or not only_changed else None
    after = seconds_to_proof(strong, solver) if kept else before
    return {"kept": kept, "seconds": seconds, "before": before, "after": after}


def configure(parser):
    harness.add_folder(parser)
    parser.set_defaults(only=["binary/*"])
    parser.add_argument("--solver", choices=["scip", "highs"], default="scip")
    parser.add_argument("--applications", type=Path, help="a Python file that defines placement()")
    parser.add_argument("--only-changed", action="store_true", help="skip the other models")


def report(arguments):
    solver = {"scip": on_scip, "highs": on_highs}[arguments.solver]
    models = {
        instance.name: lambda path=instance.path: qpcuts.read(path)
        for instance in harness.instances(arguments.folder, arguments.only)
    }
    if arguments.applications:
        models["placement"] = runpy.run_path(arguments.applications)["placement"]
    worker.warm_up()
    harness.print_header(["model", "strengthen s", "kept", "mccormick s", "goal milp s"])
    proved, slower = [0, 0], []
    for name, build in models.items():
        found = worker.apart(lambda: compared(build, solver, arguments.only_changed), 20)  # noqa: B023
        times = [found.get("before"), found.get("after")]
        proved = [count + (one is not None) for count, one in zip(proved, times, strict=True)]
        if times[0] is not None and (times[1] or SECONDS) > 1.5 * times[0] + 1:
            slower.append(name)
        cells = [f"{found.get('seconds', 0):.1f}", "; ".join(found.get("kept", ["crashed"]))]
        harness.print_row([name, *cells, *("–" if one is None else f"{one:.1f}" for one in times)])
    print("\nProved after mccormick: {}, and after strengthen: {}.".format(*proved))
    print("Slower by more than half plus a second:", ", ".join(slower) or "none")
