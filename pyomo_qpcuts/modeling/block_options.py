"""The options that `qpcuts.bqp_dw` and `qpcuts.dw` share, and the blocks that they stand for."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core import Var
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables

from pyomo_qpcuts.decomposition.blocks import are_binary, find_blocks, single_block, with_dependents
from pyomo_qpcuts.decomposition.border import find_split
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
            description="'auto', 'single', Pyomo Blocks, or a list of variables for each block.",
            doc="Both factors of every product must share a block. Blocks may overlap. An indexed "
            "Var or a slice of one stands for its members. A Block stands for its variables and "
            "all that its constraints use, and an indexed Block for one block for each member.",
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
    if config.blocks == "auto" and are_binary(problem, None):
        return find_blocks(problem, config.local_constraints)
    if config.blocks == "single" and are_binary(problem, None):
        return single_block(problem)
    if isinstance(config.blocks, str):
        split = find_split(problem) if config.blocks == "auto" else None
        return split.blocks if split else [np.arange(problem.size)]
    places, models = places_of(variables), {id(variable.model()) for variable in variables}
    blocks = []
    for members in config.blocks:
        for variable in members:
            if models and id(variable.model()) not in models:
                raise ModelError(f"Variable '{variable.name}' in blocks= is from another model.")
        indices = [places[id(variable)] for variable in members if id(variable) in places]
        if indices:
            blocks.append(np.unique(indices))
    # The variables of an exact rewriting belong to no model, so the user cannot name them.
    is_added = np.array([variable.parent_block() is None for variable in variables], dtype=bool)
    return with_dependents(problem, blocks, is_added) if is_added.any() and blocks else blocks


def _block_choice(value: Any) -> str | list[list[VarData]]:
    if isinstance(value, str) and value in ("auto", "single"):
        return value
    items = [value] if isinstance(value, Block | BlockData) else value
    if isinstance(value, IndexedComponent_slice) and all(
        isinstance(one, BlockData) for one in value
    ):
        items = list(value)
    if isinstance(items, str | Var | IndexedComponent_slice) or not isinstance(items, Iterable):
        raise ValueError(
            f"expected 'auto', 'single', Blocks or lists of variables, not {_shown(value)}"
        )
    parts = (item.values() if isinstance(item, Block) else [item] for item in items)
    return [_members(block) for part in parts for block in part]


def _shown(item: Any) -> str:
    return f"'{item.name}'" if isinstance(item, ComponentBase) else repr(item)


def _members(item: Any) -> list[VarData]:
    if isinstance(item, VarData):
        return [item]
    if isinstance(item, Var):
        return list(item.values())
    if isinstance(item, BlockData):
        rows = item.component_data_objects(Constraint, active=True)
        used = [variable for row in rows for variable in identify_variables(row.expr, False)]
        return [*item.component_data_objects(Var), *used]
    if isinstance(item, Block):
        return _members(item.values())
    if isinstance(item, str | ComponentBase) or not isinstance(item, Iterable):
        raise ValueError(f"a block holds variables, not {_shown(item)}")
    return [variable for part in item for variable in _members(part)]
