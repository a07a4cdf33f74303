"""Special ordered sets, indicators and semicontinuous variables, in exact Pyomo form.

The last two are implications "if a binary has this value, then body <= side". Where the bounds
limit the body to side + M, that is the row body <= side + M·(1 if the binary differs, else 0).
Elsewhere it is body <= side + slack, and an SOS1 set makes the slack zero when the binary agrees.
"""

import math
from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Binary, Block, ConcreteModel, ConstraintList, SOSConstraint, Var

from pyomo_qpcuts.instances.instance import Instance

LARGEST_M = 1e5
"""Beyond this, a binary within its tolerance of 0 or 1 would leave the row visibly open."""


def add_conditions(model: ConcreteModel, instance: Instance) -> None:
    """Add `sos`, `indicators` and `semicontinuous`, each indexed by the file's names."""
    problem, x = instance.problem, list(model.x.values())
    if instance.semicontinuous:  # These come first, since they widen bounds.
        model.semicontinuous = Block([problem.variable_names[i] for i in instance.semicontinuous])
        for index, block in zip(
            instance.semicontinuous, model.semicontinuous.values(), strict=True
        ):
            _allow_zero(block, x[index], float(problem.lower[index]), float(problem.upper[index]))
    if instance.indicators:
        model.indicators = Block([problem.row_names[row] for row, _, _ in instance.indicators])
        for row, variable, value in instance.indicators:
            name = problem.row_names[row]
            body = model.constraints[name].body
            del model.constraints[name]
            sides = float(problem.row_lower[row]), float(problem.row_upper[row])
            _imply(model.indicators[name], x[variable], value, body, *sides)
    if instance.ordered_sets:
        model.sos = Block([name for name, _, _ in instance.ordered_sets])
        for name, level, members in instance.ordered_sets:
            model.sos[name].members = _ordered_set([x[index] for index in members], level)


def _allow_zero(block: Any, variable: Any, lower: float, upper: float) -> None:
    if lower <= 0 <= upper:
        return
    variable.bounds = min(lower, 0.0), max(upper, 0.0)
    block.is_on = Var(domain=Binary)
    block.off, block.on = Block(), Block()
    _imply(block.off, block.is_on, 0, variable, 0.0, 0.0)
    _imply(block.on, block.is_on, 1, variable, lower, upper)


def _imply(block: Any, binary: Any, value: int, body: Any, lower: float, upper: float) -> None:
    """Make `lower <= body <= upper` hold where `binary` equals `value`."""
    least, most = compute_bounds_on_expr(body)
    differs = 1 - binary if value else binary
    block.rows = ConstraintList()
    for name, sign, side, reach in (("below", -1, lower, least), ("above", 1, upper, most)):
        if math.isinf(side):
            continue
        excess = math.inf if reach is None else sign * (reach - side)
        if excess <= 0:
            continue
        if excess <= LARGEST_M:
            room = excess * differs
        else:
            room = Var(bounds=(0, excess))
            block.add_component(name, room)
            block.add_component(
                name + "_set", _ordered_set([room, _agrees(block, binary, value)], 1)
            )
        block.rows.add(body - room <= side if sign > 0 else body + room >= side)


def _agrees(block: Any, binary: Any, value: int) -> Any:
    """Return a variable that is 1 where `binary` equals `value`, and 0 elsewhere."""
    if value:
        return binary
    if block.component("complement") is None:
        block.complement = Var(domain=Binary)
        block.rows.add(block.complement + binary == 1)
    return block.complement


def _ordered_set(variables: list[Any], level: int) -> SOSConstraint:
    return SOSConstraint(rule=lambda _: (variables, list(range(1, len(variables) + 1))), sos=level)
