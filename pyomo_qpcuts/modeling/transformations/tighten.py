"""The transformation `qpcuts.tighten`."""

import dataclasses
import math

from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    NonNegativeInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.transformations.base import (
    SearchTransformation,
    solve_first_lp,
)
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.strengthening.tightening import ROUNDS, tightened


def _finite_number(value: float) -> float:
    if not math.isfinite(float(value)):
        raise ValueError(f"expected a finite number, not {value!r}")
    return float(value)


def declare_cutoff(config: ConfigDict) -> ConfigDict:
    """Add the option `cutoff` to `config`, and return it."""
    config.declare(
        "cutoff",
        ConfigValue(
            default=None,
            domain=_finite_number,
            description="Keep only the points whose objective is at least this good.",
            doc="Give the value of a known point. Every optimal point then stays feasible.",
        ),
    )
    return config


def apply_cutoff(draft: Draft, config: ConfigDict) -> None:
    """Let the draft's later bounds rely on the option `cutoff`, if it is given."""
    if config.cutoff is None:
        return
    if not draft.has_objective:
        raise ModelError("cutoff= needs a model with an active objective.")
    cutoff = min(draft.problem.sign * config.cutoff, draft.relaxation.cutoff)
    draft.relaxation = dataclasses.replace(draft.relaxation, cutoff=cutoff)


def note_emptiness(draft: Draft) -> None:
    """Say so if the relaxation has no point that is as good as its cutoff."""
    bound, cutoff = draft.relaxation.bound, draft.relaxation.cutoff
    if bound == cutoff == math.inf:
        draft.note("The model is infeasible: so is its relaxation.")
    elif bound > cutoff + FEASIBILITY * max(abs(cutoff), 1.0):
        draft.note("No point is as good as the cutoff, which is therefore a bound.")


@TransformationFactory.register(
    "qpcuts.tighten", doc="Tighten the factors' bounds by solving LPs on the relaxation so far."
)
@document_kwargs_from_configdict("CONFIG")
class Tighten(SearchTransformation):
    """Minimise and maximise each factor over the relaxation, and write the envelopes anew."""

    CONFIG = declare_cutoff(SearchTransformation.CONFIG())
    CONFIG.declare(
        "rounds", ConfigValue(ROUNDS, NonNegativeInt, "The most passes over the factors.")
    )

    subject = "Bound tightening"

    def application_key(self, draft: Draft, config: ConfigDict) -> str:
        """Count new rows as a new application, since they may move the bounds further."""
        relaxation = draft.relaxation
        rows = sum(map(len, relaxation.rows.values())), len(relaxation.extensions)
        return f"{super().application_key(draft, config)} {rows}"

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Tighten the box, and solve the LP on it."""
        apply_cutoff(draft, config)
        if not draft.problem.is_factor.any() and config.targets is None:
            draft.note_absence("tighten", "a product")
        rounds = ROUNDS if config.rounds is None else config.rounds
        draft.relaxation = tightened(draft.relaxation, budget, draft.targets(config), rounds)
        is_complete = not budget.expired
        solve_first_lp(draft)
        note_emptiness(draft)
        return is_complete
