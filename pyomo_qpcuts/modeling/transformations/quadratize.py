"""The transformation `qpcuts.quadratize`."""

import logging
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_kwargs_from_configdict
from pyomo.core import Constraint, Objective, Transformation, TransformationFactory
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

from pyomo_qpcuts.modeling.extraction import check_model
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.lifting.targets import component_list, variables_in
from pyomo_qpcuts.modeling.loop_options import configured
from pyomo_qpcuts.modeling.reformulation.overflow import Overflow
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
    CONFIG.declare(
        "targets",
        ConfigValue(
            default=None,
            domain=component_list,
            description="Rewrite only these constraints and objectives.",
            doc="A block stands for those in it, and a variable for those that mention it. "
            "Disjunctions and the other structures are always rewritten.",
        ),
    )

    def apply_to(self, model: BlockData, **options: Any) -> None:
        """Transform `model` in place. After an error it is as it was."""
        # Pyomo's own method marks the model before it knows that the call will succeed.
        self._apply_to(model, **options)

    def create_using(self, model: BlockData, **options: Any) -> BlockData:
        """Return a transformed copy of `model`."""
        check_model(model)
        config = configured(self.CONFIG, options)
        given = {item.name(): item.value() for item in config.user_values()}
        return self._create_using(model, **given)

    def _apply_to(self, model: BlockData, **options: Any) -> None:
        config = configured(self.CONFIG, options)
        check_model(model)
        skipped = [] if config.targets is None else _other_terms(model, config.targets)
        for component in skipped:
            component.deactivate()
        try:
            reading = Reading(model, Frame())
            reformulation = Reformulation(reading, Deadline(), bool(config.equations))
            if (overflow := Overflow(reformulation)).columns:
                logging.getLogger("pyomo_qpcuts").warning("%s", overflow.warning())
            write(model, reformulation)
        finally:
            for component in skipped:
                component.activate()


def _other_terms(model: BlockData, targets: list[Any]) -> list[Any]:
    """Return the constraints and objectives that are not quadratic, and no targets."""
    list(variables_in(targets, model))  # Refuses the components of another model.
    chosen = ComponentSet(
        member
        for target in targets
        for member in (target.values() if target.is_indexed() else [target])
    )

    def is_target(component: Any) -> bool:
        owner = component
        while owner is not None and owner not in chosen:
            owner = owner.parent_block()
        return owner is not None or any(x in chosen for x in identify_variables(component.expr))

    return [
        component
        for component in model.component_data_objects((Constraint, Objective), active=True)
        if _body(component).polynomial_degree() not in (0, 1, 2) and not is_target(component)
    ]


def _body(component: Any) -> Any:
    return component.body if component.ctype is Constraint else component.expr
