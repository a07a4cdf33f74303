"""Recognising a standard quadratic program: a quadratic objective over one simplex."""

from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class StandardQp:
    """Minimise `w'·matrix·w` over weights w ≥ 0 that sum to 1.

    The value is the problem's whole objective. A row that is an inequality gives a last weight
    for its slack, which belongs to no variable.
    """

    matrix: FloatArray
    origin: FloatArray
    edge: FloatArray

    def point(self, weights: FloatArray) -> FloatArray:
        """Return the problem's variables for these weights."""
        return self.origin + self.edge * weights[: len(self.edge)]

    @classmethod
    def of(cls, problem: Problem) -> "StandardQp":
        """Rescale a problem to the unit simplex, or raise `ModelError` saying why it is none."""
        origin, edge, has_slack = _simplex(problem)
        size = problem.size
        quadratic = problem.quadratic.toarray()
        slope = np.zeros(size + has_slack)
        slope[:size] = (2 * quadratic @ origin + problem.linear) * edge
        matrix = (slope[:, None] + slope) / 2 + problem.objective_value(origin)
        matrix[:size, :size] += quadratic * np.outer(edge, edge)
        return cls(matrix, origin, edge)


def is_standard_qp(problem: Problem) -> bool:
    """Return whether `StandardQp.of` accepts the problem."""
    try:
        _simplex(problem)
    except ModelError:
        return False
    return True


def _simplex(problem: Problem) -> tuple[FloatArray, FloatArray, bool]:
    """Return the simplex's corner, its edge along each variable, and whether it has a slack."""
    names = problem.variable_names
    if problem.integer.any():
        raise _refusal(f"variable '{names[int(problem.integer.argmax())]}' is integer")
    if problem.row_count != 1:
        raise _refusal(f"it has {problem.row_count} constraints where one is needed")
    row = problem.row_names[0]
    if len(problem.row_products) or problem.size == 0:
        raise _refusal(f"constraint '{row}' is not a linear row over the variables")
    weights = problem.matrix.toarray()[0]
    if not weights.all():
        raise _refusal(f"variable '{names[(weights == 0).argmax()]}' is not in constraint '{row}'")

    low, high = problem.row_lower[0], problem.row_upper[0]
    reason = f"constraint '{row}' and the variables' bounds do not form a simplex"
    for signed, near_side, far_side in ((weights, low, high), (-weights, -high, -low)):
        origin = np.where(signed > 0, problem.lower, problem.upper)
        if not (np.isfinite(origin).all() and np.isfinite(far_side)):
            continue
        start = signed @ origin
        if far_side <= start or start < near_side < far_side:
            continue
        edge = (far_side - start) / signed
        clipped = np.abs(edge) * (1 - 1e-12) > problem.upper - problem.lower
        if not clipped.any():
            return origin, edge, bool(near_side < far_side)
        reason = f"a bound of variable '{names[clipped.argmax()]}' cuts a corner off the simplex"
    raise _refusal(reason)


def _refusal(reason: str) -> ModelError:
    return ModelError(f"The model is not a standard quadratic program: {reason}.")
