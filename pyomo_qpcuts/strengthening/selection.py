"""Trying steps one after another, and keeping those that pay for their size."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.strengthening import trials
from pyomo_qpcuts.strengthening.trials import Trial

Goal = Literal["bound", "milp"]

LEAST_SHARE = 0.01
"""To double the LP, a step must bring this share of all that has been gained."""
STEP_SHARE = 0.55
"""The share of the remaining budget that one step may take."""


class Verdict(NamedTuple):
    """What a step gave."""

    name: str
    gain: float
    """How far it moved the bound."""
    growth: float
    """How many times as many coefficients the LP has with it."""
    is_kept: bool

    def __str__(self) -> str:
        verb = "kept" if self.is_kept else "dropped"
        return f"{verb} {self.name}: gain {self.gain:.6g} at {self.growth:.2f} times the size"


def strengthened(
    relaxation: Relaxation,
    budget: Budget,
    goal: Goal = "bound",
    targets: IntArray | None = None,
    on_verdict: Callable[[Verdict], object] = lambda verdict: None,
) -> Relaxation:
    """Return a solved relaxation with the steps that pay."""
    start = relaxation.bound
    steps = [step for step in _steps(relaxation, goal) if step.suits(relaxation.problem)]
    for number, step in enumerate(steps, start=1):
        if budget.expired or relaxation.bound == math.inf:
            break
        share = budget.share(STEP_SHARE if number < len(steps) else 1.0)
        tried = step.apply(relaxation, share, targets)
        if tried is relaxation:
            continue
        gain = tried.bound - relaxation.bound if tried.gains_on(relaxation) else 0.0
        growth = tried.entries / max(relaxation.entries, 1)
        start = start if math.isfinite(start) else relaxation.bound
        is_kept = gain > 0 and (
            math.isinf(gain) or gain >= LEAST_SHARE * (growth - 1) * (tried.bound - start)
        )
        on_verdict(Verdict(step.name, gain, growth, is_kept))
        if is_kept:
            relaxation = tried
    return relaxation


def _steps(relaxation: Relaxation, goal: Goal) -> Sequence[Trial]:
    return [
        trials.PROPAGATION,
        trials.PERSPECTIVE,
        trials.EQUATIONS,
        trials.POOLS,
        trials.SEMIDEFINITE,
        trials.ODD_CYCLES,
        trials.BLOCKS,
        trials.RLT,
        trials.TIGHTEN,
        trials.MOTZKIN_STRAUS,
        trials.COVERS,
        trials.PERSPECTIVE,
    ]
