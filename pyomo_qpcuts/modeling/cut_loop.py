"""The public cut loop."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.cut_options import Named, as_named, cut_families, cut_list, is_built_in
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.modeling.loop_options import (
    AUTO_WORK,
    configured,
    declare_loop_options,
    loop_settings,
    work_limit,
)
from pyomo_qpcuts.modeling.progress_line import progress_line
from pyomo_qpcuts.modeling.transformations.base import limit_in_force, solve_first_lp
from pyomo_qpcuts.modeling.user_separators import Point
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline, interrupt_on_ctrl_c
from pyomo_qpcuts.relaxation.loop import LoopOutcome, LoopStatus, Round, expiry

_STEPS_SHARE = 0.8
"""The share of the budget for the steps that search before the loop, such as 'sdp'."""


class CutLoopResult:
    """What a cut loop proved.

    Attributes
    ----------
    bound:
        A valid bound on the model's objective, in its own sense, however the loop ended.
    status:
        Why it ended: 'converged', 'tailing_off', 'round_limit', 'work_limit', 'time_limit',
        'stopped', 'interrupted', 'infeasible', 'unbounded' or 'numerical_trouble'.
    rounds:
        Each round's `number`, `bound`, `cuts` by family and `seconds`.
    active_cuts:
        The number of rows that `write_cuts` writes, by family.
    point:
        The last solution of the relaxation: `point[x]` and `point[x, y]`.
    """

    def __init__(self, model: BlockData, draft: Draft, outcome: LoopOutcome) -> None:
        self.bound = draft.problem.sign * draft.bound + 0.0
        self.status, self.rounds = outcome.status, outcome.rounds
        self._relaxation = relaxation = draft.relaxation
        self.active_cuts = {name: len(rows) for name, rows in relaxation.rows.items()}
        for extension in relaxation.extensions:
            known = self.active_cuts.get(extension.family, 0)
            self.active_cuts[extension.family] = known + len(extension.rows)
        self.point = Point(draft.lifted, places_of(draft.variables), outcome.point, Deadline())
        self._model, self._is_exact = model, draft.is_exact
        self._fingerprint, self._minimised_bound = draft.fingerprint, draft.bound

    def __repr__(self) -> str:
        return (
            f"CutLoopResult(bound={self.bound:.9g}, status={self.status!r}, "
            f"rounds={len(self.rounds)})"
        )

    def write_cuts(self, model: BlockData | None = None) -> BlockData:
        """Lift the model, or a clone of it, in place and add the active cuts. Return it."""
        model = self._model if model is None else model
        draft, relaxation = Draft(model), self._relaxation
        if draft.fingerprint != self._fingerprint:
            raise ModelError(
                f"Model '{model.name}' differs from the one that the loop ran on, so the cuts "
                "may not hold for it: run the loop again."
            )
        adopted = draft.relaxation.adopting(relaxation, np.arange(draft.problem.size))[0]
        draft.relaxation = adopted.proving(relaxation.bound)
        draft.is_exact |= self._is_exact
        draft.prove(self._minimised_bound)
        draft.commit()
        return model


@document_kwargs_from_configdict("CONFIG")
class CutLoop:
    """Bounds a quadratic model by an LP and cutting planes. The model is only read.

    Parameters
    ----------
    model:
        A Pyomo model. If it has been transformed, the loop starts from the rows it has.
    cuts:
        Names of built-in families, pairs of a name and its options, and separators of your own.
    on_round:
        Called with each `Round`. Returning True stops the loop.
    debug_point:
        A feasible point, as a `ComponentMap` or pairs of variable and value, or True for the
        variables' present values. A cut that removes it raises `InvalidCutError`.
    """

    CONFIG = declare_loop_options(ConfigDict("CutLoop"))

    def __init__(
        self,
        model: BlockData,
        cuts: Any = ("rlt",),
        on_round: Callable[[Round], object] | None = None,
        debug_point: Any = None,
        **options: Any,
    ) -> None:
        if on_round is not None and not callable(on_round):
            raise ValueError(f"on_round must be a function of one round, not {on_round!r}.")
        self._model, self._cuts = model, cut_list(cuts, takes_steps=True)
        self._on_round, self._debug_point = on_round, debug_point
        self._config = configured(self.CONFIG, options)

    def run(self) -> CutLoopResult:
        """Read the model as it is now, and run the loop."""
        deadline = Deadline(self._config.time_limit)
        with interrupt_on_ctrl_c(deadline), single_blas_thread():
            return self._run(deadline)

    def _run(self, deadline: Deadline) -> CutLoopResult:
        draft = Draft(self._model, deadline)
        draft.warn_of_unbounded_factors()
        debug_point = self._debug_values(draft)
        if draft.is_infeasible:
            outcome = LoopOutcome("infeasible", math.inf, [], {}, np.zeros(draft.lifted.width))
            return CutLoopResult(self._model, draft, outcome)
        config, is_step = self._config, lambda item: is_built_in(item) and as_named(item).is_step
        steps = [as_named(item) for item in self._cuts if is_step(item)]
        others = [item for item in self._cuts if not is_step(item)]
        families = cut_families(others, draft.variables, Frame())
        for family in families:
            draft.relaxation = draft.relaxation.with_products(*family.products(draft.problem))
        columns = max([draft.lifted.width, *(one.transformation.columns(draft) for one in steps)])
        usual = max([AUTO_WORK, *(step.transformation.usual_work for step in steps)])
        budget = draft.budget(work_limit(config, columns, usual), will_write=False)
        with progress_line(budget, is_wanted=not (config.tee or self._on_round)):
            limit = None
            if steps:  # They build on the families' initial rows.
                draft.add_families(families, budget)
                limit = _run_steps(draft, steps, budget.share(_STEPS_SHARE))
            separators = draft.add_families(families, budget).separators
            report = functools.partial(self._report, draft)
            outcome = draft.run_loop(separators, loop_settings(config), budget, report, debug_point)
        if limit is not None and outcome.status == "converged":
            outcome = dataclasses.replace(outcome, status=limit)
        rounds = [_as_reported(draft, state) for state in outcome.rounds]
        return CutLoopResult(self._model, draft, dataclasses.replace(outcome, rounds=rounds))

    def _report(self, draft: Draft, state: Round) -> object:
        state = _as_reported(draft, state)
        if self._config.tee:
            print(state, flush=True)
        return self._on_round and self._on_round(state)

    def _debug_values(self, draft: Draft) -> FloatArray | None:
        if self._debug_point is None or self._debug_point is False:
            return None
        if self._debug_point is True:
            values = [variable.value for variable in draft.variables]
        else:
            given = ComponentMap(self._debug_point)
            values = [given.get(variable) for variable in draft.variables]
        if None in values:
            name = draft.variables[values.index(None)].name
            raise ValueError(f"debug_point has no value for variable '{name}'.")
        point = np.array(values, dtype=float)
        if not draft.problem.is_feasible(point):
            raise ValueError("debug_point is not feasible, so a valid cut may remove it.")
        return point


def _run_steps(draft: Draft, steps: list[Named], budget: Budget) -> LoopStatus | None:
    """Run the steps in their order, and return the limit that ended one of them, if any did."""
    limit = None
    for number, step in enumerate(steps):
        share = budget.share(1 / (len(steps) - number))
        solve_first_lp(draft)
        if not step.transformation.search(draft, step.config, share):
            limit = expiry(share) or limit_in_force(share)
    return limit


def _as_reported(draft: Draft, state: Round) -> Round:
    """Return a round with what the draft knows beside the LP: a better bound, or a cutoff."""
    sign = draft.problem.sign
    bound = min(max(sign * state.bound, draft.proved), draft.relaxation.cutoff)
    return dataclasses.replace(state, bound=sign * bound + 0.0)
