"""A short try of the `sdp` family's bound before a host starts.

On dense products that bound often closes the gap, where a host's own would take minutes. Its
rows would make the host's LPs slow, so only the bound and the integers that it fixes are kept.
"""

import math

import numpy as np

from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, settle
from pyomo_qpcuts.sdp.dual_solution import solve_relaxation
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.relaxation import ConicRelaxation
from pyomo_qpcuts.search.run import Run

MAX_RESTARTS = 5
RESTART_SHARE = 0.15
"""The solve starts again on the smaller box once this share of the variables is fixed."""
WINDOW, LEAST_GAIN = 4, 0.1
"""It gives up when so many rounds close less than this share of the gap that is left."""
SAMPLES = 3

_ROUNDINGS = (4, 8, 16, 32)


def try_semidefinite_bound(problem: Problem, run: Run, budget: Budget) -> tuple[float, Box]:
    """Return a bound, and a box that holds the incumbent and all better points."""
    box: Box = problem.lower, problem.upper
    bound, incumbent = -math.inf, run.incumbent
    for _ in range(MAX_RESTARTS):
        frame = Frame(problem, *box, problem.binary)
        dual = solve_relaxation(frame, 1e-7, budget, _Watch(problem, run, budget))
        bound = max(bound, min(dual.bound, incumbent.value))
        if incumbent.closes_gap(bound) or incumbent.point is None:
            break
        _, constant, error = frame.objective()
        low, high = dual.certificate.ranges_below(incumbent.value - constant + error)
        smaller = settle(frame.point(low), frame.point(high), problem.integer)
        if smaller is None or (low > high).any():
            return incumbent.value, box
        # Hosts stumble over continuous bounds that are not round numbers.
        box = (
            np.where(problem.integer, np.minimum(smaller[0], incumbent.point), box[0]),
            np.where(problem.integer, np.maximum(smaller[1], incumbent.point), box[1]),
        )
        free = int((box[0] < box[1]).sum())
        if budget.expired or not 0 < free <= (1 - RESTART_SHARE) * len(frame.free):
            break
    return bound, box


class _Watch:
    """Looks for points as the solve goes on, and says when it is no use to go further."""

    def __init__(self, problem: Problem, run: Run, budget: Budget) -> None:
        self._run, self._budget, self._search = run, budget, LocalSearch(problem)
        self._random = np.random.default_rng(run.limits.seed)
        self._bounds: list[float] = []

    def __call__(self, relaxation: ConicRelaxation) -> bool:
        bounds, incumbent = self._bounds, self._run.incumbent
        bounds.append(relaxation.bound)
        gap = min(incumbent.cutoff, relaxation.ceiling) - bounds[-1]
        stalled = len(bounds) > 2 * WINDOW and bounds[-1] - bounds[-1 - WINDOW] < LEAST_GAIN * gap
        is_last = stalled or self._budget.expired
        if (is_last or len(bounds) in _ROUNDINGS) and not incumbent.closes_gap(bounds[-1]):
            self._round(relaxation, SAMPLES if is_last or self._search.is_cheap else 0)
        self._run.log.update(0, 0, incumbent.value, min(bounds[-1], incumbent.value))
        return stalled or incumbent.closes_gap(bounds[-1])

    def _round(self, relaxation: ConicRelaxation, samples: int) -> None:
        for start in relaxation.sample_points(samples, self._random):
            self._search.improve(start, self._run.incumbent, self._random, self._run.deadline)
