"""What each family closes of McCormick's gap, and `qpcuts.strengthen` beside the solver's root.

The folder is `instances/field` or `instances/large`. Every bound is `Lifting(model).bound`, which
the written LP gives at least. The gap is that between McCormick's LP and the reference value.
"""

import json
import math
import statistics
import time
from collections import defaultdict
from pathlib import Path

import harness
import pyomo.environ as pyo
import worker

import pyomo_qpcuts as qpcuts

SECONDS = 10
CLOSE = 0.01


def transformed(path, name):
    model = qpcuts.read(path)
    start = time.perf_counter()
    try:
        pyo.TransformationFactory(f"qpcuts.{name}").apply_to(model)
    except qpcuts.ModelError:
        return {"status": "refused"}
    seconds, lifting = time.perf_counter() - start, qpcuts.Lifting(model)
    report = lifting.report(gains=False)
    bound = lifting.bound
    if bound is None:  # The transformation has solved nothing.
        bound = qpcuts.CutLoop(model, cuts=[], time_limit=SECONDS).run().bound
    return {"status": "done", "seconds": seconds, "bound": bound, "trials": report.trials}


def root_bound(path):
    results = harness.solve(qpcuts.read(path), node_limit=1, time_limit=SECONDS)
    return {"status": "done", "bound": results.objective_bound}


def measured(instance, name, folder):
    """Return one result. With a folder, it is kept there and not measured again."""
    stored = folder and folder / f"{instance.name}.{name}.json"
    if stored and stored.exists():
        return json.loads(stored.read_text())
    arguments = (instance.path,) if name == "root" else (instance.path, name)
    result = worker.apart(lambda: (root_bound if name == "root" else transformed)(*arguments), 30)
    if stored:
        stored.write_text(json.dumps(result))
    return result


def distance(instance, result):
    """Return how far a bound lies on the weak side of zero, so that less is stronger."""
    bound = result.get("bound")
    return math.inf if bound is None else bound if instance.maximize else -bound


def closed(instance, base, result):
    """Return the share of McCormick's gap that a result closes; None if there is no gap."""
    best = instance.value if instance.maximize else -instance.value
    start, end = distance(instance, base), distance(instance, result)
    if not start - best > 1e-6 * max(1.0, abs(best)):
        return None
    if math.isinf(start):
        return float(math.isfinite(end))
    return min(max((start - end) / (start - best), 0.0), 1.0)


def is_near_root(instance, result, root):
    ours, theirs = distance(instance, result), distance(instance, root)
    return math.isinf(theirs) or ours <= theirs + CLOSE * abs(theirs) + 1e-6


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--transformations", nargs="+", default=["strengthen"])
    parser.add_argument("--output", type=Path, help="a folder that keeps each result")


def report(arguments):
    if arguments.output:
        arguments.output.mkdir(parents=True, exist_ok=True)
    worker.warm_up()
    names, totals = arguments.transformations, defaultdict(list)
    titles = ["closed", "seconds", "near root", "check"]
    harness.print_header(["instance", "transformation", *titles])
    for instance in harness.instances(arguments.folder, arguments.only):
        base, root = (measured(instance, name, arguments.output) for name in ("mccormick", "root"))
        for name in names:
            result = measured(instance, name, arguments.output)
            share, seconds = closed(instance, base, result), result.get("seconds", math.inf)
            is_invalid = "bound" in result and instance.is_cut_off_by(result["bound"])
            check = "INVALID" if is_invalid else result["status"]
            row = share, seconds, is_near_root(instance, result, root), check
            totals[instance.family, name].append(row)
            shown = "–" if share is None else f"{share:.1%}"
            harness.print_row([instance.name, name, shown, f"{seconds:.1f}", *row[2:]])
    titles = ["files", "mean closed", "half closed", f"within {SECONDS} s", "near root", "failed"]
    harness.print_header(["family", "transformation", *titles])
    for (family, name), rows in sorted(totals.items()):
        shares, seconds, near, checks = zip(*rows, strict=True)
        shares = [share for share in shares if share is not None] or [0.0]
        counts = [sum(share >= 0.5 for share in shares), sum(s <= SECONDS for s in seconds)]
        counts += [sum(near), sum(check != "done" for check in checks)]
        harness.print_row([family, name, len(rows), f"{statistics.mean(shares):.0%}", *counts])
