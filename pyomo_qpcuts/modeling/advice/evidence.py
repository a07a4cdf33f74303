"""Short trials that show which transformations raise a model's bound."""

import math
from collections.abc import Sequence

from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.strengthening.trials import BLOCKS, trial_of

MOST_ADVICE = 3
MAX_COLUMNS = 6000
"""On a larger lifting a short trial says little, and the structure alone gives the advice."""
WORK = 0.5
"""For each trial."""
WORTH_ADVICE, AS_GOOD = 0.8, 0.96
"""The shares of the best gain from which a transformation is advised, and counts as its equal."""


def measured_gains(problem: Problem, names: Sequence[str]) -> dict[str, float]:
    """Return how far each transformation that has a trial moves McCormick's bound."""
    if problem.size + len(problem.products[0]) > MAX_COLUMNS:
        return {}
    gains = {}
    with single_blas_thread():
        budget = Budget(Deadline(), 2 * WORK)
        base = Relaxation(LiftedProblem(problem)).solved(budget)
        if budget.expired or not math.isfinite(base.bound):
            return {}
        for name in names:
            trial = trial_of(name.removeprefix("qpcuts."))
            if trial and (trial is not BLOCKS or trial.suits(problem)):
                tried = trial.apply(base, Budget(Deadline(), WORK), None)
                gains[name] = tried.level - base.level if tried.gains_on(base) else 0.0
    return gains


def advised(gains: dict[str, float]) -> list[str]:
    """Return those that gain nearly the most. Among equals the given order stays."""
    best = max(gains.values(), default=0.0)
    good = [name for name, gain in gains.items() if gain >= WORTH_ADVICE * best and gain > 0]
    return sorted(good, key=lambda name: -min(gains[name], AS_GOOD * best))[:MOST_ADVICE]
