"""The transformation `qpcuts.bqp_dw`."""

import numpy as np
from pyomo.common.config import ConfigDict, ConfigValue, In, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.decomposition.column_generation import ColumnGeneration
from pyomo_qpcuts.decomposition.lifted_rows import block_cuts, convex_combination
from pyomo_qpcuts.decomposition.pricing import open_pricer
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.modeling.block_options import chosen_blocks, declare_block_options
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.writing import ExtraVariables
from pyomo_qpcuts.modeling.solvers.options import shared_config
from pyomo_qpcuts.modeling.transformations.base import LiftingTransformation
from pyomo_qpcuts.numerics.deadline import Deadline

_FAMILY = "bqp_dw"


@TransformationFactory.register(
    "qpcuts.bqp_dw", doc="Relax a binary quadratic model to its Dantzig-Wolfe bound."
)
@document_kwargs_from_configdict("CONFIG")
class DantzigWolfeTransformation(LiftingTransformation):
    """Run column generation over the Boolean quadric polytope of each block, and keep its bound."""

    CONFIG = declare_block_options(LiftingTransformation.CONFIG())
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
    for _name in ("time_limit", "threads", "executor"):
        CONFIG.declare(_name, shared_config().get(_name)())

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Generate columns on the whole box, and write the result in the form asked for."""
        problem, deadline = draft.problem, Deadline(config.time_limit)
        blocks = chosen_blocks(config, problem, draft.variables)
        form = Reformulation(problem, blocks, config.local_constraints, deadline)
        if not blocks:
            draft.note(f"'{_FAMILY}' adds nothing: the model lacks products of binary variables.")
        if not blocks or draft.is_infeasible:
            return
        with open_pricer(form.sets, config.executor, config.threads or 1) as pricer:
            generation = ColumnGeneration(form, pricer)
            result = generation.solve((problem.lower, problem.upper), deadline)
        for caveat in form.caveats:
            draft.note(caveat)
        if result.infeasible:
            draft.note("The model is infeasible: so is its Dantzig-Wolfe relaxation.")
        elif result.unbounded:
            draft.note("The Dantzig-Wolfe relaxation is unbounded.")
        elif not result.converged:
            effect = "is weaker" if config.form == "cuts" else "is no bound"
            draft.note(f"Column generation ended early, so the value of the LP {effect}.")

        factors = form.term_factors()
        lifted = draft.lift(*factors)
        place = lifted.products.column(*factors), lifted.width
        master = generation.master
        if config.form == "cuts" or result.infeasible or result.point is None:
            draft.add_rows(_FAMILY, block_cuts(form, result.proof, *place))
            return
        count = len(master.block)
        labels = list(zip((master.block + 1).tolist(), range(1, count + 1), strict=True))
        weights = ExtraVariables("weight", labels, np.zeros(count), np.ones(count))
        draft.add_rows(_FAMILY, convex_combination(form, master, *place), weights)
