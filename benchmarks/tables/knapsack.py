"""The methods of Fampa et al.: Algorithm 4, what each cut family gives, and convexification."""

import statistics
import sys
import time
from pathlib import Path

import harness
import numpy as np
import pyomo.environ as pyo

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import all_pairs
from pyomo_qpcuts.relaxation.rows import Rows

FAMILIES = ["", "lci", "sci", "cils", "scils", "skils", "lci sci cils scils skils"]


def algorithm_4(instances):
    titles = ["bound gap %", "heuristic gap %", "s"]
    harness.print_header(["instance", *(f"{m} {t}" for m in ("sdp", "ipm") for t in titles)])
    table = []
    for instance in instances:
        model, row = qpcuts.read(instance.path), []
        for method in ("sdp", "ipm"):
            start, result = time.perf_counter(), qpcuts.knapsack_bounds(model, method=method)
            assert not instance.is_cut_off_by(result.bound), instance.name
            row += [
                100 * abs(value / instance.value - 1) for value in (result.bound, result.objective)
            ]
            row.append(time.perf_counter() - start)
        table.append(row)
        harness.print_row([instance.name, *(f"{value:.3f}" for value in row)])
    if table:
        harness.print_row(["mean", *(f"{value:.3f}" for value in np.mean(table, axis=0))])


def families(size, seeds=10):
    """Like the paper's Table 3, on generated instances."""
    models = [qpcuts.generators.knapsack(size, (seed % 4 + 1) / 4, seed) for seed in range(seeds)]
    optima = [harness.solve(model, rel_gap=0).incumbent_objective for model in models]
    harness.print_header(["cuts", "mean gap %", "closed", "mean cuts", "mean s"])
    for names in FAMILIES:
        start = time.perf_counter()
        results = [qpcuts.knapsack_bounds(model, families=names) for model in models]
        seconds = (time.perf_counter() - start) / seeds
        gaps = [result.bound / optimum - 1 for result, optimum in zip(results, optima, strict=True)]
        cuts = sum(sum(step.cuts.values()) for result in results for step in result.rounds) / seeds
        cells = [f"{100 * statistics.mean(gaps):.3f}", sum(gap <= 1e-4 for gap in gaps)]
        harness.print_row([names or "none", *cells, f"{cuts:.0f}", f"{seconds:.2f}"])


def convexification():
    """Compare Clarabel's value of the convex QP with SCS's semidefinite bound."""
    sys.path.append(str(Path(__file__).parents[2]))
    from tests.knapsack.references import convex_minimum, semidefinite_bound

    harness.print_header(["model", "SCS bound", "s", "sdp short by", "s", "ipm short by", "s"])
    generators = qpcuts.generators
    for build in (generators.knapsack, generators.box_qp, generators.nowak_standard_qp):
        for size in (10, 30, 50):
            model = build(size, 0.5, seed=1)
            problem, start = extract(model).problem, time.perf_counter()
            lifted = LiftedProblem(problem).extended(*all_pairs(np.arange(size)))
            reference = semidefinite_bound(lifted, Rows.empty(lifted.width))
            cells = [f"{problem.sign * reference:.7g}", f"{time.perf_counter() - start:.2f}"]
            for method in ("sdp", "ipm"):
                start = time.perf_counter()
                convex = pyo.TransformationFactory("qpcuts.convexify").create_using(
                    model, method=method
                )
                seconds = time.perf_counter() - start
                short = (reference - convex_minimum(extract(convex).problem)) / abs(reference)
                cells += [f"{short:.4%}", f"{seconds:.2f}"]
            harness.print_row([f"{model.name} {size}", *cells])


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--size", type=int, default=30, help="of the instances for the families")


def report(arguments):
    for method in ("sdp", "ipm"):  # Compiles.
        qpcuts.knapsack_bounds(qpcuts.generators.knapsack(20, seed=1), method=method)
    instances = harness.instances(arguments.folder, arguments.only)
    algorithm_4([item for item in instances if item.family == "qkp" and item.variables == 100])
    families(arguments.size)
    convexification()
