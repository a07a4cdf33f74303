"""The transformation `qpcuts.perspective`."""

from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    In,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.transformations.base import (
    SearchTransformation,
    keep_if_it_gains,
    solve_first_lp,
)
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.strengthening.conic_rows import with_exact_cones, with_tangents
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones

_FAMILY = "perspective"


@TransformationFactory.register(
    "qpcuts.perspective", doc="Add the cones and perspectives of a model's convex parts."
)
@document_kwargs_from_configdict("CONFIG")
class Perspective(SearchTransformation):
    """Split convex terms and hidden cones into small cones, with the binaries that switch them."""

    CONFIG = SearchTransformation.CONFIG()
    CONFIG.declare(
        "form",
        ConfigValue(
            default="linear",
            domain=In(["linear", "conic"]),
            description="How the cones are written.",
            doc="'linear' writes the tangents that give the LP the conic bound. 'conic' writes "
            "quadratic constraints, and the result has the model's own optimum.",
        ),
    )

    usual_work = 6.0
    subject = "The conic solve"

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Solve the conic relaxation, and write its tangents or its cones."""
        if config.form == "conic" and draft.keeps_convex:
            draft.keep_convex(False)  # The cones hold the whole lifted objective, not a rest of it.
        before, targets = draft.relaxation, draft.targets(config)
        cones = LiftedCones(before.lifted, _FAMILY, budget, targets, may_keep_objective=True)
        if not (cones.cones or cones.whole_objective):
            draft.note_absence(_FAMILY, "a square, a convex quadratic or a cone")
        linear = with_tangents(before, cones, budget)
        is_complete = not budget.expired
        if config.form == "conic":
            cones = LiftedCones(before.lifted, _FAMILY, budget, targets, as_rows=True)
            draft.relaxation, draft.is_exact = with_exact_cones(before, cones), True
            draft.prove(linear.bound)
        elif linear is not before:
            draft.relaxation = linear
            if linear.bound <= before.bound:
                solve_first_lp(draft)
            keep_if_it_gains(draft, before)
        return is_complete
