"""The transformation `qpcuts.rlt`."""

from collections.abc import Sequence
from typing import get_args

from pyomo.common.config import (
    ConfigDict,
    ConfigValue,
    In,
    NonNegativeInt,
    document_kwargs_from_configdict,
)
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.rlt import MAX_TERMS, TERMS_PER_ENTRY, Rlt
from pyomo_qpcuts.cuts.rlt_products import ProductChoice
from pyomo_qpcuts.cuts.source_flows import SourceFlows
from pyomo_qpcuts.modeling.loop_options import declare_loop_options
from pyomo_qpcuts.modeling.transformations.base import CutLoopTransformation, LiftingTransformation
from pyomo_qpcuts.relaxation.separator import CutFamily


@TransformationFactory.register(
    "qpcuts.rlt", doc="Relax a quadratic model, and multiply its linear constraints by factors."
)
@document_kwargs_from_configdict("CONFIG")
class RltTransformation(CutLoopTransformation):
    """Add the products of linear constraints with bounds and with each other."""

    CONFIG = declare_loop_options(LiftingTransformation.CONFIG())
    CONFIG.declare(
        "products",
        ConfigValue(
            default="auto",
            domain=In(get_args(ProductChoice)),
            description="Which products to lift.",
            doc="'existing' lifts none and projects the rows; 'all' lifts all that the rows "
            "need; 'equations' only those that nearly complete an equation times a variable; "
            "'auto' is 'all' if these are few, and else 'equations'.",
        ),
    )
    CONFIG.declare(
        "max_terms",
        ConfigValue(
            default=None,
            domain=NonNegativeInt,
            description="Past this many product terms, add only rows that a cut loop finds.",
            doc=f"By default {MAX_TERMS:,}, or {TERMS_PER_ENTRY} for each variable, product and "
            "coefficient of the model if that is more.",
        ),
    )

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return RLT and the flows in pools, which solve no LP while the rows can be listed."""
        pools = [] if config.products == "existing" else [SourceFlows()]
        return [Rlt(config.products, config.max_terms, refine=False), *pools]
