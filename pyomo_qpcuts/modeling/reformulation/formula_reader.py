"""From a Pyomo expression, algebraic or logical, to a `Formula`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import as_float, label, term_text
from pyomo_qpcuts.modeling.reformulation.formula import MAX_EXPONENT, Formula, Step
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

_APPROXIMATE = "approximate it with Piecewise, or use a solver for general nonlinear models"
_WAYS_OUT = {
    "function": "The terms can be polynomials, quotients, powers, exp, log, abs, min and max: "
    f"{_APPROXIMATE}.",
    "exponent": f"An exponent must be fixed and from -{MAX_EXPONENT} to {MAX_EXPONENT}, or else "
    f"the base must be fixed and positive: {_APPROXIMATE}.",
    "branch": "The condition of Expr_if must be fixed: write a Disjunction.",
}


class FormulaReader(StreamBasedExpressionVisitor):
    """Reads one algebraic or logical expression. True is 1, and fixed parts become constants."""

    def __init__(self, column_of: Callable[[Any], int], centres: Mapping[int, float]) -> None:
        super().__init__()
        self._column_of, self._centres = column_of, centres
        self._centred: dict[int, tuple[int, float]] = {}
        """For each step that is a column plus its centre, the column's own step and the centre."""
        self._steps: Formula = []
        self._sources: list[Any] = []
        self._seen: dict[int, int] = {}
        self._node: Any = None

    def read(self, owner: Any, expression: Any) -> tuple[Formula, list[Any]]:
        """Return the steps and the Pyomo term behind each, or raise `ModelError`."""
        self._steps, self._sources, self._seen, self._centred = [], [], {}, {}
        root = self.walk_expression(expression)
        # A factor of zero or a fixed condition may have switched a bad term off.
        live = {root}
        for number in range(root, -1, -1):
            if number in live:
                live.update(self._steps[number].arguments)
        place = {old: new for new, old in enumerate(sorted(live))}
        formula, sources = [], [self._sources[old] for old in place]
        for old, source in zip(place, sources, strict=True):
            kind, arguments, data = self._steps[old]
            if kind in _WAYS_OUT:
                raise ModelError(
                    f"{label(owner)} contains {term_text(source)}, which is not supported. "
                    + _WAYS_OUT[kind]
                )
            if kind == "constant" and not abs(data) < INFINITE_BOUND:
                raise ModelError(
                    f"{label(owner)} has bad data: {term_text(source)} is {data}. Parameters and "
                    f"fixed variables need finite values under {INFINITE_BOUND:g}."
                )
            formula.append(Step(kind, tuple(place[argument] for argument in arguments), data))
        return formula, sources

    def initializeWalker(self, expression: Any) -> tuple[bool, int | None]:  # noqa: N802
        """Treat the whole expression like any child."""
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _: Any, child: Any, __: int) -> tuple[bool, int | None]:  # noqa: N802
        """Return whether to walk into a child, or else its step."""
        if id(child) in self._seen:
            return False, self._seen[id(child)]
        self._node = child
        if hasattr(child, "is_expression_type"):
            if child.is_expression_type():
                return True, None
            if child.is_variable_type() and not child.fixed:
                self._seen[id(child)] = self._variable(child)
                return False, self._seen[id(child)]
        return False, self._constant(lambda: value(child, exception=False))

    def exitNode(self, node: Any, arguments: list[int]) -> int:  # noqa: N802
        """Return the step of a node, given those of its children."""
        self._node = node
        numbers = [self._number(argument) for argument in arguments]
        if node.is_named_expression_type():
            step = arguments[0]
        elif isinstance(node, nodes.Expr_ifExpression):
            fixed = numbers[0] is not None
            step = arguments[1 if numbers[0] else 2] if fixed else self._add("branch")
        elif isinstance(node, nodes.ExternalFunctionExpression):
            step = self._constant(node) if node.is_fixed() else self._add("function")
        elif None not in numbers and not isinstance(node, logic.BooleanExpression):
            step = self._constant(lambda: node._apply_operation(numbers))
        elif isinstance(node, nodes.NumericExpression):
            step = self._algebraic(node, arguments, numbers)
        else:
            step = self._logical(node, arguments)
        self._seen[id(node)] = step
        return step

    def _variable(self, variable: Any) -> int:
        column = self._add("variable", data=self._column_of(variable))
        if not (centre := self._centres.get(id(variable))):
            return column
        step = self._sum([column, self._add("constant", data=centre)])
        self._centred[step] = column, centre
        return step

    def _algebraic(self, node: Any, arguments: list[int], numbers: list[float | None]) -> int:
        if isinstance(node, nodes.SumExpression | logic.CountIfExpression):
            return self._flat_sum(arguments)
        if isinstance(node, nodes.NegationExpression):
            return self._sum([], arguments)
        if isinstance(node, nodes.ProductExpression):
            return self._product(arguments, numbers)
        if isinstance(node, nodes.DivisionExpression):
            return self._add("quotient", arguments)
        if isinstance(node, nodes.PowExpression):
            return self._power(arguments, *numbers)
        if isinstance(node, MaxExpression):
            return self._add("max", arguments)
        if isinstance(node, MinExpression):
            opposites = [self._sum([], [argument]) for argument in arguments]
            return self._sum([], [self._add("max", opposites)])
        return self._function(node.getname(), arguments)

    def _power(self, arguments: list[int], base: float | None, exponent: float | None) -> int:
        if base is not None and 0 < base < INFINITE_BOUND:
            return self._add("exp", [self._add("sum", arguments[1:], (math.log(base),))])
        if exponent is None or not abs(exponent) <= MAX_EXPONENT:
            return self._add("exponent")
        return self._add("power", arguments[:1], exponent)

    def _function(self, name: str, arguments: list[int]) -> int:
        if name == "abs":
            return self._add("max", [arguments[0], self._sum([], arguments)])
        if name == "sqrt":
            return self._add("power", arguments, 0.5)
        if name == "log10":
            return self._add("sum", [self._add("log", arguments)], (1 / math.log(10),))
        return self._add(name, arguments) if name in ("exp", "log") else self._add("function")

    def _logical(self, node: Any, arguments: list[int]) -> int:
        first, rest = arguments[:1], arguments[1:]
        if isinstance(node, logic.NotExpression):
            return self._not(arguments[0])
        if isinstance(node, logic.AndExpression):
            return self._all(arguments)
        if isinstance(node, logic.OrExpression):
            return self._at_least(arguments, [self._add("constant", data=1.0)])
        if isinstance(node, logic.AtLeastExpression | logic.ImplicationExpression):
            return self._at_least(rest, first)
        if isinstance(node, logic.AtMostExpression):
            return self._at_least(first, rest)
        if isinstance(
            node, logic.ExactlyExpression | logic.EquivalenceExpression | nodes.EqualityExpression
        ):
            return self._equal(first, rest)
        if isinstance(node, logic.XorExpression):
            return self._equal(arguments, [self._add("constant", data=1.0)])
        if isinstance(node, logic.AllDifferentExpression):
            pairs = [(one, other) for at, one in enumerate(arguments) for other in arguments[:at]]
            return self._all([self._not(self._equal([one], [other])) for one, other in pairs])
        if isinstance(node, nodes.InequalityExpression | nodes.RangedExpression):
            strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
            return self._all(
                [
                    self._not(self._at_least([low], [high]))
                    if gap
                    else self._at_least([high], [low])
                    for low, high, gap in zip(arguments, rest, strict, strict=False)
                ]
            )
        return self._add("function")

    def _product(self, arguments: list[int], numbers: list[float | None]) -> int:
        if 0 in numbers:
            return self._add("constant", data=0.0)
        for number, other in zip(numbers, reversed(arguments), strict=True):
            if number is not None and abs(number) < INFINITE_BOUND:
                return self._add("sum", [other], (number,))
        return self._add("product", arguments)

    def _flat_sum(self, arguments: list[int]) -> int:
        """Add up steps, with each multiple of a step as that step and a weight."""
        steps = [self._steps[argument] for argument in arguments]
        terms = [
            (step.arguments[0], step.data[0])
            if step.kind == "sum" and len(step.arguments) == 1
            else (argument, 1.0)
            for argument, step in zip(arguments, steps, strict=True)
        ]
        if any(step in self._centred for step, _ in terms):
            terms = self._with_centres_gathered(terms)
        return self._add("sum", *zip(*terms, strict=True))

    def _with_centres_gathered(self, terms: list[tuple[int, float]]) -> list[tuple[int, float]]:
        """Let the centres cancel against a sum's constants, before a column is added to them."""
        rest, constants = [], []
        for step, weight in terms:
            number = self._number(step)
            if number is not None and math.isfinite(number):
                constants.append(weight * number)
            else:
                step, centre = self._centred.get(step, (step, 0.0))
                rest.append((step, weight))
                constants.append(weight * centre)
        return [*rest, (self._add("constant", data=math.fsum(constants)), 1.0)]

    def _sum(self, added: Sequence[int], taken: Sequence[int] = ()) -> int:
        return self._add("sum", [*added, *taken], (1.0,) * len(added) + (-1.0,) * len(taken))

    def _at_least(self, larger: Sequence[int], smaller: Sequence[int]) -> int:
        return self._add("test", [self._sum(larger, smaller)])

    def _equal(self, left: Sequence[int], right: Sequence[int]) -> int:
        return self._all([self._at_least(left, right), self._at_least(right, left)])

    def _all(self, tests: Sequence[int]) -> int:
        return self._at_least(tests, [self._add("constant", data=float(len(tests)))])

    def _not(self, test: int) -> int:
        return self._sum([self._add("constant", data=1.0)], [test])

    def _number(self, step: int) -> float | None:
        return self._steps[step].data if self._steps[step].kind == "constant" else None

    def _constant(self, compute: Callable[[], Any]) -> int:
        try:
            number = as_float(compute())
        except (ValueError, ArithmeticError, TypeError):
            number = math.nan
        return self._add("constant", data=number)

    def _add(self, kind: str, arguments: Sequence[int] = (), data: Any = None) -> int:
        self._steps.append(Step(kind, tuple(arguments), data))
        self._sources.append(self._node)
        return len(self._steps) - 1
