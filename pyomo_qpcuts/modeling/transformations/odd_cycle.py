"""The transformation `qpcuts.odd_cycle`."""

from collections.abc import Sequence

from pyomo.common.config import ConfigDict, document_kwargs_from_configdict
from pyomo.core import TransformationFactory

from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.modeling.loop_options import declare_loop_options
from pyomo_qpcuts.modeling.transformations.base import CutLoopTransformation, LiftingTransformation
from pyomo_qpcuts.relaxation.separator import CutFamily


@TransformationFactory.register(
    "qpcuts.odd_cycle", doc="Add the A-odd cycle inequalities that a root cut loop needs."
)
@document_kwargs_from_configdict("CONFIG")
class OddCycleTransformation(CutLoopTransformation):
    """Separate A-odd cycle inequalities until none is violated, and keep the active ones."""

    CONFIG = declare_loop_options(LiftingTransformation.CONFIG(), tail_tolerance=0)

    def families(self, config: ConfigDict) -> Sequence[CutFamily]:
        """Return the odd cycles."""
        return [OddCycles()]
