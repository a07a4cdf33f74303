"""Reading quadratic expressions into lists of terms."""

import math
from typing import Any

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.repn.util import OrderedVarRecorder

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import as_float, label, sides_of, term_text
from pyomo_qpcuts.modeling.frame import Frame, sides_less
from pyomo_qpcuts.modeling.quadratic_visitor import ExpansionError, QuadraticVisitor
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND


class NotQuadraticError(ModelError):
    """The model has a term or a component that only a reformulation could remove."""


class TooManyProductsError(NotQuadraticError):
    """An expression is quadratic, but too large once its sums are multiplied out."""


class HugeNumberError(ModelError):
    """A coefficient or a constant is finite, but so large that solvers take it for infinite."""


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
    """Reads expressions into `Terms`. It caches named expressions, so each solve needs its own."""

    def __init__(self, frame: Frame) -> None:
        self.variables: dict[int, VarData] = {}
        self._frame = frame
        recorder = OrderedVarRecorder(self.variables, {}, None)
        self._visitor = QuadraticVisitor({}, recorder, frame)

    def read_row(self, constraint: ConstraintData, terms: Terms, row: int) -> tuple[float, float]:
        """Append a constraint's terms and return its sides."""
        lower, body, upper = sides_of(constraint)
        constant = self.read(constraint, body, terms, row)
        if self._frame.centres:
            return sides_less(lower, upper, constant)
        return lower - constant, upper - constant

    def read(self, owner: Any, expression: Any, terms: Terms, row: int) -> float:
        """Append an expression's terms and return its constant."""
        if expression is None:
            raise ModelError(f"{label(owner)} has no expression.")
        try:
            form = self._visitor.walk_expression(expression)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"{label(owner)} cannot be evaluated: {error}") from error
        except ExpansionError:
            raise TooManyProductsError(
                f"{label(owner)} has over {self._frame.most_products:,} products once its sums are "
                "multiplied out: give each long sum a variable of its own."
            ) from None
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
        if abs(number) < self._frame.largest:
            return number
        term = "*".join(self.variables[key].name for key in keys)
        place = f"the coefficient of {term}" if keys else "the constant"
        raise (HugeNumberError if math.isfinite(number) else ModelError)(
            f"{label(owner)} has bad data: {place} is {number}. Parameters and fixed "
            f"variables need finite values under {INFINITE_BOUND:g}."
        )
