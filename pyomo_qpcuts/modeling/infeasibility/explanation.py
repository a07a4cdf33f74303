"""`explain_infeasibility`: a few constraints and bounds that contradict each other."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.heuristics.conflict_guess import guess_conflict
from pyomo_qpcuts.modeling.advice.tables import Tabular
from pyomo_qpcuts.modeling.components import term_text
from pyomo_qpcuts.modeling.extraction import check_model
from pyomo_qpcuts.modeling.infeasibility.repair import Repair, find_repair
from pyomo_qpcuts.modeling.infeasibility.trial_model import SIDES, Bound, TrialModel
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.deletion_filter import shrunk

_LEAST_SECONDS, _PATIENCE = 1.0, 1.2
"""A test gets this long, or this many times as long as the first proof took."""
_SECONDS_PER_TIMEOUT = 100.0
"""Once a test runs out of time, others tend to. Each this much of the time left buys one more."""
_DESCENTS = (2, 8)
_GUESS_SHARE, _PROOF_SHARE = 0.3, 0.3


class Explanation(Tabular):
    """Constraints and bounds that are proved to leave no point. It prints as a table.

    Attributes
    ----------
    constraints:
        The model's own constraints, disjunctions, logical constraints, SOS constraints and
        complementarity conditions.
    bounds:
        Each with its `variable`, its `side` ("lower" or "upper") and its `value`.
    is_minimal:
        Whether it is proved that dropping any one of them leaves a point.
    """

    def __init__(
        self,
        constraints: list[Any],
        bounds: list[Bound],
        is_minimal: bool,
        find: Callable[[], Repair | None],
    ) -> None:
        self.constraints, self.bounds, self.is_minimal = constraints, bounds, is_minimal
        self._find = find

    @cached_property
    def repair(self) -> Repair | None:
        """A smallest change of sides and bounds that gives the whole model a point.

        It is sought on first use, under a time limit of its own. None if none is found.
        """
        return self._find()

    def _cells(self) -> list[list[str]]:
        rows = [[item.name, _text(item)] for item in self.constraints]
        for _, group in itertools.groupby(self.bounds, lambda bound: id(bound.variable)):
            own = list(group)
            rows.append([own[0].variable.name, " and ".join(map(_limit, own))])
        verdict = "yes" if self.is_minimal else "not proved: fewer may suffice"
        return [*rows, ["minimal", verdict]]


def _limit(bound: Bound) -> str:
    return f"{'>=' if bound.side == 'lower' else '<='} {bound.value:.9g}"


def _text(constraint: Any) -> str:
    expression = getattr(constraint, "expr", None)
    return constraint.ctype.__name__ if expression is None else term_text(expression)


def explain_infeasibility(model: BlockData, time_limit: float | None = 60) -> Explanation:
    """Return a small set of a model's constraints and bounds that contradict each other.

    The model is only read. Integrality, fixed variables and the range of a binary count as given.
    `ModelError` is raised if the model has a point, or is not proved infeasible in `time_limit`
    seconds.
    """
    check_model(model)
    seconds = None if time_limit is None else non_negative_number(time_limit)
    deadline, trial = Deadline(seconds), TrialModel(model)
    members, is_minimal = _crossed_bounds(trial), True
    if not members:
        members, is_minimal = _Filter(trial, deadline).conflict()
    count, original = len(trial.constraints), trial.original
    bounds = [trial.bounds[number - count] for number in members if number >= count]
    return Explanation(
        [original[trial.constraints[number]] for number in members if number < count],
        [bound._replace(variable=original[bound.variable]) for bound in bounds],
        is_minimal,
        lambda: find_repair(trial, members, Deadline(seconds)),
    )


def _crossed_bounds(trial: TrialModel) -> list[int]:
    """Return two bounds that leave their variable no value. A solve skips one that no row uses."""
    pairs = zip(trial.bounds, trial.bounds[1:], strict=False)
    for number, (lower, upper) in enumerate(pairs, len(trial.constraints)):
        least = math.ceil(lower.value - 1e-6) if lower.variable.is_integer() else lower.value
        if lower.variable is upper.variable and least > upper.value + 1e-6:
            return [number, number + 1]
    return []


class _Filter:
    """Drops constraints, and then bounds, as long as a solve proves that no point is left."""

    def __init__(self, trial: TrialModel, deadline: Deadline) -> None:
        self._trial, self._deadline = trial, deadline
        self._count = len(trial.constraints)
        self._seconds, self._proof_seconds, self._timeouts = math.inf, 0.0, 0
        self._needed: set[int] = set()
        """The restrictions without which the guess has a point."""

    def conflict(self) -> tuple[list[int], bool]:
        """Return the restrictions that are left, and whether each is known to be needed."""
        members, deadline = self._first_conflict(), self._deadline
        rows = [k for k in members if k < self._count and k not in self._needed]
        members, rows = shrunk(members, rows, self._contradicts, deadline)
        members = self._without_idle_bounds(members)
        bounds = [k for k in members if k >= self._count and k not in self._needed]
        # Each bound may cost a proof, and the constraints alone say most of what there is to say.
        if len(bounds) * self._proof_seconds < deadline.remaining / 2:
            members, bounds = shrunk(members, bounds, self._contradicts, deadline)
        return members, not (rows or bounds)

    def _first_conflict(self) -> list[int]:
        """Prove a quick guess, or a more careful one, or else the whole model."""
        trial, deadline = self._trial, self._deadline
        every, verdict = list(range(trial.count)), None
        for descents in _DESCENTS:
            guess, needed = self._guess(descents)
            if len(guess) < len(every):
                verdict = self._first_proof(guess, _PROOF_SHARE * deadline.remaining)
            if verdict:
                self._needed = needed
                return guess
            if verdict is None:
                break
        if verdict := self._first_proof(every, deadline.remaining):
            return every
        raise ModelError(
            f"Model '{trial.model.name}' was not proved infeasible: raise time_limit, or give "
            "bounds to the variables in products."
            if verdict is None
            else f"Model '{trial.model.name}' is not infeasible: its constraints have a point."
        )

    def _first_proof(self, members: list[int], seconds: float) -> bool | None:
        deadline, self._seconds = self._deadline, seconds
        started = deadline.elapsed - deadline.compiling
        verdict = self._contradicts(members)
        self._proof_seconds = deadline.elapsed - deadline.compiling - started
        self._seconds, self._timeouts = max(_LEAST_SECONDS, _PATIENCE * self._proof_seconds), 0
        return verdict

    def _guess(self, descents: int) -> tuple[list[int], set[int]]:
        """Return restrictions that seem to leave no point, and those known to be needed there."""
        trial, deadline = self._trial, self._deadline
        source = SolverInput(trial.model, deadline=deadline)
        extraction = source.extraction
        with single_blas_thread():
            found = guess_conflict(
                extraction.problem, descents, deadline.within(_GUESS_SHARE * deadline.remaining)
            )
        if found is None:
            return list(range(trial.count)), set()
        keys = [(id(row), "") for row in extraction.constraints]
        keys += [(id(variable), side) for side in SIDES for variable in extraction.variables]
        place = {key: number for number, key in enumerate(keys)}
        ours = [place.get((id(row), "")) for row in trial.constraints]
        # A rewritten model's rows rest on bounds in ways that the guess cannot see.
        is_plain = source.holds is None
        ours += [
            place.get((id(bound.variable), bound.side), -1) if is_plain else None
            for bound in trial.bounds
        ]
        chosen = {None, *found.members}
        members = [number for number, theirs in enumerate(ours) if theirs in chosen]
        return members, {k for k in members if is_plain and ours[k] in found.needed}

    def _without_idle_bounds(self, members: list[int]) -> list[int]:
        """Drop the bounds of the variables that the remaining constraints do not mention."""
        trial, count = self._trial, self._count
        trial.keep(members)
        used = set(map(id, SolverInput(trial.model, deadline=self._deadline).own_variables))
        return [k for k in members if k < count or id(trial.bounds[k - count].variable) in used]

    def _contradicts(self, members: list[int]) -> bool | None:
        if self._timeouts * _SECONDS_PER_TIMEOUT > self._deadline.remaining:
            return None
        self._trial.keep(members)
        try:
            results = self._trial.solve(self._deadline.within(self._seconds))
        except ModelError:  # Without some bound, a denominator can be zero.
            return None
        if results.solution_loader.get_number_of_solutions():
            return False
        self._timeouts += results.extra_info.status == "time_limit"
        return True if results.extra_info.status == "infeasible" else None
