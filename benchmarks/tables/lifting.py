"""Time and memory of qpcuts.mccormick and qpcuts.rlt on dense and on large sparse models.

The yardstick is the time that Pyomo takes to write the transformed model to an LP file. Each
case runs in a process of its own, so that the growth of peak memory is its own.
"""

import fnmatch
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import harness
import numpy as np
import pyomo.environ as pyo

import pyomo_qpcuts as qpcuts


def dense(inequalities, equations=0, size=100):
    """Return a dense box QP with dense rows that a random point satisfies."""
    random = np.random.default_rng(0)
    model = qpcuts.generators.box_qp(size, 1.0)
    model.rows = pyo.ConstraintList()
    inside = random.uniform(0.2, 0.8, size)
    for row in range(inequalities + equations):
        weights = random.uniform(-1, 1, size)
        body, side = pyo.sum_product(dict(enumerate(weights, 1)), model.x), weights @ inside
        model.rows.add(body <= side + 1 if row < inequalities else body == side)
    return model


def sparse(size):
    """Return a ring of products with a short row for every four variables, and one long row."""
    weights = np.random.default_rng(0).uniform(-1, 1, size).tolist()
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(size), bounds=(0, 1))
    model.objective = pyo.Objective(
        expr=pyo.quicksum(weights[i] * x[i] * x[(i + 1) % size] for i in range(size))
    )
    model.rows = pyo.Constraint(
        range(0, size - 2, 4), rule=lambda _, i: x[i] + x[i + 1] + x[i + 2] <= 1.5
    )
    model.total = pyo.Constraint(expr=pyo.quicksum(x.values()) <= size / 3)
    return model


CASES = {
    "simplex-100": partial(qpcuts.generators.nowak_standard_qp, 100),
    "knapsack-100": partial(qpcuts.generators.knapsack, 100, 1.0),
    "dense-100-10-inequalities": partial(dense, 10),
    "dense-100-20-equations": partial(dense, 0, 20),
    "dense-100-50-inequalities": partial(dense, 50),
    "sparse-10000": partial(sparse, 10_000),
    "sparse-100000": partial(sparse, 100_000),
}


def measure(case, transformation):
    model = CASES[case]()
    memory, start = harness.peak_megabytes(), time.process_time()
    pyo.TransformationFactory(transformation).apply_to(model)
    seconds, memory = time.process_time() - start, harness.peak_megabytes() - memory
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        model.write(str(Path(folder, "model.lp")))
        writing = time.process_time() - start
    report = qpcuts.Lifting(model).report()
    sizes = [report.products, sum(report.rows.values())]
    return [*sizes, f"{seconds:.2f}", f"{memory:.0f}", f"{writing:.2f}", f"{seconds / writing:.1f}"]


def configure(parser):
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns for the cases")


def report(arguments):
    patterns = arguments.only
    harness.print_header(
        ["model", "transformation", "products", "rows", "s", "MB", "write s", "ratio"]
    )
    for case in CASES:
        if any(fnmatch.fnmatch(case, pattern) for pattern in patterns):
            for transformation in ("qpcuts.mccormick", "qpcuts.rlt"):
                with ProcessPoolExecutor(1) as process:
                    cells = process.submit(measure, case, transformation).result()
                harness.print_row([case, transformation, *cells])
