"""The smallest change of sides and bounds that gives a model a point.

Each side and bound gets a variable by which it gives way, and their sum is minimised. Variables in
products need bounds, though. So at first only the bounds in the conflict give way. The sum that
this takes then limits every change, and all bounds can join in.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.solver.common.results import Results
from pyomo.core import Block, Constraint, ConstraintList, Objective, VarList, quicksum

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.advice.tables import Tabular
from pyomo_qpcuts.modeling.components import finite_or_none, sides_of
from pyomo_qpcuts.modeling.infeasibility.trial_model import SIDES, TrialModel
from pyomo_qpcuts.numerics.deadline import Deadline

_NOTICEABLE = 1e-7
"""A smaller change is within the solver's tolerance."""
_OUTWARD = {"lower": -1.0, "upper": 1.0}


class Change(NamedTuple):
    """A side of a constraint, or a bound of a variable, and where it has to move."""

    component: Any
    side: str
    """"lower" or "upper"; for an equation, the one that gives way."""
    old: float
    new: float


@dataclass(frozen=True, repr=False)
class Repair(Tabular):
    """A change of sides and bounds that gives the model a point.

    Attributes
    ----------
    changes:
        Each with its `component`, its `side` ("lower" or "upper"), and the `old` and `new` value.
    total:
        The sum of the changes' sizes, each in the units of its own constraint or variable.
    is_smallest:
        Whether it is proved that no smaller total will do, within the solver's default gap.
    point:
        The value of each variable at a point that keeps the changed model.
    """

    changes: list[Change]
    total: float
    is_smallest: bool
    point: ComponentMap

    _has_header = True

    def _cells(self) -> list[list[str]]:
        rows = [
            [item.name, side, f"{old:.9g}", f"{new:.9g}"] for item, side, old, new in self.changes
        ]
        return [["", "side", "from", "to"], *rows]


def find_repair(trial: TrialModel, conflict: Collection[int], deadline: Deadline) -> Repair | None:
    """Return the best repair found in time, if any. The trial model is used up."""
    trial.keep(range(trial.count))
    elastic = _ElasticModel(trial)
    in_conflict = [number - len(trial.constraints) for number in conflict]
    best, most = None, math.inf
    for free, share in ((set(in_conflict), 0.5), (set(range(len(trial.bounds))), 1.0)):
        elastic.limit(free, most)
        try:
            results = trial.solve(deadline.within(share * deadline.remaining), warmstart=bool(best))
        except ModelError:  # With wider bounds a denominator can be zero.
            continue
        if results.incumbent_objective is not None:
            best = elastic.repair(results, is_whole=free >= set(range(len(trial.bounds))))
            most = results.incumbent_objective * (1 + 1e-6)
            if best.is_smallest:
                break
    return best


class _ElasticModel:
    def __init__(self, trial: TrialModel) -> None:
        self._trial, self._block = trial, Block(concrete=True)
        block = self._block
        block.give, block.bounds = VarList(bounds=(0, None)), ConstraintList()
        self._gives: list[tuple[Any, str, float, Any]] = []
        for constraint in trial.constraints:
            if constraint.ctype is Constraint:
                lower, body, upper = sides_of(constraint)
                for side, value in zip(SIDES, (lower, upper), strict=True):
                    if math.isfinite(value):
                        body = body - _OUTWARD[side] * self._give(constraint, side, value)
                ends = finite_or_none(lower), finite_or_none(upper)
                if ends != (None, None):
                    constraint.set_value((ends[0], body, ends[1]))
        self._bounds = []
        for variable, side, value in trial.bounds:
            give = self._give(variable, side, value)
            self._bounds.append(
                (give, block.bounds.add(_OUTWARD[side] * (variable - value) <= give))
            )
        block.total = Objective(expr=quicksum(block.give.values()))
        trial.model.add_component(unique_component_name(trial.model, "elastic"), block)

    def _give(self, component: Any, side: str, value: float) -> Any:
        self._gives.append((component, side, value, self._block.give.add()))
        return self._gives[-1][-1]

    def limit(self, free_bounds: Collection[int], most: float) -> None:
        """Let every side and some of the bounds give way, each by no more than `most`."""
        for give in self._block.give.values():
            give.upper = finite_or_none(most)
        for number, (variable, side, value) in enumerate(self._trial.bounds):
            (give, _), room = self._bounds[number], most if number in free_bounds else 0.0
            give.upper = finite_or_none(room)
            setattr(variable, side, finite_or_none(value + _OUTWARD[side] * room))

    def repair(self, results: Results, is_whole: bool) -> Repair:
        """Load a solve's point, and return it as a repair. `is_whole` says that all could give."""
        results.solution_loader.load_vars()
        original = self._trial.original
        changes = [
            Change(original[component], side, value, value + _OUTWARD[side] * give.value)
            for component, side, value, give in self._gives
            if give.value > _NOTICEABLE
        ]
        values = results.solution_loader.get_vars().items()
        point = ComponentMap((original[copy], value) for copy, value in values if copy in original)
        total = math.fsum(abs(change.new - change.old) for change in changes)
        return Repair(changes, total, is_whole and results.extra_info.status == "optimal", point)
