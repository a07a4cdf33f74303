"""The transformation `qpcuts.bqp_dw`."""

import math

import numpy as np
from pyomo.common.config import ConfigDict, ConfigValue, In, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.decomposition.block_rows import block_rows
from pyomo_qpcuts.decomposition.blocks import are_binary
from pyomo_qpcuts.decomposition.multipliers import MultiplierSearch, root_bound
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.driver.decomposed import open_pricing
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.block_options import chosen_blocks, declare_block_options
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.loop_options import declare_limits
from pyomo_qpcuts.modeling.solvers.options import shared_config
from pyomo_qpcuts.modeling.transformations.base import (
    LiftingTransformation,
    budgeted,
    keep_if_it_gains,
    solve_first_lp,
)
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.relaxation.loop import expiry
from pyomo_qpcuts.relaxation.part import part_of
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.strengthening.dantzig_wolfe import FAMILY, GeneratedColumns

AUTO_WORK = 7.0
"""Column generation has no useful bound until late, so it gets more work than a cut loop."""

_NO_GAP = 1e-6


@TransformationFactory.register(
    "qpcuts.bqp_dw", doc="Relax a quadratic model of blocks to its Dantzig-Wolfe bound."
)
@document_kwargs_from_configdict("CONFIG")
class DantzigWolfeTransformation(LiftingTransformation):
    """Run column generation over the convex hull of each block, and keep its bound."""

    CONFIG = declare_limits(declare_block_options(LiftingTransformation.CONFIG()))
    CONFIG.declare(
        "form",
        ConfigValue(
            default="cuts",
            domain=In(["cuts", "master"]),
            description="How the bound is written.",
            doc="'cuts' adds one valid inequality a block. 'master' adds the convex weights of "
            "the points generated: it has the same LP value, but is no relaxation.",
        ),
    )
    for _name in ("threads", "executor"):
        CONFIG.declare(_name, shared_config().get(_name)())

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Generate columns on the whole box, and write the result in the form asked for."""
        targets = draft.targets(config)
        if not draft.is_infeasible:
            solve_first_lp(draft)
        before = draft.relaxation
        part = before if targets is None else part_of(before, targets)
        variables = np.arange(before.problem.size) if targets is None else targets
        blocks = chosen_blocks(config, part.problem, [draft.variables[j] for j in variables])
        if not are_binary(part.problem, blocks):
            rows = _rows_of_any_blocks(draft, config, part, blocks)
            draft.relaxation = before.adopting(rows, variables)[0]
            draft.relaxation = draft.relaxation.proving(
                rows.bound if targets is None else -math.inf
            )
            _keep_if_stronger(draft, before)
            return
        with budgeted(draft, config, AUTO_WORK) as budget:
            form = Reformulation(part.problem, blocks, config.local_constraints, budget)
            if not blocks:
                draft.note_absence(FAMILY, "products of binary variables")
            if not blocks or draft.is_infeasible:
                return
            columns = GeneratedColumns(part, form, budget, config.executor, config.threads or 1)
        result = columns.result
        for caveat in form.caveats:
            draft.note(caveat)
        if result.infeasible:
            draft.note("The model is infeasible: so is its Dantzig-Wolfe relaxation.")
        elif result.unbounded:
            draft.note("The Dantzig-Wolfe relaxation is unbounded.")
        elif not (result.converged or math.isclose(result.value, result.bound, rel_tol=_NO_GAP)):
            effect = "is weaker" if config.form == "cuts" else "is no bound"
            cause = f"to keep its '{expiry(budget) or 'work_limit'}'"
            draft.note(f"Column generation ended early {cause}, so the value of the LP {effect}.")

        bound = result.bound if targets is None else -math.inf
        if config.form == "master" and not result.infeasible and result.point is not None:
            draft.relaxation, places = before.adopting(columns.lifted, variables)
            draft.add_restriction(columns.master().moved(places, draft.lifted.width))
            draft.prove(bound)
            return
        draft.relaxation = before.adopting(columns.with_cuts(), variables)[0].proving(bound)
        _keep_if_stronger(draft, before)


def _rows_of_any_blocks(
    draft: Draft, config: ConfigDict, part: Relaxation, blocks: list[IntArray]
) -> Relaxation:
    """Return the relaxation with a row for each block, priced by a global search."""
    if config.form == "master":
        raise ModelError("form='master' takes binary blocks only: use form='cuts'.")
    form = BlockForm(part.problem, blocks, config.local_constraints)
    if draft.is_infeasible:
        return part
    with (
        budgeted(draft, config, AUTO_WORK) as budget,
        open_pricing(form, config.executor, config.threads or 1, budget) as price,
    ):
        search = MultiplierSearch(form, price)
        found = root_bound(search, Limits().gap_at, budget)
    if found.bound == math.inf:
        draft.note("The model is infeasible: so is its Dantzig-Wolfe relaxation.")
    elif found.is_stuck:
        draft.note("Column generation has met an unbounded block, so the LP may be weaker.")
    elif cause := expiry(budget):
        draft.note(f"Column generation ended early to keep its '{cause}', so the LP is weaker.")
    rows = part.with_rows(FAMILY, block_rows(search, found, part.lifted))
    return rows.proving(found.bound) if found.bound < math.inf else rows


def _keep_if_stronger(draft: Draft, before: Relaxation) -> None:
    if not draft.relaxation.gains_on(before):
        solve_first_lp(draft)
    keep_if_it_gains(draft, before)
