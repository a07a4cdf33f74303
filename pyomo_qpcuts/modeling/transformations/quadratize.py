"""The transformation `qpcuts.quadratize`."""

from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_kwargs_from_configdict
from pyomo.core import Transformation, TransformationFactory
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.modeling.extraction import check_model
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.loop_options import configured
from pyomo_qpcuts.modeling.reformulation.reading import Reading
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.writing import write
from pyomo_qpcuts.numerics.deadline import Deadline


@TransformationFactory.register(
    "qpcuts.quadratize",
    doc="Rewrite polynomials, quotients, roots, abs, min and max in exact quadratic form.",
)
@document_kwargs_from_configdict("CONFIG")
class Quadratize(Transformation):
    """Make a model quadratic, with the same optimal value and optimal points.

    Disjunctions, logical constraints, SOS constraints and complementarity conditions are rewritten
    too. The result holds for today's parameters, bounds and fixed variables.
    """

    CONFIG = ConfigDict("qpcuts.quadratize")
    CONFIG.declare(
        "equations",
        ConfigValue(
            default=False,
            domain=Bool,
            description="Make each added variable equal its term at every feasible point.",
            doc="By default it is only kept on the side of its term that the model needs, which "
            "leaves a convex term convex.",
        ),
    )

    def apply_to(self, model: BlockData, **options: Any) -> None:
        """Transform `model` in place. After an error it is as it was."""
        # Pyomo's own method marks the model before it knows that the call will succeed.
        self._apply_to(model, **options)

    def create_using(self, model: BlockData, **options: Any) -> BlockData:
        """Return a transformed copy of `model`."""
        check_model(model)
        return self._create_using(model, **options)

    def _apply_to(self, model: BlockData, **options: Any) -> None:
        config = configured(self.CONFIG, options)
        check_model(model)
        write(model, Reformulation(Reading(model, Frame()), Deadline(), bool(config.equations)))
