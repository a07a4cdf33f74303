"""The duals and reduced costs of an optimum, by the user's components."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_qpcuts.engines.duals.multipliers import multipliers_at
from pyomo_qpcuts.modeling.components import abridged
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline

_NAMES_SHOWN = 3
_EXPANSIONS = 2
"""A function is expanded at the solver's point, and again at the refined one."""


class Prices(NamedTuple):
    """How fast the objective changes with each constraint's side and each variable's bound."""

    duals: dict[Any, float]
    reduced_costs: ComponentMap


def prices_at(
    source: SolverInput, point: FloatArray, deadline: Deadline, warn: Callable[[str], None]
) -> Prices | None:
    """Return the prices. Warn if there are none, or if they are not unique."""
    own = len(source.own_variables)
    for _ in range(_EXPANSIONS if source.links else 1):
        local = source.near(point)
        with single_blas_thread():
            found = multipliers_at(local.problem, local.point, deadline)
        if found is None:
            break
        point = np.append(found.point[:own], point[own:])
    if found is None:
        reason = (
            "the time limit came first"
            if deadline.expired
            else "no multipliers pass the optimality conditions, as where constraints only touch"
        )
        warn(f"There are no duals and no reduced costs: {reason}.")
        return None
    duals = dict.fromkeys(source.extraction.constraints, 0.0) | dict.fromkeys(source.switched, 0.0)
    duals.update(zip(local.constraints, found.rows.tolist(), strict=True))
    duals.pop(None, None)
    rows = zip(local.constraints, found.is_ambiguous, strict=True)
    if ambiguous := [row for row, is_ambiguous in rows if is_ambiguous and row is not None]:
        names = abridged([f"'{row.name}'" for row in ambiguous], _NAMES_SHOWN)
        warn(
            f"The duals are not unique, at {names}: "
            "raising and lowering a side have different prices, and the dual lies between them."
        )
    costs = zip(source.own_variables, found.bounds.tolist(), strict=False)
    return Prices(duals, ComponentMap(pair for pair in costs if pair[0].is_numeric_type()))
