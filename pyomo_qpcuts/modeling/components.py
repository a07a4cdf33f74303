"""The checked numbers of one Pyomo component, and its name in messages."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core import (
    Var,
    value,
)
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import SumExpression

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

_TEXT_LENGTH, _PRINTABLE_NODES = 80, 5000
_KERNEL_KINDS = {"IConstraint": "Constraint", "IObjective": "Objective", "IVariable": "Variable"}


def sides_of(constraint: ConstraintData) -> tuple[float, Any, float]:
    """Return a constraint's lower side, body and upper side. A missing side is infinite."""
    try:
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (side if side is None else value(side) for side in (lower, upper))
    except (ValueError, ArithmeticError) as error:
        raise ModelError(f"{label(constraint)} has a bad side: {error}") from error
    lower, upper = _interval(constraint, lower, upper)
    return lower, body, upper


def domain_of(variable: VarData) -> tuple[float, float, bool]:
    """Return a variable's bounds, and whether it is integer."""
    integer = variable.is_integer()
    if not (integer or variable.is_continuous()):
        raise ModelError(
            f"{label(variable)} has the domain {variable.domain}, which is neither an interval "
            "nor a range of integers: model it with binary variables."
        )
    try:
        lower, upper = variable.bounds
    except (ValueError, ArithmeticError) as error:
        raise ModelError(f"{label(variable)} has a bad bound: {error}") from error
    return (*_interval(variable, lower, upper), integer)


def _interval(owner: Any, lower: Any, upper: Any) -> tuple[float, float]:
    low = -math.inf if lower is None else as_float(lower)
    high = math.inf if upper is None else as_float(upper)
    if not (low < INFINITE_BOUND and high > -INFINITE_BOUND):
        raise ModelError(f"{label(owner)} has bad data: its bounds are ({lower}, {upper}).")
    return (
        low if low > -INFINITE_BOUND else -math.inf,
        high if high < INFINITE_BOUND else math.inf,
    )


def as_float(number: Any) -> float:
    """Return a number as a float, or NaN if it is not real, such as Pyomo's `InvalidNumber`."""
    try:
        return float(number)
    except (TypeError, ValueError, ArithmeticError):
        return math.nan


def finite_or_none(bound: float) -> float | None:
    """Return a bound as Pyomo takes it, with None for an infinite one."""
    return bound if math.isfinite(bound) else None


def abridged(names: Sequence[str], most: int) -> str:
    """Return the first few names and a count of the others, for a message."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def term_text(expression: Any) -> str:
    """Return the start of an expression, for a message."""
    if isinstance(expression, SumExpression):
        # Printing a long sum in full takes longer than reading it.
        expression = SumExpression(expression.args[:_TEXT_LENGTH])
    if _is_huge(expression):
        return "a deeply nested term"
    try:
        text = str(expression)
    except ValueError:  # Pyomo refuses to print an `InvalidNumber`.
        return "a nonlinear term"
    return text if len(text) <= _TEXT_LENGTH else text[: _TEXT_LENGTH - 3] + "..."


def _is_huge(expression: Any) -> bool:
    """Return whether an expression has too many nodes to print, counting a shared one each time."""
    waiting = [expression]
    for _ in range(_PRINTABLE_NODES):
        if not waiting:
            return False
        waiting.extend(getattr(waiting.pop(), "args", ()))
    return True


def label(component: Any) -> str:
    """Return a component's kind and name, for a message."""
    kind = "Variable" if component.ctype is Var else component.ctype.__name__
    return f"{_KERNEL_KINDS.get(kind, kind)} '{component.name}'"


class Bound(NamedTuple):
    """One bound of a variable, whether it was given or comes from the domain."""

    variable: Any
    side: str
    """"lower" or "upper"."""
    value: float
