"""The transformation `qpcuts.aoc_extended`."""

import numpy as np
from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.odd_cycle_formulation import MAX_ROWS, compact_formulation
from pyomo_qpcuts.cuts.product_graph import NEEDS, ProductGraph
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.targets import declare_targets
from pyomo_qpcuts.modeling.lifting.writing import ExtraVariables, distinct_labels
from pyomo_qpcuts.modeling.transformations.base import LiftingTransformation

_FAMILY = "aoc_extended"


@TransformationFactory.register(
    "qpcuts.aoc_extended", doc="Add the compact formulation of all A-odd cycle inequalities."
)
@document_kwargs_from_configdict("CONFIG")
class AocExtended(LiftingTransformation):
    """Enforce every A-odd cycle inequality of the model's products, without solving anything."""

    CONFIG = declare_targets(LiftingTransformation.CONFIG())
    CONFIG.declare(
        "max_rows",
        ConfigValue(
            default=MAX_ROWS,
            domain=PositiveInt,
            description="Refuse a formulation with more rows than this.",
        ),
    )

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Add the rows, and a variable for each distance that is not the length of an edge."""
        targets = None if config.targets is None else draft.indices(config.targets)
        graph = ProductGraph(draft.lifted, draft.problem.products, targets)
        rows, pairs = compact_formulation(graph, config.max_rows or MAX_ROWS)
        if len(rows) == 0:
            draft.note_absence(_FAMILY, NEEDS)
        names = distinct_labels(draft.problem.variable_names)
        labels = [(names[source], names[variable]) for source, variable in pairs]
        extra = ExtraVariables("distance", labels, np.zeros(len(labels)), np.ones(len(labels)))
        draft.add_rows(_FAMILY, rows, extra if labels else None)
