"""The semidefinite relaxation of one box, solved to the end for its dual solution."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.sdp.certificate import SemidefiniteBound
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.relaxation import (
    ITERATIONS_PER_ROUND,
    ROUNDS_BEFORE_PENTAGONS,
    ConicRelaxation,
)
from pyomo_qpcuts.sdp.rows import ConeRows

MAX_ROUNDS = 1000
PROGRESS_WINDOW = 5


class Dual(NamedTuple):
    """The best dual solution that a solve has met."""

    bound: float
    certificate: SemidefiniteBound
    rows: ConeRows
    """The added rows that have a multiplier."""
    multipliers: FloatArray
    converged: bool


def solve_relaxation(
    frame: Frame,
    tolerance: float,
    deadline: Deadline,
    is_enough: Callable[[ConicRelaxation], bool] = lambda _: False,
) -> Dual:
    """Run rounds of iterations and of new rows, until neither moves the bound by `tolerance`."""
    relaxation = ConicRelaxation(frame, np.random.default_rng(0))
    admm, permanent = relaxation.admm, relaxation.permanent
    floor = 1e-3 * float(np.abs(admm.cost).max())
    best: Dual | None = None
    bounds: list[float] = []
    while True:
        certificate = relaxation.improve(deadline)
        spend(deadline, admm_work(frame.order, admm.rows.matrix.nnz, ITERATIONS_PER_ROUND))
        bound = certificate.bound + relaxation.constant
        if best is None or bound > best.bound:
            priced = permanent + np.flatnonzero(admm.multipliers[permanent:])
            best = Dual(bound, certificate, admm.rows.take(priced), admm.multipliers[priced], False)
        bounds.append(best.bound)
        if relaxation.bound == math.inf:
            return best._replace(bound=math.inf, converged=True)
        if is_enough(relaxation):
            return best
        if len(bounds) > ROUNDS_BEFORE_PENTAGONS + PROGRESS_WINDOW:
            gain, lag = bounds[-1] - bounds[-1 - PROGRESS_WINDOW], relaxation.estimate - best.bound
            allowed = tolerance * max(abs(best.bound), floor)
            if max(gain, abs(lag) / 10) <= allowed or len(bounds) >= MAX_ROUNDS:
                return best._replace(converged=True)
        if deadline.expired:
            return best
        relaxation.renew_rows(pentagons=len(bounds) >= ROUNDS_BEFORE_PENTAGONS)


def admm_work(order: int, entries: int, iterations: int) -> float:
    """Return the work of some iterations on a matrix of this order, and of their certificate."""
    return iterations * (8e-5 + 3e-8 * order**2 + 2.5e-10 * order**3 + 5e-9 * entries)
