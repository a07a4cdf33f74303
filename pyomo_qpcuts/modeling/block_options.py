"""The options that `qpcuts.bqp_dw` and `qpcuts.dw` share, and the blocks that they stand for."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core import Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData

from pyomo_qpcuts.decomposition.blocks import find_blocks, single_block
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.problem.problem import Problem


def declare_block_options(config: ConfigDict) -> ConfigDict:
    """Add `blocks` and `local_constraints` to a CONFIG, and return it."""
    config.declare(
        "blocks",
        ConfigValue(
            default="auto",
            domain=_block_choice,
            description="'auto', 'single', or a list of binary variables for each block.",
            doc="Both factors of every product must share a block. Blocks may overlap. An indexed "
            "Var or a slice of one stands for its members.",
        ),
    )
    config.declare(
        "local_constraints",
        ConfigValue(
            default=True,
            domain=Bool,
            description="Price each block under the constraints that live in it.",
            doc="False keeps every constraint in the master, which gives a weaker bound.",
        ),
    )
    return config


def chosen_blocks(
    config: ConfigDict, problem: Problem, variables: Sequence[VarData]
) -> list[IntArray]:
    """Return the indices of each block's variables, without those that are fixed or unused."""
    if config.blocks == "auto":
        return find_blocks(problem, config.local_constraints)
    if config.blocks == "single":
        return single_block(problem)
    places, models = places_of(variables), {id(variable.model()) for variable in variables}
    blocks = []
    for members in config.blocks:
        for variable in members:
            if models and id(variable.model()) not in models:
                raise ModelError(f"Variable '{variable.name}' in blocks= is from another model.")
        indices = [places[id(variable)] for variable in members if id(variable) in places]
        if indices:
            blocks.append(np.unique(indices))
    return blocks


def _block_choice(value: Any) -> str | list[list[VarData]]:
    if isinstance(value, str) and value in ("auto", "single"):
        return value
    if isinstance(value, str | Var | IndexedComponent_slice) or not isinstance(value, Iterable):
        raise ValueError(f"expected 'auto', 'single' or lists of variables, not {value!r}")
    return [_members(block) for block in value]


def _members(item: Any) -> list[VarData]:
    if isinstance(item, VarData):
        return [item]
    if isinstance(item, Var):
        return list(item.values())
    if isinstance(item, str) or not isinstance(item, Iterable):
        raise ValueError(f"a block holds variables, not {item!r}")
    return [variable for part in item for variable in _members(part)]
