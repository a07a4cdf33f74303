"""Probing a binary with a big-M: what holds for both of its values holds always.

In a disjunction the bounds of a variable often stand only inside the alternatives. They are then
found here, and the M can be tightened.
"""

import numpy as np

from pyomo_qpcuts.presolve.implied_bounds import with_implied_box
from pyomo_qpcuts.presolve.reduction import InfeasibleError, Reduced
from pyomo_qpcuts.problem.big_m import big_m_binaries
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator

MAX_MISSES = 3
"""Probing ends after this many binaries in a row that tell nothing."""
MAX_WORK = 2_000_000
"""The number of probes times the number of terms stays under this."""


def probe_switches(problem: Problem) -> Reduced | None:
    """Take over the useful bounds that probing finds."""
    box = probed_box(problem)
    return box and with_implied_box(problem, box)


def probed_box(problem: Problem) -> Box | None:
    """Probe the binaries that switch the most rows; None if there are none."""
    switches = big_m_binaries(problem)[: MAX_WORK // (len(problem.terms.row) + 2000)]
    if len(switches) == 0:
        return None
    propagator, misses = Propagator(problem), 0
    lower, upper = problem.lower, problem.upper
    for switch in switches.tolist():
        chosen = np.arange(problem.size) == switch
        boxes = [
            box
            for value in {lower[switch], upper[switch]}
            if (
                box := propagator.tighten(
                    np.where(chosen, value, lower), np.where(chosen, value, upper)
                )
            )
        ]
        if not boxes:
            raise InfeasibleError
        low, high = np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]
        misses = 0 if (2 * (high - low) < upper - lower).any() else misses + 1
        lower, upper = low, high
        if misses == MAX_MISSES:
            break
    return lower, upper
