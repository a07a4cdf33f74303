"""The transformation `qpcuts.aoc_extended`."""

import numpy as np
from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.odd_cycle_formulation import (
    MAX_ROWS,
    MOST_ROWS_IN_FULL,
    compact_formulation,
    stages_of_cycles,
)
from pyomo_qpcuts.cuts.product_graph import NEEDS, ProductGraph
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.writing import distinct_labels
from pyomo_qpcuts.modeling.loop_options import declare_limits
from pyomo_qpcuts.modeling.transformations.base import LiftingTransformation, budgeted
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.digest import digest
from pyomo_qpcuts.relaxation.extension import Extension, ExtraVariables
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.families import with_families

_FAMILY = "aoc_extended"


@TransformationFactory.register(
    "qpcuts.aoc_extended", doc="Add the compact formulation of all A-odd cycle inequalities."
)
@document_kwargs_from_configdict("CONFIG")
class AocExtended(LiftingTransformation):
    """Enforce every A-odd cycle inequality of the model's products, as far as that fits."""

    CONFIG = declare_limits(LiftingTransformation.CONFIG())
    CONFIG.declare(
        "max_rows",
        ConfigValue(
            default=None,
            domain=PositiveInt,
            description="Refuse a formulation with more rows than this.",
            doc=f"By default a model that needs over {MAX_ROWS:,} gets those that matter most.",
        ),
    )
    CONFIG.declare(
        "all_rows",
        ConfigValue(
            domain=Bool,
            description="Also write the rows that cannot raise the bound under the present "
            f"objective. By default they are left out of over {MOST_ROWS_IN_FULL:,} rows.",
        ),
    )

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Add the rows, and a variable for each distance that is not the length of an edge."""
        graph = ProductGraph(draft.lifted, draft.problem.products, draft.targets(config))
        arguments = _pull(draft, graph), config.all_rows
        found = compact_formulation(graph, config.max_rows or MAX_ROWS, *arguments)
        if found is None and config.max_rows is not None:
            raise ModelError(
                f"The compact odd-cycle formulation of {len(graph.first):,} products needs more "
                f"than max_rows={config.max_rows:,} rows. Leave max_rows out to get the cycles "
                "that matter most, use 'qpcuts.odd_cycle', or choose fewer variables with targets=."
            )
        if found is None:
            stages = stages_of_cycles(graph, _active_cycles(draft, config))
            found = compact_formulation(graph, MAX_ROWS, *arguments, stages)
            draft.note(
                f"All the cycles of {len(graph.first):,} products need over {MAX_ROWS:,} rows, "
                "so 'aoc_extended' writes only those that a cut loop found to raise the bound."
            )
        elif len(found[0]) == 0:
            draft.note_absence(_FAMILY, NEEDS)
        assert found is not None
        rows, pairs = found
        names = distinct_labels(draft.problem.variable_names)
        labels = [(names[source], names[variable]) for source, variable in pairs]
        extra = ExtraVariables("distance", labels, np.zeros(len(labels)), np.ones(len(labels)))
        if draft.is_first(_key(rows, draft.lifted.width)):
            extension = Extension.after_columns(_FAMILY, rows, extra)
            draft.relaxation = draft.relaxation.with_extension(extension)


def _key(rows: Rows, width: int) -> str:
    """Return the digest by which a pickled model of any release knows that it has these rows."""
    matrix = rows.matrix
    columns = np.where(matrix.indices < width, matrix.indices, width - 1 - matrix.indices)
    return _FAMILY + digest(matrix.indptr, columns, matrix.data, rows.lower, rows.upper)


def _active_cycles(draft: Draft, config: ConfigDict) -> Rows:
    """Return the cuts that a short loop's bound rests on, the short ones first."""
    with budgeted(draft, config) as budget:
        found = with_families(draft.relaxation, [OddCycles()], budget, draft.targets(config))
        solution = found.relaxation.after_loop(found.separators, deadline=budget).solution
    assert solution is not None
    cuts = solution.cuts.get(OddCycles.name, Rows.empty(draft.lifted.width))
    return cuts[np.argsort(np.diff(cuts.matrix.indptr), kind="stable")]


def _pull(draft: Draft, graph: ProductGraph) -> FloatArray:
    """Return the sign of each product's cost, or 0 if a row has the product too.

    A product that costs is wanted small, and that makes its edge long.
    """
    lifted = draft.lifted
    rows = Rows.stack([lifted.rows, *draft.relaxation.rows.values()], lifted.width)
    is_in_row = np.bincount(rows.matrix.indices, minlength=lifted.width) > 0
    columns = lifted.products.column(graph.first, graph.second)
    return np.where(is_in_row, 0.0, np.sign(draft.linear_cost))[columns]
