"""The transformation `qpcuts.mccormick`."""

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.modeling.transformations.base import LiftingTransformation


@TransformationFactory.register(
    "qpcuts.mccormick", doc="Relax a quadratic model by the McCormick envelope of each product."
)
@document_kwargs_from_configdict("CONFIG")
class McCormick(LiftingTransformation):
    """Replace each product by a variable within its McCormick envelope.

    It adds nothing else, so `targets` has nothing to limit.
    """

    CONFIG = LiftingTransformation.CONFIG()
