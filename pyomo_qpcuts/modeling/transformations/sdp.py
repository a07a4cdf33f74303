"""The transformation `qpcuts.sdp`."""

from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.semidefinite import MAX_TERMS, MAX_VARIABLES, TOLERANCE, Semidefinite
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.modeling.transformations.base import (
    SearchTransformation,
    keep_if_it_gains,
    solve_first_lp,
)
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.strengthening.semidefinite import with_semidefinite_rows


@TransformationFactory.register(
    "qpcuts.sdp", doc="Add linear rows that give the LP the semidefinite bound."
)
@document_kwargs_from_configdict("CONFIG")
class SdpTransformation(SearchTransformation):
    """Solve the semidefinite relaxation, and write the linear rows that its bound rests on."""

    CONFIG = SearchTransformation.CONFIG()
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

    subject = "The semidefinite solve"

    def families(self, config: ConfigDict) -> list[Semidefinite]:
        """Return the family of the dense matrix, which is all that a host takes."""
        tolerance = TOLERANCE if config.tolerance is None else config.tolerance
        return [Semidefinite(tolerance, config.eigenvector_rows)]

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Add the rows, and solve the LP only if the semidefinite program proved nothing new."""
        (family,), before = self.families(config), draft.relaxation
        found = with_semidefinite_rows(before, family, budget, draft.targets(config))
        if not found.applies:
            draft.note_absence(family.name, family.needs)
            return True
        if not found.is_whole:
            draft.note(
                "The products are too many and too dense for the semidefinite bound, so 'sdp' "
                "covers only a part of them. Choose the part with targets=."
            )
        draft.relaxation = found.relaxation
        if not found.relaxation.gains_on(before):
            solve_first_lp(draft)
        keep_if_it_gains(draft, before)
        return found.is_complete

    def columns(self, draft: Draft) -> int:
        """Count the products of a dense matrix."""
        size = draft.problem.size
        return max(draft.lifted.width, size * (size + 3) // 2 * (size <= MAX_VARIABLES))
