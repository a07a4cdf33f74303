"""The transformation `qpcuts.piecewise`."""

import numpy as np
from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.targets import component_list
from pyomo_qpcuts.modeling.lifting.writing import distinct_labels
from pyomo_qpcuts.modeling.transformations.base import (
    SearchTransformation,
)
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.strengthening import piecewise


def _piece_count(value: int) -> int:
    if PositiveInt(value) < 2:
        raise ValueError(f"expected at least 2 pieces, not {value!r}")
    return int(value)


@TransformationFactory.register(
    "qpcuts.piecewise", doc="Relax a quadratic model to a MILP by piecewise McCormick envelopes."
)
@document_kwargs_from_configdict("CONFIG")
class Piecewise(SearchTransformation):
    """Split the ranges of some factors into pieces, with a binary and an envelope for each."""

    CONFIG = SearchTransformation.CONFIG()
    CONFIG.declare(
        "pieces", ConfigValue(piecewise.PIECES, _piece_count, "The pieces of each range.")
    )
    CONFIG.declare(
        "variables",
        ConfigValue(
            default=None,
            domain=component_list,
            description="The variables whose ranges are split.",
            doc="By default few variables that hold a factor of each product.",
        ),
    )

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Write the pieces, and search among them for a bound. The rows need no limit."""
        before, problem = draft.relaxation, draft.problem
        variables = piecewise.split_variables(before, draft.targets(config))
        if config.variables is not None:
            variables = draft.indices(config.variables)
            if len(unbounded := variables[np.isinf(problem.reach[variables])]):
                raise ModelError(
                    f"Variable '{problem.variable_names[unbounded[0]]}' has no finite bounds, "
                    "given or implied, so its range cannot be split."
                )
        points, names = _points(draft, budget.share(0.2)), distinct_labels(problem.variable_names)
        pieces = config.pieces or piecewise.PIECES
        draft.relaxation = piecewise.with_pieces(before, variables, pieces, points, names)
        if draft.relaxation is before:
            draft.note_absence(
                piecewise.FAMILY, "a product of two bounded variables that are not binary"
            )
        elif draft.has_objective and not budget.expired:
            draft.prove(piecewise.bound_on_pieces(draft.relaxation, budget))
        return True


def _points(draft: Draft, budget: Budget) -> list[FloatArray]:
    """Return the LP's solution, and the variables' values or else a local optimum if feasible."""
    problem, lifted_point = draft.problem, draft.relaxation.point
    assert lifted_point is not None
    relaxed = lifted_point[: problem.size]
    known = np.array([variable.value for variable in draft.variables], dtype=float)
    if not problem.is_feasible(known):
        known = polish(problem, np.where(problem.integer, np.round(relaxed), relaxed), budget)
    return [relaxed, known] if problem.is_feasible(known) else [relaxed]
