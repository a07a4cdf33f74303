"""Reading the user's own model, whether or not it has been transformed."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.extraction import Extraction, active_components, extract_components
from pyomo_qpcuts.modeling.lifting.record import Record, record_of
from pyomo_qpcuts.modeling.link_constraints import is_link


def read_source(model: BlockData) -> tuple[Extraction, Record | None]:
    """Extract the model as if it had never been transformed, with its present data."""
    objective, constraints = active_components(model)
    record = record_of(model)
    if record is None:
        return extract_components(objective, [row for row in constraints if not is_link(row)]), None

    if record.objective is not None:
        ours = record.block.objective
        if objective is ours or (objective is None and ours.active):
            objective = record.objective
    own_blocks = {id(block) for block in record.block.block_data_objects()}
    replaced = {id(source) for source, copy in record.replaced if copy.active}
    constraints = [
        constraint
        for block in model.block_data_objects(active=True)
        if id(block) not in own_blocks
        for constraint in block.component_data_objects(Constraint, descend_into=False)
        if (constraint.active or id(constraint) in replaced) and not is_link(constraint)
    ]
    source = extract_components(objective, constraints)
    containers = {id(container) for container in record.block.component_objects(Var)}
    added = np.array([id(item.parent_component()) in containers for item in source.variables])
    if added.any():
        source = extract_components(objective, _free_of(source, added))
    return source, record


def _free_of(source: Extraction, added: np.ndarray) -> list[ConstraintData]:
    """Return the constraints that mention no variable of ours; the others stay as they are."""
    problem = source.problem
    in_objective = added & ((problem.linear != 0) | (abs(problem.quadratic).sum(axis=0) > 0))
    terms = problem.row_products
    mentions = abs(problem.matrix) @ added > 0
    mentions[terms.row[added[terms.first] | added[terms.second]]] = True
    culprit: Any = None
    if in_objective.any():
        culprit = source.objective
    elif (mentions & ~problem.is_linear_row).any():
        culprit = source.constraints[int((mentions & ~problem.is_linear_row).argmax())]
    if culprit is not None:
        raise ModelError(
            f"{culprit.ctype.__name__} '{culprit.name}' uses a variable of the lifting, which "
            "only linear constraints may do: write the product of the original variables."
        )
    return [row for row, used in zip(source.constraints, mentions, strict=True) if not used]
