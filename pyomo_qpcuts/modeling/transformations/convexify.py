"""The transformation `qpcuts.convexify`."""

from typing import get_args

import scipy.sparse as sp
from pyomo.common.config import ConfigDict, ConfigValue, In, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.modeling.lifting.draft import OBJECTIVE_KEY, Draft
from pyomo_qpcuts.modeling.lifting.targets import declare_targets
from pyomo_qpcuts.modeling.loop_options import declare_limits
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.modeling.transformations.base import (
    LiftingTransformation,
    budgeted,
    solve_first_lp,
)
from pyomo_qpcuts.relaxation.loop import expiry
from pyomo_qpcuts.relaxation.part import part_of
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.convexify.perturbation import SearchMethod, best_perturbation

TOLERANCE = 1e-4


@TransformationFactory.register(
    "qpcuts.convexify", doc="Relax a quadratic model to the convex QP with the strongest bound."
)
@document_kwargs_from_configdict("CONFIG")
class Convexify(LiftingTransformation):
    """Move the best convex part of the lifted objective back onto the original variables."""

    CONFIG = declare_limits(declare_targets(ConfigDict("qpcuts.convexify")))
    CONFIG.declare(
        "method",
        ConfigValue(
            default="sdp",
            domain=In(get_args(SearchMethod)),
            description="How the perturbation is found.",
            doc="'sdp' reads it off the dual of the semidefinite relaxation. 'ipm' is the "
            "quasi-Newton interior-point method of Fampa et al.",
        ),
    )
    CONFIG.declare(
        "tolerance",
        ConfigValue(
            TOLERANCE, non_negative_number, "Stop this close to the best bound, relatively."
        ),
    )

    def application_key(self, draft: Draft, config: ConfigDict) -> str:
        """Count new rows as a new application, since they change the best perturbation."""
        rows = sum(map(len, draft.relaxation.rows.values()))
        return f"{OBJECTIVE_KEY} {super().application_key(draft, config)} {rows}"

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Search over the rows that the model has so far, and rewrite the objective."""
        if len(draft.problem.products[0]) == 0 or not draft.has_objective:
            draft.note_absence("convexify", "products or an objective")
        elif not draft.is_infeasible:
            solve_first_lp(draft)
            whole, targets = draft.relaxation, draft.targets(config)
            part = whole if targets is None else part_of(whole, targets)
            rows = Rows.stack(part.rows.values(), part.lifted.width)
            tolerance = TOLERANCE if config.tolerance is None else config.tolerance
            with budgeted(draft, config, columns=part.problem.size**2 // 2) as budget:
                method: SearchMethod = config.method or "sdp"
                best = best_perturbation(part.lifted, rows, method, tolerance, budget)
            if not best.converged:
                limit = f" at its '{expiry(budget)}'" if budget.expired else ""
                draft.note(
                    f"'convexify' stopped early{limit}: the objective is convex but not the best."
                )
            if targets is None:
                draft.prove(best.bound)
                draft.set_convex_part(best.convex)
            else:
                spread = sp.eye_array(whole.problem.size, format="csr")[targets]
                draft.set_convex_part(spread.T @ best.convex @ spread)
