"""Writing a reformulation into the user's model."""

import math
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Objective,
    Reals,
    Var,
    expr,
    quicksum,
)
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from pyomo_qpcuts.modeling.components import finite_or_none
from pyomo_qpcuts.modeling.link_constraints import MARK
from pyomo_qpcuts.modeling.reformulation.forms import Form, alone
from pyomo_qpcuts.modeling.reformulation.point_check import PointCheck
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import Row, sided

BLOCK_NAME = "qpcuts_quadratic"


def write(model: BlockData, reformulation: Reformulation) -> None:
    """Add a block with the new variables and rows, and deactivate what they replace."""
    reading, columns, box = reformulation.reading, reformulation.columns, reformulation.box
    if not reading.rewritten and reading.goal_formula is None:
        return
    block = Block(concrete=True)
    own = columns.variables
    booleans = [column for column, variable in own.items() if not variable.is_numeric_type()]
    new = [*booleans, *reformulation.added]
    # Rules would stay with the components, and keep the model from being pickled.
    block.added = Var(range(len(new)))
    for column, variable in zip(new, block.added.values(), strict=True):
        variable.domain = Binary if box.integer[column] else Reals
        variable.bounds = tuple(map(finite_or_none, box[column]))
    variables = {**own, **dict(zip(new, block.added.values(), strict=True))}

    replaced = {id(component) for component in reading.rewritten}
    rows = [row for row in reformulation.rows if row.owner is None or id(row.owner) in replaced]
    limits = [
        Row(alone(column), *box[column]) for column in own if box[column] != columns.box[column]
    ]
    block.rows, block.implied_bounds = ConstraintList(), ConstraintList()
    for target, group in ((block.rows, rows), (block.implied_bounds, limits)):
        for row in group:
            target.add(_relation(row, variables))
    if reformulation.links:
        _write_links(block, reformulation, variables)
    if reading.goal_formula is not None:
        block.objective = Objective(
            expr=_expression(reading.goal, variables), sense=reading.objective.sense
        )
    _carry_values(reformulation, variables)

    model.add_component(unique_component_name(model, BLOCK_NAME), block)
    for column in booleans:
        own[column].associate_binary_var(variables[column])
    if reading.goal_formula is not None:
        reading.objective.deactivate()
    for component in reading.rewritten:
        if component.ctype is Disjunct:
            component._deactivate_without_fixing_indicator()
        else:
            component.deactivate()


def _expression(form: Form, variables: dict[int, Any]) -> Any:
    return quicksum(
        math.prod((variables[column] for column in monomial), start=weight)
        for monomial, weight in form.items()
    )


def _relation(row: Row, variables: dict[int, Any]) -> Any:
    if not any(row.form):
        holds = row.lower <= row.form.get((), 0.0) <= row.upper
        return Constraint.Skip if holds else Constraint.Infeasible
    if row.lower == row.upper:
        return _expression(row.form, variables) == row.lower
    lower, upper = finite_or_none(row.lower), finite_or_none(row.upper)
    return (
        Constraint.Skip
        if lower is upper is None
        else (lower, _expression(row.form, variables), upper)
    )


def _write_links(block: BlockData, reformulation: Reformulation, variables: dict[int, Any]) -> None:
    block.links, block.link_lines = ConstraintList(), ConstraintList()
    setattr(block.links, MARK, True)
    for column, (term, side) in reformulation.links.items():
        excess = variables[column] - term.function.expression(variables[term.argument], expr)
        ends = sided({}, side)
        block.links.add((finite_or_none(ends.lower), excess, finite_or_none(ends.upper)))
        for row in term.lines(column, side, reformulation.box):
            block.link_lines.add(_relation(row, variables))


def _carry_values(reformulation: Reformulation, variables: dict[int, Any]) -> None:
    """If the user's variables all have values, give the new ones those of their terms."""
    own = reformulation.columns.variables
    given = [own[column].value if column in own else 0.0 for column in variables]
    if None in given:
        return
    point = PointCheck(reformulation, list(variables)).fill(np.array(given, dtype=float))
    for (column, variable), number in zip(variables.items(), point.tolist(), strict=True):
        if variable is not own.get(column) and math.isfinite(number):
            variable.set_value(number, skip_validation=True)
