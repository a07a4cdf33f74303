"""The public cut loop."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.cut_options import cut_families, cut_list
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.modeling.loop_options import (
    configured,
    declare_loop_options,
    loop_settings,
    work_limit,
)
from pyomo_qpcuts.modeling.progress_line import progress_line
from pyomo_qpcuts.modeling.user_separators import Point
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline, interrupt_on_ctrl_c
from pyomo_qpcuts.relaxation.loop import LoopOutcome, Round, expiry
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import lift_for

_FAMILIES_SHARE = 0.8
"""The share of the budget for families that solve a relaxation of their own, such as 'sdp'."""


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
        self.bound = draft.problem.sign * outcome.bound + 0.0
        self.status, self.rounds = outcome.status, outcome.rounds
        self._cuts = draft.known_rows()
        self.active_cuts = {name: len(rows) for name, rows in self._cuts.items()}
        self.point = Point(draft.lifted, places_of(draft.variables), outcome.point, Deadline())
        self._model, self._products = model, draft.lifted.products
        self._fingerprint, self._minimised_bound = draft.fingerprint, outcome.bound

    def __repr__(self) -> str:
        return (
            f"CutLoopResult(bound={self.bound:.9g}, status={self.status!r}, "
            f"rounds={len(self.rounds)})"
        )

    def write_cuts(self, model: BlockData | None = None) -> BlockData:
        """Lift the model, or a clone of it, in place and add the active cuts. Return it."""
        model = self._model if model is None else model
        draft, products = Draft(model), self._products
        if draft.fingerprint != self._fingerprint:
            raise ModelError(
                f"Model '{model.name}' differs from the one that the loop ran on, so the cuts "
                "may not hold for it: run the loop again."
            )
        lifted = draft.lift(products.first, products.second)
        column = np.append(
            np.arange(lifted.size), lifted.products.column(products.first, products.second)
        )
        for name, rows in self._cuts.items():
            entries = [(rows.entry_row, column[rows.matrix.indices], rows.matrix.data)]
            shape = (len(rows), lifted.width)
            draft.add_cuts({name: Rows.from_entries(shape, entries, rows.lower, rows.upper)})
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
        Names of built-in families and separators of your own.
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
        self._model, self._cuts = model, cut_list(cuts)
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
        config, families = self._config, cut_families(self._cuts, draft.variables, Frame())
        draft.lifted = lift_for(draft.lifted, families)
        budget = draft.budget(work_limit(config, draft.lifted.width), will_write=False)
        with progress_line(budget, is_wanted=not (config.tee or self._on_round)):
            solves = budget.share(_FAMILIES_SHARE)
            separators = draft.add_families(families, solves)
            limit = expiry(solves) if draft.is_cut_short else None
            settings = loop_settings(config)
            outcome = draft.run_loop(separators, settings, budget, self._report, debug_point)
        if limit is not None and outcome.status == "converged":
            outcome = dataclasses.replace(outcome, status=limit)
        return CutLoopResult(self._model, draft, outcome)

    def _report(self, state: Round) -> object:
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
