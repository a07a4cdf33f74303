"""From a Pyomo model to arrays. The model is only read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.kernel.block import IBlock
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import domain_of, label
from pyomo_qpcuts.modeling.expressions import ExpressionReader, NotQuadraticError, Terms
from pyomo_qpcuts.modeling.frame import Frame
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


@dataclass(frozen=True, eq=False)
class Extraction:
    """A problem, with the Pyomo component behind each of its variables and rows."""

    problem: Problem
    variables: list[VarData]
    constraints: list[ConstraintData]
    objective: ObjectiveData | None
    frame: Frame = field(default_factory=Frame)
    """The problem's variables are the distances from its centres."""


def extract(model: BlockData, frame: Frame | None = None) -> Extraction:
    """Read the active part of a model, or raise `ModelError` naming what is not supported."""
    return extract_components(*active_components(model), frame)


def active_components(model: BlockData) -> tuple[ObjectiveData | None, list[ConstraintData]]:
    """Return the active objective and constraints; refuse any other kind of restriction."""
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
    objective: ObjectiveData | None,
    constraints: Sequence[ConstraintData],
    frame: Frame | None = None,
) -> Extraction:
    """Read an objective and constraints. Fixed variables become numbers."""
    frame = frame or Frame()
    reader = ExpressionReader(frame)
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
    centres = frame.centres_of(variables)
    problem = Problem.of(
        domains[:, 0] - centres,
        domains[:, 1] - centres,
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
    return Extraction(problem, variables, list(constraints), objective, frame)
