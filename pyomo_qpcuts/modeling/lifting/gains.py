"""How far each family of a transformed model moves the bound."""

import dataclasses
import math
from collections.abc import Sequence

from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.writing import TIGHTEN
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.strengthening import piecewise

WORK = 3.0
"""For all the LPs together."""


def family_gains(draft: Draft, families: Sequence[str]) -> dict[str, float]:
    """Add the families in their order to McCormick's LP, and return the gain of each.

    The measuring ends at the first LP that is not solved within the work.
    """
    whole, budget = draft.relaxation, Budget(Deadline(), WORK)
    names = [name for name in families if name != "mccormick"]
    if not (names and draft.has_objective) or draft.is_infeasible:
        return {}
    gains: dict[str, float] = {}
    with single_blas_thread():
        last = Relaxation(LiftedProblem(draft.untightened, whole.lifted.products)).solved(budget)
        for name in names:
            if budget.expired:
                break
            stronger = dataclasses.replace(
                last,
                lifted=whole.lifted if name == TIGHTEN else last.lifted,
                rows=last.rows | ({name: whole.rows[name]} if name in whole.rows else {}),
                extensions=(*last.extensions, *(e for e in whole.extensions if e.family == name)),
            )
            if name != TIGHTEN and stronger.entries == last.entries:
                continue
            if name == piecewise.FAMILY:
                stronger = stronger.proving(piecewise.bound_on_pieces(stronger, budget.share(0.5)))
            else:
                stronger = stronger.solved(budget)
            is_last = name == names[-1] and math.isfinite(whole.bound)
            if is_last or not budget.expired:
                stronger = stronger.proving(whole.bound if is_last else -math.inf)
                gains[name] = stronger.bound - last.bound if stronger.gains_on(last) else 0.0
            last = stronger
    return gains
