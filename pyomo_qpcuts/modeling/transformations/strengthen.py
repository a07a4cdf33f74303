"""The transformation `qpcuts.strengthen`."""

from typing import get_args

from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    In,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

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
from pyomo_qpcuts.strengthening.selection import Goal, Verdict, strengthened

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
            domain=In(get_args(Goal)),
            description="What the result is for.",
            doc="'bound' seeks the strongest LP. 'milp' keeps only what is likely to shorten a "
            "MILP solver's search.",
        ),
    )
    CONFIG.declare("tee", ConfigValue(False, Bool, "Print a line for each step."))

    usual_work = 6.0

    def seconds(self, config: ConfigDict) -> float | None:
        """Return the time limit, which has a default."""
        is_default = config.time_limit is None and config.work_limit == "auto"
        return AUTO_SECONDS if is_default else super().seconds(config)

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Try the steps, which share the budget among them."""

        def report(verdict: Verdict) -> None:
            draft.verdicts.append(str(verdict))
            if config.tee:
                print(verdict, flush=True)

        apply_cutoff(draft, config)
        goal: Goal = config.goal or "bound"
        draft.relaxation = strengthened(
            draft.relaxation, budget, goal, draft.targets(config), report
        )
        note_emptiness(draft)
        return True
