"""What all transformations share.

A transformation declares its options on a copy of its base's `CONFIG`, and overrides one method:

- `LiftingTransformation.strengthen` to change the draft without a limit;
- `SearchTransformation.search` to do so on a budget, which `CutLoop` can also give;
- `CutLoopTransformation.families` to run a root cut loop and write its active cuts.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import networkx as nx
import numpy as np
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core import Transformation
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase

from pyomo_qpcuts.modeling.extraction import active_components
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.targets import declare_targets
from pyomo_qpcuts.modeling.loop_options import (
    AUTO_WORK,
    auto_work,
    configured,
    declare_limits,
    declare_loop_options,
    loop_settings,
    work_limit,
)
from pyomo_qpcuts.modeling.progress_line import progress_line
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.loop import LoopStatus, expiry
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.separator import CutFamily

FIRST_LP_WORK, FIRST_LP_SHARE = 2.0, 0.3
"""The most work for the LP that a search starts from, and its share of a time limit."""


class LiftingTransformation(Transformation):
    """Lifts a model's products, and lets a subclass strengthen the result."""

    CONFIG = declare_targets(ConfigDict("qpcuts"))
    CONFIG.declare(
        "keep_convex",
        ConfigValue(
            default=None,
            domain=Bool,
            description="Keep the convex squares of the objective quadratic.",
            doc="True gives a convex QP and False an LP. By default the objective stays as the "
            "last transformation left it, and is linear at first.",
        ),
    )

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Add to the draft. Not called if the model already has this application."""

    def application_key(self, draft: Draft, config: ConfigDict) -> str:
        """Return a text that two applications share if the second would add nothing."""
        settings = {name: item for name, item in config.items() if name != "tee"}
        return f"{type(self).__name__} {_as_text(settings)}"

    def seconds(self, config: ConfigDict) -> float | None:
        """Return the time limit of an application."""
        return config.time_limit if "time_limit" in config else None

    def apply_to(self, model: BlockData, **options: Any) -> None:
        """Transform `model` in place. After an error it is as it was."""
        # Pyomo's own method marks the model before it knows that the call will succeed.
        self._apply_to(model, **options)

    def create_using(self, model: BlockData, **options: Any) -> BlockData:
        """Return a transformed copy of `model`."""
        started = time.monotonic()
        active_components(model)
        config = configured(self.CONFIG, options)
        given = {item.name(): item.value() for item in config.user_values()}
        return self._create_using(model, _started=started, **given)

    def _apply_to(self, model: BlockData, _started: float | None = None, **options: Any) -> None:
        config = configured(self.CONFIG, options)
        seconds = self.seconds(config)
        if seconds is not None and _started is not None:
            seconds = max(seconds - (time.monotonic() - _started), 0.0)
        draft = Draft(model, Deadline(seconds))
        if "keep_convex" in config and config.keep_convex is not None:
            draft.keep_convex(config.keep_convex)
        draft.targets(config)  # Refuses the components of another model.
        if draft.is_first(self.application_key(draft, config)):
            with single_blas_thread():
                self.strengthen(draft, config)
        draft.commit()


class SearchTransformation(LiftingTransformation):
    """Solves McCormick's LP, so that its bound is never weaker, and then searches on a budget."""

    CONFIG = declare_limits(LiftingTransformation.CONFIG())

    usual_work = AUTO_WORK
    subject = "The search"
    """What the warning calls the search if a limit ends it."""

    def search(self, draft: Draft, config: ConfigDict, budget: Budget) -> bool:
        """Add to the draft, whose LP has been solved. Return whether the search ended by itself."""
        raise NotImplementedError

    def starts_from_lp(self, draft: Draft) -> bool:
        """Return False to solve the LP after the search, if that needs the time more."""
        return True

    def columns(self, draft: Draft) -> int:
        """Return the number of columns by which the usual work grows."""
        return draft.lifted.width

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Search, unless the model is known to be infeasible."""
        if draft.is_infeasible:
            return
        if lp_is_first := self.starts_from_lp(draft):
            solve_first_lp(draft)
        with budgeted(draft, config, self.usual_work, self.columns(draft)) as budget:
            if not self.search(draft, config, budget):
                note_early_end(draft, self.subject, expiry(budget) or limit_in_force(budget))
        if not lp_is_first:
            solve_first_lp(draft)


class CutLoopTransformation(LiftingTransformation):
    """Writes some families' initial rows, and the cuts that are active after a root cut loop."""

    CONFIG = declare_loop_options(LiftingTransformation.CONFIG())

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return the families, set up from the options."""
        raise NotImplementedError

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Run the loop, unless no family has anything to separate."""
        families, targets = self.families(config), draft.targets(config)
        if targets is None:  # The budget goes by the number of columns.
            for family in families:
                draft.relaxation = draft.relaxation.with_products(*family.products(draft.problem))
        with budgeted(draft, config) as budget:
            if not (separators := draft.add_families(families, budget, targets).separators):
                return
            on_round, uncut = print if config.tee else None, draft.relaxation
            outcome = draft.run_loop(separators, loop_settings(config), budget, on_round)
        if outcome.status in ("work_limit", "time_limit"):
            note_early_end(draft, "The cut loop", outcome.status)
            if len(outcome.rounds) < 2:
                solve_first_lp(draft)
        elif outcome.status in ("unbounded", "numerical_trouble"):
            draft.note(f"The cut loop ended early with the status '{outcome.status}'.")
        if outcome.rounds and draft.lifted.cost.any() and not draft.keeps_convex:
            keep_if_it_gains(draft, uncut.proving(draft.problem.sign * outcome.rounds[0].bound))


