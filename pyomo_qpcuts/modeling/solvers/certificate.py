"""The option `certificate`, and the proof of a transformation's bound."""

import dataclasses
import math
import os
from pathlib import Path

import numpy as np
from pyomo.common.config import ConfigDict

from pyomo_qpcuts.certificates.exact_model import CONSTANT, CertificateError, ExactModel
from pyomo_qpcuts.driver.default_gap import with_gap_scaled
from pyomo_qpcuts.driver.start import give_heuristics, use_warm_start
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.extraction import Extraction, extract
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.files import replacing
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.proving.search import exact_step, solve_with_proof
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

BOUND_GAP = 1e-6
"""The proof of a transformation's bound may fall short of it by this share of its size, or of 1."""


def check_certificate_options(config: ConfigDict, method: str) -> None:
    """Refuse the options that a search with a proof cannot follow."""
    if method not in ("auto", "branch_and_cut", "conic"):
        raise ValueError(
            "certificate= takes no host and no method but 'auto', 'branch_and_cut' and 'conic'."
        )
    if config.checkpoint is not None:
        raise ValueError("certificate= cannot be used with checkpoint=, which holds no proof.")
    _check_writable(config.certificate)


def solve_certified(
    source: SolverInput, run: Run, start: FloatArray | None, path: Path, method: str
) -> Outcome:
    """Solve the model as it is written, with no offset or rewriting, and write the proof."""
    try:
        plain = extract(source.model)
    except ModelError as error:
        raise ModelError(f"A certificate takes quadratic models only. {error}") from error
    given, (problem, step) = source.extraction, _as_checked(plain)
    if start is not None and not run.incumbent.offer(start):
        use_warm_start(given.problem, run, start)
    places, own = places_of(plain.variables), source.own_variables
    order = np.array([places.get(id(variable), -1) for variable in own], dtype=np.int64)
    centres = given.frame.centres_of(own)

    def to_outer(point: FloatArray) -> FloatArray:
        values = np.zeros(given.problem.size)
        values[: len(own)] = np.append(point, 0.0)[order] - centres * (order >= 0)
        return values if source.complete is None else source.complete(values)

    def to_inner(values: FloatArray) -> FloatArray:
        point = np.zeros(problem.size + 1)
        point[order] = values[: len(own)] + centres
        return point[:-1]

    inner = run.nested(problem, to_outer, to_inner, with_gap_scaled(run.limits, problem))
    give_heuristics(problem, inner)
    return run.ending_with(
        solve_with_proof(problem, inner, path, _objective_name(plain), method, step)
    )


def prove_bound(source: Extraction, bound: float, path: Path, time_limit: float | None) -> None:
    """Write a proof of a bound in the model's sense, or raise `CertificateError`."""
    _check_writable(path)
    if source.problem.sign * bound == -math.inf:
        raise CertificateError("the relaxation is unbounded")
    (problem, step), gap = _as_checked(source), BOUND_GAP * max(abs(bound), 1.0) / 2
    run = Run(
        problem,
        Limits(rel_gap=0.0, abs_gap=gap if math.isfinite(gap) else 0.0, time_limit=time_limit),
    )
    run.incumbent.value = problem.sign * bound  # Only the points that would beat it matter.
    with replacing(path) as beside:
        with single_blas_thread():
            outcome = solve_with_proof(problem, run, beside, _objective_name(source), "auto", step)
        if (
            outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE)
            or outcome.bound < problem.sign * bound - 2 * gap
        ):
            raise CertificateError(f"the rules reach only {problem.sign * outcome.bound:.9g}")


def _as_checked(source: Extraction) -> tuple[Problem, float]:
    """Return the problem with the exact constant rounded down, and its objective's exact step.

    The constant in floating point may be what is left of terms that cancel.
    """
    terms = ExactModel(source.objective, []).objective
    exact = terms[CONSTANT]
    constant = float(exact) if float(exact) <= exact else math.nextafter(exact, -math.inf)
    problem = dataclasses.replace(source.problem, constant=constant)
    return problem, exact_step(problem, terms.values())


def _objective_name(source: Extraction) -> str:
    return "" if source.objective is None else source.objective.name


def _check_writable(path: Path) -> None:
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"No certificate can be written to '{path}'.")
