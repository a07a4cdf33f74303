"""A large sparse convex QP: the whole solve beside Clarabel alone plus reading the model."""

import time

import clarabel
import harness
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem


def smoothing(size):
    """Fit a smooth curve to noisy data, with a cap on the sum of each ten values."""
    data = np.sin(np.arange(size) / 50) + np.random.default_rng(0).normal(size=size)
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    return Problem.of(
        np.where(np.arange(size) % 2, -0.8, -np.inf),
        np.inf,
        quadratic=sp.eye_array(size) + 20 * steps.T @ steps,
        linear=-2 * data,
        constant=data @ data,
        matrix=sp.kron(sp.eye_array(size // 10), np.ones((1, 10))),
        row_upper=7.0,
    )


def clarabel_alone(problem):
    floored = np.flatnonzero(np.isfinite(problem.lower))
    rows = sp.vstack([problem.matrix, -sp.eye_array(problem.size, format="csr")[floored]], "csc")
    sides = np.append(problem.row_upper, -problem.lower[floored])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    square, cones = (
        sp.triu(2 * problem.quadratic, format="csc"),
        [clarabel.NonnegativeConeT(len(sides))],
    )
    start = time.perf_counter()
    found = clarabel.DefaultSolver(
        square, np.array(problem.linear), rows, sides, cones, settings
    ).solve()
    return time.perf_counter() - start, found.obj_val + problem.constant


def configure(parser):
    parser.add_argument("--size", type=int, default=100_000)


def report(arguments):
    problem = smoothing(arguments.size)
    model, start = build_model(problem), time.perf_counter()
    extract(model)
    reading = time.perf_counter() - start
    alone, value = clarabel_alone(problem)
    start = time.perf_counter()
    results = harness.solve(model)
    seconds = time.perf_counter() - start
    assert results.extra_info.status == "optimal"
    assert abs(results.incumbent_objective / value - 1) < 1e-6
    harness.print_header(
        ["variables", "reading", "Clarabel", "qpcuts", "over Clarabel, less reading"]
    )
    harness.print_row(
        [
            problem.size,
            *(f"{x:.2f}" for x in (reading, alone, seconds, (seconds - reading) / alone)),
        ]
    )
