"""From formulas to quadratic forms, with a new column for each term that is not quadratic.

Sums are multiplied out only where that stays small, so the result grows with the formula. A term
that occurs again, or a multiple of it, gets the same column.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import label, term_text
from pyomo_qpcuts.modeling.reformulation.columns import Columns
from pyomo_qpcuts.modeling.reformulation.definitions import (
    Guarded,
    Maximum,
    Power,
    Quadratic,
    Quotient,
    Root,
    Truth,
)
from pyomo_qpcuts.modeling.reformulation.forms import (
    ONE,
    Form,
    Monomial,
    alone,
    columns_of,
    combined,
    degree,
    expanded_product,
    minus,
    scaled,
)
from pyomo_qpcuts.modeling.reformulation.formula import MAX_EXPONENT, Formula, Step
from pyomo_qpcuts.modeling.reformulation.function_term import FunctionTerm
from pyomo_qpcuts.modeling.reformulation.intervals import EVERYTHING, holds_zero, sign_of
from pyomo_qpcuts.modeling.reformulation.products import Products
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.functions import (
    Exponential,
    Function,
    Logarithm,
    NegativeEntropy,
    RealPower,
)

MAX_TERM_DEGREE = MAX_EXPONENT**2
MAX_POLYNOMIAL_DEGREE = 400
"""Multiplying out a polynomial in Horner's form takes time with the cube of its degree."""


