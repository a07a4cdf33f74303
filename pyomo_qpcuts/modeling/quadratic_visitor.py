"""Pyomo's reader of quadratic expressions, from a centre and in time linear in what was written."""

import math
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    MonomialTermExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.visitor import _EvaluationVisitor
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import ExitNodeDispatcher, ExprType

from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

_LONG_SUM = 20


class ExpansionError(Exception):
    """Multiplying out would make more products than the frame allows."""


class _Dispatcher(ExitNodeDispatcher):
    def unexpected_expression_type(self, visitor: Any, node: Any, *given: Any) -> tuple[Any, Any]:
        """Call a node such as `max` nonlinear, where Pyomo would raise its `DeveloperError`."""
        if all(kind is ExprType.CONSTANT for kind, _ in given):
            return ExprType.CONSTANT, node._apply_operation([number for _, number in given])
        result = visitor.Result()
        result.nonlinear = node
        return ExprType.GENERAL, result


class _Evaluator(_EvaluationVisitor):
    """Evaluates an expression of parameters, and a node that it shares only once."""

    def evaluate(self, expression: Any) -> Any:
        self._values: dict[int, Any] = {}
        return self.dfs_postorder_stack(expression)

    def visit(self, node: Any, values: list[Any]) -> Any:
        self._values[id(node)] = number = node._apply_operation(values)
        return number

    def visiting_potential_leaf(self, node: Any) -> tuple[bool, Any]:
        if id(node) in self._values:
            return True, self._values[id(node)]
        return super().visiting_potential_leaf(node)


class QuadraticVisitor(QuadraticRepnVisitor):
    """Gives Pyomo's own result, for the distances of the variables from their centres.

    A recurrence that is written with Python variables shares nodes, and as a tree it can be
    exponentially large. So a node that comes up a second time keeps its result.
    """

    exit_node_dispatcher = _Dispatcher(QuadraticRepnVisitor.exit_node_dispatcher)

    def __init__(self, cache: dict, var_recorder: Any, frame: Frame | None = None) -> None:
        super().__init__(cache, var_recorder=var_recorder)
        self._frame = frame or Frame()
        self._centres = self._frame.centres
        self.evaluate = _Evaluator(True).evaluate

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:  # noqa: N802
        """Forget the nodes of the last expression, whose `id`s may now be those of others."""
        self._met: dict[int, tuple[Any, Any] | None] = {}
        self._products = 0
        return super().initializeWalker(expression)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:  # noqa: N802
        """Return whether to walk into a child, or else its result."""
        step = self.before_child_dispatcher[child.__class__](self, child)
        if step[0]:
            known = self._met.get(id(child))
            return step if known is None else (False, _copied(known))
        if self._centres and step[1][0] is ExprType.LINEAR and not child.is_named_expression_type():
            form, centres = step[1][1], self._centres
            moved = [weight * centres[key] for key, weight in form.linear.items() if key in centres]
            form.constant = math.fsum([form.constant, *moved])
        return step

    def exitNode(self, node: Any, data: Any) -> tuple[Any, Any]:  # noqa: N802
        """Return a node's result, given those of its children."""
        if data.__class__ is self.Result:
            result = data.walker_exitNode()
        else:
            if data and data[0][0] is ExprType.LINEAR and len(data[0][1].linear) > 1:
                self._count_products(node, data)
            kinds = [kind for kind, _ in data]
            result = self.exit_node_dispatcher[(node.__class__, *kinds)](self, node, *data)
        self._met[id(node)] = _copied(result) if id(node) in self._met else None
        return result

    def _count_products(self, node: Any, data: list[Any]) -> None:
        length = len(data[0][1].linear)
        if node.__class__ is PowExpression and data[1] == (ExprType.CONSTANT, 2):
            self._products += length * (length - 1) // 2
        elif node.__class__ is ProductExpression and data[1][0] is ExprType.LINEAR:
            self._products += (length - 1) * (len(data[1][1].linear) - 1)
        if self._products > self._frame.most_products:
            raise ExpansionError

    def enterNode(self, node: Any) -> tuple[Any, Any]:  # noqa: N802
        """Return the children that are left to walk, and the result that they are added to."""
        children, result = super().enterNode(node)
        if node.__class__ is not SumExpression or len(children) < _LONG_SUM:
            return children, result
        known, order = self.var_map, self.var_recorder.var_order
        products: dict[tuple[int, int], float] = {}
        rest: list[Any] = []
        met = 0
        for child in children:
            if term := _plain_product(child):
                weight, first, second = term
                if first not in order or second not in order:
                    # Pyomo numbers the variables as it meets them, so it must catch up first.
                    scout = QuadraticVisitor({}, self.var_recorder, self._frame)
                    for earlier in (*rest[met:], child):
                        scout.walk_expression(earlier)
                    met = len(rest)
                is_moved = self._centres and (first in self._centres or second in self._centres)
                if first in known and second in known and not is_moved:
                    key = (first, second) if order[first] < order[second] else (second, first)
                    products[key] = products.get(key, 0) + weight
                    continue
            rest.append(child)
        result.quadratic = products or None
        return rest, result


def _copied(result: tuple[Any, Any]) -> tuple[Any, Any]:
    """Return a result that Pyomo may change in place."""
    kind, form = result
    return result if kind is ExprType.CONSTANT else (kind, form.duplicate())


def _plain_product(node: Any) -> tuple[float, int, int] | None:
    """Return c and the ids of x and y in `c*x*y` or `x*y`, for a number c and indexed variables."""
    if node.__class__ is not ProductExpression:
        return None
    one, other = node.args
    weight = 1
    if one.__class__ is MonomialTermExpression:
        weight, one = one.args
    plain = one.__class__ is other.__class__ is VarData and isinstance(weight, float | int)
    return (weight, id(one), id(other)) if plain and abs(weight) < INFINITE_BOUND else None