def solve_first_lp(draft: Draft) -> None:
    """Solve the LP of the rows so far, on work that no `work_limit` takes away."""
    budget = draft.budget(auto_work(draft.lifted.width, FIRST_LP_WORK))
    draft.relaxation = draft.relaxation.solved(budget.within(FIRST_LP_SHARE * budget.remaining))


def keep_if_it_gains(draft: Draft, before: Relaxation) -> bool:
    """Go back to an earlier relaxation unless the draft's is stronger. Return whether it is."""
    gains = draft.relaxation.gains_on(before) or not math.isfinite(before.level)
    if not gains:
        draft.relaxation = before
    return gains


def limit_in_force(budget: Budget) -> LoopStatus:
    """Return the option that ends a part of this budget."""
    return "work_limit" if math.isfinite(budget.work_left) else "time_limit"


@contextmanager
def budgeted(
    draft: Draft, config: ConfigDict, usual: float = AUTO_WORK, columns: int | None = None
) -> Iterator[Budget]:
    """Give the budget of `time_limit` and `work_limit`, and show how much of it has been used.

    'auto' is the `usual` work, and more for many `columns`, which by default are the draft's.
    """
    budget = draft.budget(work_limit(config, columns or draft.lifted.width, usual))
    with progress_line(budget, is_wanted=not ("tee" in config and config.tee)):
        yield budget


def note_early_end(draft: Draft, subject: str, limit: str | None) -> None:
    """Say which option stopped a search."""
    draft.note(
        f"{subject} ended early at its '{limit}'. The result is valid; raise the limit, or set it "
        "to None, for a stronger one."
    )


def _as_text(option: Any) -> str:
    """Describe an option's value in words that also fit a clone of the model."""
    if isinstance(option, ComponentBase):
        return option.name
    if isinstance(option, nx.Graph):
        return _as_text([list(option.nodes(data=True)), list(option.edges)])
    if isinstance(option, Mapping):
        return _as_text(list(option.items()))
    if isinstance(option, list | tuple | np.ndarray):
        return f"[{', '.join(map(_as_text, option))}]"
    return str(option)
