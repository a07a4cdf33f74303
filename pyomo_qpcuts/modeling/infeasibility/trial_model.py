"""A copy of the user's model, in which each constraint and each bound can be switched off."""

import math
from collections.abc import Collection
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.contrib.solver.common.results import Results
from pyomo.core import (
    Block,
    Constraint,
    Integers,
    LogicalConstraint,
    Objective,
    Reals,
    SOSConstraint,
    Suffix,
    Var,
)
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_qpcuts.modeling.components import Bound, domain_of, finite_or_none
from pyomo_qpcuts.modeling.solvers.qpcuts import QpcutsSolver
from pyomo_qpcuts.numerics.deadline import Deadline

_KINDS = (Constraint, LogicalConstraint, SOSConstraint, Disjunction, Complementarity)
SIDES = ("lower", "upper")


class TrialModel:
    """The copy has no objective. Its restrictions have numbers: first constraints, then bounds."""

    def __init__(self, model: BlockData) -> None:
        self.model = model.clone()
        self._given = model  # Its components refer to it only weakly.
        pairs = [
            pair
            for kind in (*_KINDS, Var)
            for pair in zip(_all_of(self.model, kind), _all_of(model, kind), strict=True)
        ]
        self.original = ComponentMap(pairs)
        """The user's component for each one of the copy."""
        self.constraints = [item for kind in _KINDS for item in _all_of(self.model, kind)]
        self.bounds: list[Bound] = []
        for variable in _all_of(self.model, Var):
            if not (variable.fixed or variable.is_binary()):
                *ends, is_integer = domain_of(variable)
                variable.domain = Integers if is_integer else Reals
                variable.bounds = tuple(map(finite_or_none, ends))
                sides = zip(SIDES, ends, strict=True)
                self.bounds += [Bound(variable, *side) for side in sides if math.isfinite(side[1])]
        for objective in _all_of(self.model, Objective):
            objective.deactivate()
        for suffix in self.model.component_objects(Suffix, descend_into=False):
            suffix.deactivate()
            suffix.direction = Suffix.LOCAL

    @property
    def count(self) -> int:
        """The number of restrictions."""
        return len(self.constraints) + len(self.bounds)

    def keep(self, numbers: Collection[int]) -> None:
        """Switch these restrictions on, and all others off."""
        kept = set(numbers)
        for number, constraint in enumerate(self.constraints):
            (constraint.activate if number in kept else constraint.deactivate)()
        for number, (variable, side, value) in enumerate(self.bounds, len(self.constraints)):
            setattr(variable, side, value if number in kept else None)

    def solve(self, deadline: Deadline, **options: Any) -> Results:
        """Solve the copy as it stands. Ctrl-C ends the whole deadline."""
        results = QpcutsSolver().solve(
            self.model,
            time_limit=finite_or_none(deadline.remaining),
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **options,
        )
        if results.extra_info.status == "interrupted":
            raise KeyboardInterrupt
        return results


def _all_of(model: BlockData, kind: type) -> list[Any]:
    """Return the active components of a kind, each once however many views show it."""
    found = model.component_data_objects(kind, active=True, descend_into=(Block, Disjunct))
    return list(ComponentSet(found))