class Algebra:
    """Turns each step of a formula into a polynomial, and lowers the result to degree two."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._box = columns, columns.box
        self._products = Products(columns)
        self._condition: Form | None = None
        self._logarithms: dict[int, int] = {}
        """The argument of each column that is a logarithm."""

    def quadratic_form(
        self,
        owner: Any,
        formula: Formula,
        sources: Sequence[Any],
        condition: Form | None,
        expands: bool,
    ) -> Form:
        """Return a form that equals a formula wherever the condition is 1.

        Unless it `expands`, each sum that is a factor keeps its column.
        """
        self._condition = condition
        results: list[Form] = []
        for step, source in zip(formula, sources, strict=True):
            self._columns.origin = owner, source
            try:
                result = self._apply(step, [results[number] for number in step.arguments])
            except OverflowError:
                result = scaled(math.inf, ONE)
            if not all(abs(weight) < INFINITE_BOUND for weight in result.values()):
                raise self._refusal(f"a coefficient of {INFINITE_BOUND:g} or more", "scale it")
            results.append(result)
        form = self._products.lowered(results[-1])
        return self._products.multiplied_out(form) if expands else form

    def _apply(self, step: Step, given: list[Form]) -> Form:
        if step.kind == "variable":
            return alone(step.data)
        if step.kind == "constant":
            return scaled(step.data, ONE)
        if step.kind == "sum":
            return combined(zip(step.data, given, strict=True))
        if step.kind == "power":
            return self._power(given[0], step.data)
        operations: dict[str, Callable[..., Form]] = {
            "product": self._product,
            "quotient": self._quotient,
            "exp": self._exponential,
            "log": self._logarithm,
            "max": self._maximum,
            "test": self._truth,
        }
        return operations[step.kind](*given)

    def _product(self, left: Form, right: Form) -> Form:
        if degree(left) and degree(right):
            used = columns_of(left, right)
            simple = len(used) == 1 or all(map(self._box.is_binary, used))
            if min(len(left), len(right)) > 1 or not simple:
                left, right = (self._products.one_term(factor) for factor in (left, right))
        most = MAX_POLYNOMIAL_DEGREE if len(left) * len(right) > 1 else MAX_TERM_DEGREE
        if degree(left) + degree(right) > most:
            raise self._refusal(f"a polynomial of a degree over {most}", "simplify it")
        product = expanded_product(left, right)
        if not self._logarithms:
            return product
        return combined(
            (weight, {self._with_entropies(key): 1.0}) for key, weight in product.items()
        )

    def _with_entropies(self, monomial: Monomial) -> Monomial:
        """Replace each pair of factors x and log(x) by one column."""
        factors = list(monomial)
        for logarithm in self._logarithms.keys() & monomial:
            if (argument := self._logarithms[logarithm]) in factors:
                factors.remove(logarithm)
                factors.remove(argument)
                factors.append(self._function_column("entropy", NegativeEntropy(), argument))
        return tuple(sorted(factors))

    def _exponential(self, argument: Form) -> Form:
        if not degree(argument):
            return scaled(math.exp(argument.get((), 0.0)), ONE)
        rate, column = self._products.column(argument)
        return alone(self._function_column(("exp", rate), Exponential(rate), column))

    def _logarithm(self, argument: Form) -> Form:
        if not degree(argument):
            return scaled(math.log(self._positive_number(argument)), ONE)
        weight, column = self._in_domain(argument, has_pole=True)
        logarithm = self._function_column("log", Logarithm(), column)
        self._logarithms[logarithm] = column
        return combined([(1.0, alone(logarithm)), (math.log(weight), ONE)])

    def _real_power(self, base: Form, exponent: float) -> Form:
        if not degree(base):
            return (
                scaled(self._positive_number(base) ** exponent, ONE) if base or exponent < 0 else {}
            )
        weight, column = self._in_domain(base, has_pole=exponent < 0)
        power = self._function_column(("power", exponent), RealPower(exponent), column)
        return {(power,): weight**exponent}

    def _positive_number(self, form: Form) -> float:
        if form.get((), 0.0) <= 0:
            raise self._refusal("an argument that is not positive", "correct its data")
        return form[()]

    def _in_domain(self, argument: Form, has_pole: bool = False) -> tuple[float, int]:
        """Return a positive weight and a column for an argument that must not be negative."""
        if self._condition is not None:
            least = Quadratic(self._products.lowered(argument)).range(self._box)[0]
            if least < 0 or (has_pole and least == 0):
                argument = self._guarded(argument, self._condition, (0.0, math.inf))
        return self._products.column(argument, positive=True)

    def _function_column(self, name: Hashable, function: Function, argument: int) -> int:
        kind = "function", name, argument
        return self._columns.shared(kind, ONE, lambda: FunctionTerm(function, argument))[1]

    def _power(self, base: Form, exponent: float) -> Form:
        if exponent % 0.5:
            return self._real_power(base, exponent)
        if exponent < 0:
            return self._quotient(ONE, self._power(base, -exponent))
        if exponent % 1 == 0:
            terms = self._products.one_term(base).items()
            if degree(base) * exponent > MAX_TERM_DEGREE:
                raise self._refusal("too high a power", "simplify it")
            power = {tuple(sorted(key * int(exponent))): weight**exponent for key, weight in terms}
            return power if exponent else ONE
        if not degree(base):
            if base.get((), 0.0) < 0:
                raise self._refusal("the root of a negative number", "correct its data")
            return scaled(base.get((), 0.0) ** exponent, ONE)
        if (
            self._condition is not None
            and Quadratic(self._products.lowered(base)).range(self._box)[0] < 0
        ):
            base = self._guarded(base, self._condition, (0.0, math.inf))
        if exponent == 0.5:
            return self._root(base)
        weight, column = self._products.column(base, positive=True)
        return {(self._products.power_column(column, exponent),): weight**exponent}

    def _root(self, radicand: Form) -> Form:
        """Take a product's square factors out of the root, where that keeps the domain."""
        (monomial, weight), *others = radicand.items()
        counts = Counter(monomial)
        odd = tuple(column for column, count in counts.items() if count % 2)
        signed = not odd or all(self._box.lower[column] >= 0 for column in counts)
        if others or weight < 0 or not (signed or len(monomial) == 1):
            ratio, column = self._root_column(self._products.lowered(radicand))
            return {(column,): ratio}
        outside = tuple(column for column, count in counts.items() for _ in range(count // 2))
        result: Form = {outside: math.sqrt(weight)}
        if odd:
            ratio, column = self._root_column(self._products.lowered({odd: 1.0}))
            return expanded_product(result, {(column,): ratio})
        return self._maximum(result, scaled(-1.0, result))

    def _root_column(self, radicand: Form) -> tuple[float, int]:
        ratio, column = self._columns.shared("root", radicand, lambda: Root(Quadratic(radicand)))
        return math.sqrt(ratio), column

    def _quotient(self, numerator: Form, denominator: Form) -> Form:
        if not denominator:
            raise self._refusal("a division by zero", "correct its data")
        if not degree(denominator):
            return scaled(1 / denominator[()], numerator)
        if parts := _long_division(numerator, denominator):
            return combined([(parts[0], ONE), (parts[1], self._quotient(ONE, denominator))])
        if not degree(numerator) and (power := self._as_signed_power(denominator)):
            # A power of 1/x is convex, where 1 over a power of x would hide that.
            weight, base, exponent = power
            inverse = self._power(self._quotient(ONE, alone(base)), exponent)
            return scaled(numerator.get((), 0.0) / weight, inverse)
        weight, below = self._products.column(denominator)
        if self._condition is not None and holds_zero(self._box[below]):
            _, below = self._products.column(
                self._guarded(alone(below), self._condition, EVERYTHING)
            )
        above = self._products.multiplied_out(
            self._products.lowered(scaled(1 / weight, numerator)), False
        )
        if not above:
            return {}
        ratio, column = self._columns.shared(("over", below), above, lambda: Quotient(above, below))
        return {(column,): ratio}

    def _as_signed_power(self, form: Form) -> tuple[float, int, float] | None:
        """Return c, x and p if a form is c·x^p with p > 1, and x keeps one sign."""
        (monomial, weight), *others = form.items()
        if others or len(set(monomial)) > 1:
            return None
        base, exponent = monomial[0], float(len(monomial))
        if isinstance(inner := self._columns.definitions.get(base), Power):
            base, exponent = inner.base, exponent * inner.exponent
        return (weight, base, exponent) if exponent > 1 and sign_of(self._box[base]) else None

    def _maximum(self, *pieces: Form) -> Form:
        forms = Maximum([self._products.lowered(piece) for piece in pieces]).contenders(self._box)
        if len(forms) == 1:
            return forms[0]
        key = "max", frozenset(frozenset(form.items()) for form in forms)
        return alone(self._columns.shared(key, ONE, lambda: Maximum(forms))[1])

    def _truth(self, argument: Form) -> Form:
        form = self._products.lowered(argument)
        if not self._box.is_whole(form):
            raise self._refusal(
                "a comparison of numbers that need not be whole", "write a Disjunction"
            )
        form = minus(form, scaled(form.get((), 0.0) % 1, ONE))
        low, high = self._box.range_of(form)
        if low >= 0 or high < 0:
            return scaled(float(low >= 0), ONE)
        if (low, high) == (-1, 0) and degree(form) == 1:
            return combined([(1.0, form), (1.0, ONE)])
        key = "truth", frozenset(form.items())
        return alone(self._columns.shared(key, ONE, lambda: Truth(form), binary=True)[1])

    def _guarded(self, argument: Form, condition: Form, bounds: tuple[float, float]) -> Form:
        form = self._products.lowered(argument)
        key: Hashable = "guard", bounds, frozenset(condition.items())
        ratio, column = self._columns.shared(key, form, lambda: Guarded(form, condition, bounds))
        return {(column,): ratio}

    def _refusal(self, what: str, way_out: str) -> ModelError:
        owner, source = self._columns.origin
        return ModelError(f"{label(owner)} contains {what}, {term_text(source)}: {way_out}.")


def _long_division(numerator: Form, denominator: Form) -> tuple[float, float] | None:
    """Return a and b, neither zero, if the numerator is a times the denominator plus b."""
    if not degree(numerator) or numerator.keys() - {()} != denominator.keys() - {()}:
        return None
    ratios = {numerator[key] / weight for key, weight in denominator.items() if key}
    ratio = ratios.pop()
    remainder = numerator.get((), 0.0) - ratio * denominator.get((), 0.0)
    return (ratio, remainder) if remainder and not ratios else None
