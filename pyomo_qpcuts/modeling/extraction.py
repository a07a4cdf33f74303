"""From a Pyomo model to arrays. The model is only read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import (
    Block,
    BooleanVar,
    BuildAction,
    BuildCheck,
    Constraint,
    Expression,
    ExternalFunction,
    Objective,
    Param,
    RangeSet,
    Set,
    SetOf,
    Suffix,
    Var,
    maximize,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr import SumExpression
from pyomo.core.kernel.block import IBlock
from pyomo.network import Port
from pyomo.repn.util import OrderedVarRecorder, categorize_valid_components

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.quadratic_visitor import QuadraticVisitor
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.problem import Problem, RowProducts

PLAIN_COMPONENTS = {
    Block,
    BooleanVar,
    BuildAction,
    BuildCheck,
    Constraint,
    Expression,
    ExternalFunction,
    Objective,
    Param,
    Port,
    RangeSet,
    Set,
    SetOf,
    Suffix,
    Var,
}
_WAYS_OUT = {
    "Complementarity": "apply 'qpcuts.quadratize' first",
    "Disjunct": "apply 'qpcuts.quadratize' or 'gdp.bigm' first",
    "Disjunction": "apply 'qpcuts.quadratize' or 'gdp.bigm' first",
    "LogicalConstraint": "apply 'qpcuts.quadratize' or 'core.logical_to_linear' first",
    "SOSConstraint": "apply 'qpcuts.quadratize' first",
}
_TEXT_LENGTH = 80
_KERNEL_KINDS = {"IConstraint": "Constraint", "IObjective": "Objective", "IVariable": "Variable"}


class NotQuadraticError(ModelError):
    """The model has a term or a component that only a reformulation could remove."""


@dataclass(frozen=True, eq=False)
class Extraction:
    """A problem, with the Pyomo component behind each of its variables and rows."""

    problem: Problem
    variables: list[VarData]
    constraints: list[ConstraintData]
    objective: ObjectiveData | None


def extract(model: BlockData) -> Extraction:
    """Read the active part of a model, or raise `ModelError` naming what is not supported."""
    return extract_components(*active_components(model))


def active_components(model: BlockData) -> tuple[ObjectiveData | None, list[ConstraintData]]:
    """Return the active objective and constraints, having checked that nothing else binds."""
    check_model(model)
    _, unknown = categorize_valid_components(model, active=True, valid=PLAIN_COMPONENTS)
    if unknown:
        # A Disjunction is what the user wrote; its Disjuncts may be generated.
        kind = max(unknown, key=lambda ctype: (ctype.__name__ == "Disjunction", ctype.__name__))
        advice = _WAYS_OUT.get(kind.__name__, "reformulate or deactivate it")
        raise NotQuadraticError(f"{label(unknown[kind][0])} is not supported: {advice}.")
    objective = only_objective(list(model.component_data_objects(Objective, active=True)))
    return objective, list(model.component_data_objects(Constraint, active=True))


def check_model(model: Any) -> None:
    """Raise `ModelError` unless `model` is a constructed block of `pyomo.environ`."""
    if isinstance(model, IBlock):
        raise ModelError(
            "Only the solvers take a pyomo.kernel block: build this model with pyomo.environ."
        )
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract: call create_instance() first.")


def only_objective(objectives: Sequence[ObjectiveData]) -> ObjectiveData | None:
    """Return the one active objective, or None; several are an error."""
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives)
        raise ModelError(f"Several objectives are active ({names}): deactivate all but one.")
    return objectives[0] if objectives else None


def extract_components(
    objective: ObjectiveData | None, constraints: Sequence[ConstraintData]
) -> Extraction:
    """Read an objective and constraints. Fixed variables become numbers."""
    reader = ExpressionReader()
    goal, rows = Terms(), Terms()
    constant = 0.0 if objective is None else reader.read(objective, objective.expr, goal, 0)
    sides = [reader.read_row(constraint, rows, row) for row, constraint in enumerate(constraints)]

    used = {*goal.variable, *goal.first, *goal.second, *rows.variable, *rows.first, *rows.second}
    variables = [variable for key, variable in reader.variables.items() if key in used]
    position = {id(variable): index for index, variable in enumerate(variables)}
    size = len(variables)

    def indices(keys: list[int]) -> np.ndarray:
        return np.array([position[key] for key in keys], dtype=np.int64)

    domains = np.array([domain_of(variable) for variable in variables]).reshape(size, 3)
    row_lower, row_upper = np.array(sides).reshape(len(sides), 2).T
    problem = Problem.of(
        domains[:, 0],
        domains[:, 1],
        integer=domains[:, 2] > 0,
        quadratic=sp.coo_array(
            (goal.weight, (indices(goal.first), indices(goal.second))), shape=(size, size)
        ),
        linear=np.bincount(indices(goal.variable), goal.coefficient, size),
        constant=constant,
        matrix=sp.coo_array(
            (rows.coefficient, (np.array(rows.row, dtype=np.int64), indices(rows.variable))),
            shape=(len(sides), size),
        ),
        row_products=RowProducts.of(
            rows.product_row, indices(rows.first), indices(rows.second), rows.weight
        ),
        row_lower=row_lower,
        row_upper=row_upper,
        maximize=objective is not None and objective.sense == maximize,
        variable_names=[variable.name for variable in variables],
        row_names=[constraint.name for constraint in constraints],
    )
    return Extraction(problem, variables, list(constraints), objective)


class Terms:
    """Linear terms and products of many expressions, with variables given by `id`."""

    def __init__(self) -> None:
        self.row: list[int] = []
        self.variable: list[int] = []
        self.coefficient: list[float] = []
        self.product_row: list[int] = []
        self.first: list[int] = []
        self.second: list[int] = []
        self.weight: list[float] = []


class ExpressionReader:
    """Serves one extraction: a reused visitor would return stale named expressions."""

    def __init__(self) -> None:
        self.variables: dict[int, VarData] = {}
        recorder = OrderedVarRecorder(self.variables, {}, None)
        self._visitor = QuadraticVisitor({}, var_recorder=recorder)

    def read_row(self, constraint: ConstraintData, terms: Terms, row: int) -> tuple[float, float]:
        """Append a constraint's terms and return its sides."""
        lower, body, upper = sides_of(constraint)
        constant = self.read(constraint, body, terms, row)
        return lower - constant, upper - constant

    def read(self, owner: Any, expression: Any, terms: Terms, row: int) -> float:
        """Append an expression's terms and return its constant."""
        if expression is None:
            raise ModelError(f"{label(owner)} has no expression.")
        try:
            form = self._visitor.walk_expression(expression)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"{label(owner)} cannot be evaluated: {error}") from error
        if form.nonlinear is not None:
            raise NotQuadraticError(
                f"{label(owner)} is not quadratic: it contains {term_text(form.nonlinear)}. "
                "Apply 'qpcuts.quadratize' first, which rewrites polynomials, quotients, roots, "
                "abs, min and max."
            )
        for key, coefficient in form.linear.items():
            if number := self._finite(coefficient, owner, key):
                terms.row.append(row)
                terms.variable.append(key)
                terms.coefficient.append(number)
        for (first, second), coefficient in (form.quadratic or {}).items():
            if number := self._finite(coefficient, owner, first, second):
                terms.product_row.append(row)
                terms.first.append(first)
                terms.second.append(second)
                terms.weight.append(number)
        return self._finite(form.constant, owner)

    def _finite(self, coefficient: Any, owner: Any, *keys: int) -> float:
        number = as_float(coefficient)
        if abs(number) < INFINITE_BOUND:
            return number
        term = "*".join(self.variables[key].name for key in keys)
        place = f"the coefficient of {term}" if keys else "the constant"
        raise ModelError(
            f"{label(owner)} has bad data: {place} is {number}. Parameters and fixed "
            f"variables need finite values under {INFINITE_BOUND:g}."
        )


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
    """Return NaN for whatever is no real number, such as Pyomo's `InvalidNumber`."""
    try:
        return float(number)
    except (TypeError, ValueError, ArithmeticError):
        return math.nan


def term_text(expression: Any) -> str:
    """Return the start of an expression, for a message."""
    if isinstance(expression, SumExpression):
        # Printing a long sum in full takes longer than reading it.
        expression = SumExpression(expression.args[:_TEXT_LENGTH])
    try:
        text = str(expression)
    except ValueError:  # Pyomo refuses to print an `InvalidNumber`.
        return "a nonlinear term"
    return text if len(text) <= _TEXT_LENGTH else text[: _TEXT_LENGTH - 3] + "..."


def label(component: Any) -> str:
    """Return a component's kind and name, for a message."""
    kind = "Variable" if component.ctype is Var else component.ctype.__name__
    return f"{_KERNEL_KINDS.get(kind, kind)} '{component.name}'"
