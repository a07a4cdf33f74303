"""Options that name a part of a model."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.core import Constraint, Objective, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import identify_variables

from pyomo_qpcuts.errors import ModelError


def declare_targets(config: ConfigDict) -> ConfigDict:
    """Add the option `targets` to `config`, and return it."""
    config.declare(
        "targets",
        ConfigValue(
            default=None,
            domain=component_list,
            description="Strengthen only the products among these variables.",
            doc="Variables, or constraints, objectives, expressions and blocks, which stand for "
            "the variables that they hold or mention. Every product is lifted all the same.",
        ),
    )
    return config


def component_list(item: Any) -> list[Any]:
    """Flatten components and expressions, given alone, in slices or in nested collections."""
    if not isinstance(item, IndexedComponent_slice):
        if isinstance(item, ComponentBase | NumericValue):
            return [item]
        if isinstance(item, str | bytes) or not isinstance(item, Iterable):
            raise ModelError(f"Expected Pyomo components, not {item!r}.")
    return [component for member in item for component in component_list(member)]


def variables_in(components: Any, model: BlockData) -> Iterator[VarData]:
    """Yield the variables that components of `model` hold or mention, perhaps repeatedly."""
    for item in component_list(components):
        if not isinstance(item, ComponentBase):
            yield from identify_variables(item)
        elif item.model() is not model.model():
            raise ModelError(f"'{item.name}' is not a component of the model.")
        elif item.is_indexed():
            yield from variables_in(list(item.values()), model)
        elif isinstance(item, BlockData):
            yield from variables_in(
                list(item.component_objects((Var, Constraint, Objective))), model
            )
        else:
            yield from identify_variables(item.expr if item.ctype is Constraint else item)
