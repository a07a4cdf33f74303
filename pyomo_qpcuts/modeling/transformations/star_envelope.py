"""The transformation `qpcuts.star_envelope`."""

from collections.abc import Sequence

from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.cuts.star_envelope import StarEnvelopes
from pyomo_qpcuts.modeling.transformations.base import CutLoopTransformation
from pyomo_qpcuts.modeling.transformations.rlt import RltTransformation
from pyomo_qpcuts.relaxation.separator import CutFamily


@TransformationFactory.register(
    "qpcuts.star_envelope", doc="Add RLT rows and the star convex envelopes over each simplex."
)
@document_kwargs_from_configdict("CONFIG")
class StarEnvelopeTransformation(CutLoopTransformation):
    """Add RLT rows, then the planes of the star envelopes that a root cut loop needs."""

    CONFIG = RltTransformation.CONFIG()

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return RLT, which relates the squares to the stars, and the envelopes."""
        return [Rlt(config.products, config.max_terms), StarEnvelopes()]
