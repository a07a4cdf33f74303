"""A Pyomo model as polynomials with exact fractions for coefficients."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pyomo.core.expr import numeric_expr as kinds
from pyomo.environ import value

Polynomial = dict[tuple[int, int], Any]
"""The coefficient of x[i]·x[j] for i <= j. Variables count from 1, and x[0] is the number 1."""
CONSTANT = (0, 0)


class CertificateError(ValueError):
    """A proof does not hold for the model, or cannot be read. The message gives the step."""


def add_to(total: Polynomial, weight: Any, part: Polynomial) -> Polynomial:
    """Add a multiple of `part` to `total`, and return that."""
    for key, coefficient in part.items():
        total[key] = total.get(key, 0) + weight * coefficient
    return total


def product(one: Polynomial, other: Polynomial) -> Polynomial:
    """Multiply two polynomials whose degrees add up to 2 at most."""
    result: Polynomial = {}
    for (i, j), a in one.items():
        for (k, m), b in other.items():
            if not (i or k):
                key = (j, m) if j <= m else (m, j)
            elif not (j and m):
                key = (i or k, j or m)
            elif a and b:
                raise CertificateError("a product has a degree above 2")
            else:
                continue
            result[key] = result.get(key, 0) + a * b
    return result


class ExactModel:
    """The minimised objective, and for each constraint the polynomials that are not negative."""

    def __init__(self, objective: Any, constraints: Sequence[Any]) -> None:
        self.variables: list[Any] = [None]
        self._numbers: dict[int, int] = {}
        self._known: dict[int, tuple[Any, Polynomial]] = {}
        self.sign = 1 if objective is None else int(objective.sense)
        self.objective_name = "" if objective is None else objective.name
        goal = {} if objective is None else self._read(objective, objective.expr)
        self.objective = add_to({CONSTANT: 0}, self.sign, goal)
        self.rows: dict[str, dict[str, Polynomial]] = {}
        """By constraint name: under ">" its body less its lower side, under "<" the reverse."""
        for constraint in constraints:
            lower, expression, upper = constraint.to_bounded_expression()
            body, self.rows[constraint.name] = self._read(constraint, expression), {}
            for name, sign, side in ((">", 1, lower), ("<", -1, upper)):
                if side is not None and value(side) != -sign * math.inf:
                    fact = add_to(add_to({}, sign, body), -sign, self._read(constraint, side))
                    self.rows[constraint.name][name] = fact
        self._known.clear()
        bounds = [variable.bounds for variable in self.variables[1:]]
        self.lower = [1.0, *(-math.inf if low is None else low for low, _ in bounds)]
        self.upper = [1.0, *(math.inf if high is None else high for _, high in bounds)]
        self.numbers = {variable.name: j for j, variable in enumerate(self.variables) if j}
        self.is_integer = [True, *(variable.is_integer() for variable in self.variables[1:])]

    def value_and_violation(self, point: Sequence[Fraction]) -> tuple[Fraction, Fraction]:
        """Return the objective at a point, and the most that it misses a side, bound or integer."""

        def at(polynomial: Polynomial) -> Fraction:
            return sum((a * point[i] * point[j] for (i, j), a in polynomial.items()), Fraction(0))

        misses = [-at(fact) for facts in self.rows.values() for fact in facts.values()]
        for x, low, high, is_integer in zip(
            point, self.lower, self.upper, self.is_integer, strict=True
        ):
            misses += [Fraction(low) - x if x < low else x - Fraction(high) if x > high else x - x]
            misses += [abs(x - round(x))] * is_integer
        return self.sign * at(self.objective), max(misses)

    def _read(self, owner: Any, expression: Any) -> Polynomial:
        try:
            return self._polynomial(expression)
        except (ArithmeticError, ValueError, TypeError, RecursionError) as error:
            raise CertificateError(f"'{owner.name}' cannot be multiplied out: {error}") from None

    def _polynomial(self, node: Any) -> Polynomial:
        if not getattr(node, "is_expression_type", bool)():
            if getattr(node, "is_variable_type", bool)() and not node.fixed:
                if id(node) not in self._numbers:
                    self._numbers[id(node)] = len(self.variables)
                    self.variables.append(node)
                return {(0, self._numbers[id(node)]): 1}
            return {CONSTANT: _exact(value(node))}
        if id(node) not in self._known:  # The node is kept too, so that its id is not used again.
            self._known[id(node)] = node, self._combine(node, [*map(self._polynomial, node.args)])
        return self._known[id(node)][1]

    @staticmethod
    def _combine(node: Any, parts: list[Polynomial]) -> Polynomial:
        is_number = [not any(key[1] and a for key, a in part.items()) for part in parts]
        last = parts[-1].get(CONSTANT, 0) if parts and is_number[-1] else None
        if (
            isinstance(node, kinds.SumExpression | kinds.NPV_SumExpression)
            or node.is_named_expression_type()
        ):
            total: Polynomial = {}
            for part in parts:
                add_to(total, 1, part)
            return total
        if isinstance(node, kinds.NegationExpression):
            return add_to({}, -1, parts[0])
        if isinstance(node, kinds.ProductExpression):
            return product(*parts)
        if isinstance(node, kinds.DivisionExpression) and last is not None:
            return add_to({}, 1 / Fraction(last), parts[0])
        if isinstance(node, kinds.PowExpression) and last in (1, 2):
            return parts[0] if last == 1 else product(parts[0], parts[0])
        if isinstance(node, kinds.PowExpression) and all(is_number) and last in range(-64, 65):
            return {CONSTANT: Fraction(parts[0].get(CONSTANT, 0)) ** int(last or 0)}
        if not all(is_number):
            raise CertificateError("it is not quadratic")
        return {CONSTANT: _exact(value(node))}  # Such as a root of data: it is its float.


def _exact(number: Any) -> int | Fraction:
    """Whole numbers stay integers, which are many times faster than fractions."""
    return int(number) if number == int(number) else Fraction(*number.as_integer_ratio())
