"""Optimisation-based bound tightening (OBBT): the range of each factor over the relaxation.

A narrower box gives a tighter envelope, which narrows the box again. No LP is solved for a bound
that some LP's solution has already come close to.
"""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, magnitude
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.propagation import Box, Propagator, settle
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.whole_program import WholeProgram

ROUNDS = 10
LEAST_STEP = 1e-3
"""A bound moves only by at least this share of its variable's range."""
LEAST_PROGRESS = 0.05
"""Another round follows if some range has shrunk by this share."""
MARGIN = 1e-6
"""A new bound is loosened by this share of its size and range: solvers lose points in slivers."""


def tightened(
    relaxation: Relaxation,
    deadline: Deadline,
    targets: IntArray | None = None,
    rounds: int = ROUNDS,
) -> Relaxation:
    """Return the relaxation on a box that holds every point at least as good as its cutoff.

    Its bound is inf if there is no such point.
    """
    problem = relaxation.problem
    chosen = problem.is_factor if targets is None else np.isin(np.arange(problem.size), targets)
    relaxation = propagated(relaxation, targets)
    for _ in range(rounds):
        if deadline.expired:
            break
        before = relaxation.problem
        box = _optimised_box(relaxation, chosen, deadline)
        if box is None:
            return relaxation.proving(math.inf)
        relaxation = propagated(_narrowed(relaxation, box, chosen), targets)
        after = relaxation.problem
        widths = [(one.upper - one.lower)[chosen] for one in (before, after)]
        if not (widths[1] < (1 - LEAST_PROGRESS) * widths[0]).any():
            break
    return relaxation


def propagated(relaxation: Relaxation, targets: IntArray | None = None) -> Relaxation:
    """Return the relaxation with the bounds on factors and integers that intervals give."""
    problem = relaxation.problem
    box = Propagator(problem).tighten(problem.lower, problem.upper)
    chosen = problem.is_factor | problem.integer
    if targets is not None:
        chosen = np.isin(np.arange(problem.size), targets)
    return relaxation if box is None else _narrowed(relaxation, box, chosen)


def _narrowed(relaxation: Relaxation, box: Box, chosen: BoolArray) -> Relaxation:
    """Take the bounds of the `chosen` variables that have moved enough, with a margin."""
    problem = relaxation.problem
    width = np.nan_to_num(problem.upper - problem.lower, posinf=0.0)
    step = LEAST_STEP * width
    lower, upper = (
        side + sign * _margin(side, np.nan_to_num(box[1] - box[0], posinf=0.0), width)
        for sign, side in zip((-1, 1), box, strict=True)
    )
    rounded = settle(lower, upper, problem.integer)
    if rounded is None:
        return relaxation
    lower = np.where(chosen & (rounded[0] > problem.lower + step), rounded[0], problem.lower)
    upper = np.where(chosen & (rounded[1] < problem.upper - step), rounded[1], problem.upper)
    return relaxation.with_box(lower, upper)


def _margin(side: FloatArray, width: FloatArray, old_width: FloatArray) -> FloatArray:
    """Return no margin for a whole number, which only exact arithmetic gives."""
    size = np.minimum(magnitude(side, side), np.where(old_width > 0, old_width, np.inf))
    least = LEAST_STEP * old_width
    return np.where(side == np.round(side), 0.0, MARGIN * (size + np.maximum(width, least)))


def _optimised_box(relaxation: Relaxation, chosen: BoolArray, deadline: Deadline) -> Box | None:
    """Solve an LP for each bound that may move, the most promising first. None: no point."""
    problem, program = relaxation.problem, WholeProgram(relaxation)
    box = np.array([problem.lower, problem.upper])
    if program.least_objective(deadline) == math.inf:
        return None
    width = problem.upper - problem.lower
    near = np.where(np.isfinite(width), LEAST_STEP * width, 0.0)
    # An integer's bound moves unless the LP reaches it.
    near[problem.integer] = MARGIN
    is_open = np.tile(chosen & (width > 0), (2, 1))
    for variable in _by_promise(relaxation, program.point).tolist():
        for side, direction in enumerate((1.0, -1.0)):
            if program.point is not None:
                is_open &= np.abs(program.point[: problem.size] - box) > near
            if deadline.expired:
                return box[0], box[1]
            if is_open[side, variable]:
                least = program.least_value(variable, direction, deadline)
                if least == math.inf:
                    return None
                box[side, variable] = direction * max(least, direction * box[side, variable])
    return box[0], box[1]


def _by_promise(relaxation: Relaxation, point: FloatArray | None) -> IntArray:
    """Return the variables, first those whose products the LP gets most wrong."""
    lifted = relaxation.lifted
    if point is None:
        return np.argsort(~relaxation.problem.is_factor, kind="stable")
    errors = product_errors(relaxation, point[relaxation.joined.columns])
    ends = np.append(lifted.products.first, lifted.products.second)
    score = np.bincount(ends, np.tile(errors, 2), lifted.size)
    return np.argsort(-score, kind="stable")


def product_errors(relaxation: Relaxation, point: FloatArray) -> FloatArray:
    """Return how far each lifted product is from its true value, as a share of its range."""
    lifted = relaxation.lifted
    error = np.abs(point - lifted.products.lift(point[: lifted.size]))[lifted.size :]
    span = (lifted.upper - lifted.lower)[lifted.size :]
    return error / np.maximum(np.where(np.isfinite(span), span, error), np.finfo(float).tiny)
