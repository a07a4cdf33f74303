"""The transformation `qpcuts.sdp`."""

import math

from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.semidefinite import MAX_TERMS, TOLERANCE, Semidefinite
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.loop_options import declare_limits
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.modeling.transformations.base import (
    LiftingTransformation,
    budgeted,
    note_early_end,
)
from pyomo_qpcuts.relaxation.loop import expiry
from pyomo_qpcuts.relaxation.separator import lift_for


@TransformationFactory.register(
    "qpcuts.sdp", doc="Add linear rows that give the LP the semidefinite bound."
)
@document_kwargs_from_configdict("CONFIG")
class SdpTransformation(LiftingTransformation):
    """Solve the semidefinite relaxation, and write the linear rows that its bound rests on."""

    CONFIG = declare_limits(LiftingTransformation.CONFIG())
    CONFIG.declare(
        "tolerance",
        ConfigValue(
            TOLERANCE, non_negative_number, "Stop this close to the best bound, relatively."
        ),
    )
    CONFIG.declare(
        "eigenvector_rows",
        ConfigValue(
            default=None,
            domain=PositiveInt,
            description="Add up the eigenvector cuts to at most this many rows.",
            doc="The bound is the same for any number. More rows are stronger once a solver "
            f"branches, but each is dense. By default they hold up to {MAX_TERMS:,} terms.",
        ),
    )

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Add the rows, and solve the LP only if the semidefinite program proved no bound."""
        if draft.is_infeasible:
            return
        tolerance = TOLERANCE if config.tolerance is None else config.tolerance
        families = [Semidefinite(tolerance, config.eigenvector_rows)]
        draft.lifted = lift_for(draft.lifted, families)
        with budgeted(draft, config) as budget:
            draft.add_families(families, budget)
            if draft.is_cut_short:
                note_early_end(draft, "The semidefinite solve", expiry(budget))
            if draft.bound == -math.inf and "sdp" in draft.known_rows():
                draft.run_loop([], deadline=budget)
