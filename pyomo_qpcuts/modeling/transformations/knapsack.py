"""The transformation `qpcuts.knapsack`."""

from collections.abc import Sequence

from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.knapsack.family import KnapsackCovers
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.modeling.knapsack_options import declare_cover_options
from pyomo_qpcuts.modeling.loop_options import declare_loop_options
from pyomo_qpcuts.modeling.transformations.base import CutLoopTransformation, LiftingTransformation
from pyomo_qpcuts.relaxation.separator import CutFamily


@TransformationFactory.register(
    "qpcuts.knapsack", doc="Relax a quadratic model, and add RLT rows and lifted cover cuts."
)
@document_kwargs_from_configdict("CONFIG")
class KnapsackTransformation(CutLoopTransformation):
    """Add RLT rows, then the cover cuts of every knapsack row that a root cut loop finds."""

    CONFIG = declare_cover_options(declare_loop_options(LiftingTransformation.CONFIG(), rounds=20))

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return RLT and the chosen cover cuts."""
        covers = [KnapsackCovers(config.families, config.exact)] if config.families else []
        return [Rlt(), *covers]
