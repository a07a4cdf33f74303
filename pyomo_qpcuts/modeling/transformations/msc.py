"""The transformation `qpcuts.msc`."""

from collections.abc import Iterable, Sequence
from typing import Any, get_args

from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    In,
    NonNegativeInt,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.motzkin_straus.family import NODE_LIMIT, GraphCuts, MotzkinStraus, Strategy
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.modeling.graphs import edges_of, graph_list
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.transformations.base import CutLoopTransformation
from pyomo_qpcuts.modeling.transformations.rlt import RltTransformation
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.separator import CutFamily


def _whole_numbers(item: Any) -> list[int]:
    return [PositiveInt(number) for number in (item if isinstance(item, Iterable) else [item])]


@TransformationFactory.register(
    "qpcuts.msc", doc="Add RLT rows and the Motzkin-Straus cuts that a root cut loop needs."
)
@document_kwargs_from_configdict("CONFIG")
class MscTransformation(CutLoopTransformation):
    """Add RLT rows, then separate Motzkin-Straus cuts on every linear constraint."""

    CONFIG = RltTransformation.CONFIG()
    CONFIG.declare(
        "strategy",
        ConfigValue(
            default="hybrid",
            domain=In(get_args(Strategy)),
            description="Which cuts of complete bipartite graphs to separate.",
            doc="'bipartite' separates MSC cuts and 'gmsc' the stronger generalised ones. "
            "'graph_pool' retries the graphs of MSC cuts as generalised cuts. 'hybrid' starts "
            "with MSC cuts and adds a limited number of rounds of generalised ones.",
        ),
    )
    CONFIG.declare(
        "graphs",
        ConfigValue(
            default=[],
            domain=graph_list,
            description="NetworkX graphs whose cuts are added before the loop.",
            doc="Nodes are variables, or the indices of one indexed variable.",
        ),
    )
    CONFIG.declare(
        "clique_numbers",
        ConfigValue(
            default=[],
            domain=_whole_numbers,
            description="Also separate over all graphs with each of these clique numbers.",
        ),
    )
    CONFIG.declare(
        "exact",
        ConfigValue(
            default=True, domain=Bool, description="Search exactly where the heuristics fail."
        ),
    )
    CONFIG.declare(
        "node_limit",
        ConfigValue(
            default=NODE_LIMIT,
            domain=NonNegativeInt,
            description="The most nodes of one exact search over bipartite graphs, or None.",
        ),
    )
    CONFIG.declare(
        "aggregate",
        ConfigValue(
            default=True,
            domain=Bool,
            description="Also separate on the sums of two constraints that products connect.",
        ),
    )

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return RLT and the separated cuts."""
        return [
            Rlt(config.products, config.max_terms),
            MotzkinStraus(
                config.strategy,
                config.exact,
                config.node_limit,
                config.clique_numbers or (),
                bool(config.aggregate),
            ),
        ]

    def strengthen(self, draft: Draft, config: ConfigDict) -> None:
        """Add the cuts of the given graphs, and then run the loop."""
        graphs = [GraphCuts(edges_of(graph, draft)) for graph in config.graphs or ()]
        draft.add_families(graphs, Deadline())
        super().strengthen(draft, config)
