"""Pyomo's reader of quadratic expressions, with a short cut for long sums of plain products."""

from typing import Any

from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import ExitNodeDispatcher, ExprType

from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

_LONG_SUM = 20


class _Dispatcher(ExitNodeDispatcher):
    def unexpected_expression_type(self, visitor: Any, node: Any, *_: Any) -> tuple[Any, Any]:
        """Call a node such as `max` nonlinear, where Pyomo would raise its `DeveloperError`."""
        if node.is_fixed():
            return ExprType.CONSTANT, value(node)
        result = visitor.Result()
        result.nonlinear = node
        return ExprType.GENERAL, result


class QuadraticVisitor(QuadraticRepnVisitor):
    """Gives Pyomo's own result, without building an object for each factor of each product."""

    exit_node_dispatcher = _Dispatcher(QuadraticRepnVisitor.exit_node_dispatcher)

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
                    scout = QuadraticRepnVisitor({}, var_recorder=self.var_recorder)
                    scout.walk_expression(SumExpression([*rest[met:], child]))
                    met = len(rest)
                if first in known and second in known:
                    key = (first, second) if order[first] < order[second] else (second, first)
                    products[key] = products.get(key, 0) + weight
                    continue
            rest.append(child)
        result.quadratic = products or None
        return rest, result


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
