"""The transformation `qpcuts.strengthen`."""

import math

from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    In,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.driver.start import heuristic_value
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.transformations.base import (
    SearchTransformation,
)
from pyomo_qpcuts.modeling.transformations.tighten import (
    apply_cutoff,
    declare_cutoff,
    note_emptiness,
)
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.convexity import OPTIONAL_SECONDS, is_convex
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.strengthening.presolved import carried_back, presolved
from pyomo_qpcuts.strengthening.selection import CONES_ALONE, GOALS, Verdict, strengthened

POINT_SHARE = 0.08
"""Of the budget, for a point that tells how wide the gap is."""
PRESOLVE_SHARE = 0.15
"""Of the budget, for presolve and again for the LP after it."""
LARGE_WIDTH = 5000
"""With so many columns, McCormick's LP takes a good part of the budget."""
AUTO_SECONDS = 8.0
"""With neither limit given, the call ends after about this long whatever work is left."""


@TransformationFactory.register(
    "qpcuts.strengthen", doc="Try the transformations that suit a model, and keep those that pay."
)
@document_kwargs_from_configdict("CONFIG")
class Strengthen(SearchTransformation):
    """Measure what each suitable step gains, and keep it if that is worth its size."""

    CONFIG = declare_cutoff(SearchTransformation.CONFIG())
    CONFIG.declare(
        "goal",
        ConfigValue(
            default="bound",
            domain=In(list(GOALS)),
            description="What the result is for.",
            doc="'bound' seeks the strongest LP. 'milp' keeps only what is likely to shorten a "
            "MILP solver's search.",
        ),
    )
    CONFIG.declare("tee", ConfigValue(False, Bool, "Print a line for each step."))

    usual_work = 16.0

    def seconds(self, config: ConfigDict) -> float | None:
        """Return the time limit, which has a default."""
        is_default = config.time_limit is None and config.work_limit == "auto"
        return AUTO_SECONDS if is_default else super().seconds(config)

    def starts_from_lp(self, draft: Draft) -> bool:
        """Return False for a large convex model, whose cones give its optimum."""
        problem = draft.problem
        is_large = problem.is_factor.any() and draft.lifted.width >= LARGE_WIDTH
        deadline = draft.budget(math.inf).within(OPTIONAL_SECONDS)
        return not (is_large and not problem.integer.any() and is_convex(problem, deadline))

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Try the steps, which share the budget among them."""

        def report(verdict: Verdict) -> None:
            draft.verdicts.append(str(verdict))
            if config.tee:
                print(verdict, flush=True)

        apply_cutoff(draft, config)
        if not draft.lifted.cost.any():
            draft.note_absence("strengthen", "an objective by which to measure a gain")
            return True
        goal, targets = GOALS[config.goal or "bound"], draft.targets(config)
        has_lp = self.starts_from_lp(draft)

        def improved(start: Relaxation) -> Relaxation:
            if not has_lp:
                return strengthened(start, budget, CONES_ALONE, math.inf, targets, report)
            value = start.cutoff
            if value == math.inf and start.problem.is_factor.any():
                seconds = POINT_SHARE * min(budget.remaining, AUTO_SECONDS)
                value = heuristic_value(start.problem, Deadline.within(budget, seconds))
            if start is not whole:
                start = start.solved(budget.share(PRESOLVE_SHARE))
            return strengthened(start, budget, goal, value, targets, report)

        whole = draft.relaxation
        may_presolve = goal.presolves and targets is None
        part = presolved(whole, budget.share(PRESOLVE_SHARE)) if may_presolve else None
        if part is None:
            draft.relaxation = improved(whole)
        elif (best := improved(part.relaxation)).gains_on(whole):
            draft.relaxation = carried_back(whole, part._replace(relaxation=best))
        draft.is_compact = goal.is_compact
        note_emptiness(draft)
        return True
