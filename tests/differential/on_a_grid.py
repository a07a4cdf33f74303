"""Small models with huge terms, or with exp, log and real powers, judged on a grid."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import PowExpression

from pyomo_qpcuts import CutLoop, ModelError
from tests.solver.support import solve

_RANGES = ((0, 100), (1, 1000), (10, 30), (-200, -10), (0, 0.01), (0, 400), (-50, 50))
_SMALL_RANGES = ((0, 3), (1, 8), (-2, 2), (0.1, 1), (2, 20))


def _term(rng, depth):
    """Return a function of the variables that works on arrays and on Pyomo's variables alike."""
    if depth == 0:
        at, shift = rng.integers(3), float(rng.choice([0, 1, -7, 30.5]))
        return lambda x: x[at] + shift
    one, other = _term(rng, depth - 1), _term(rng, rng.integers(depth))
    power, weight = int(rng.choice([2, 2, 3, 5])), float(rng.choice([0.01, 1, 100]))
    shapes = (
        lambda x: one(x) ** power,
        lambda x: one(x) ** power,
        lambda x: one(x) * other(x),
        lambda x: one(x) - weight * other(x),
        lambda x: other(x) / (one(x) ** 2 + weight),
        lambda x: (one(x) ** 2 + weight * other(x) ** 2) ** 0.5,
        lambda x: abs(one(x)),
    )
    return shapes[rng.integers(len(shapes))]


def _call(name, x):
    return getattr(np if isinstance(x, np.ndarray) else pyo, name)(x)


def _function_term(rng, depth):
    """Like `_term`, with functions whose domains cut the box."""
    if depth == 0:
        at, shift = rng.integers(3), float(rng.choice([0, 0, 1, -0.7, 2.5]))
        return lambda x: x[at] + shift
    one, other = _function_term(rng, depth - 1), _function_term(rng, rng.integers(depth))
    power, weight = (
        float(rng.choice([0.3, 0.6, 1.852, -0.4, -1.3])),
        float(rng.choice([0.2, -0.5, 1])),
    )
    shapes = (
        lambda x: _call("exp", weight * one(x)),
        lambda x: _call("log", one(x)),
        lambda x: _call("log10", one(x) ** 2 + 0.5),
        lambda x: one(x) * _call("log", one(x)),
        lambda x: one(x) ** power,
        lambda x: 0.6 ** one(x),
        lambda x: one(x) * other(x),
        lambda x: one(x) - weight * other(x),
    )
    shape = shapes[rng.integers(len(shapes))]
    return lambda x: _without_poles(shape(x))


def _without_poles(value):
    """A function has no value at a pole, though a power of the infinity there may be finite."""
    return np.where(np.isinf(value), np.nan, value) if isinstance(value, np.ndarray) else value


def huge_term_faults(seed):
    """Return what contradicts the grid, for a polynomial whose terms reach 1e8 to 1e18."""
    return _faults(np.random.default_rng([seed, 12]), _term, _RANGES, (1e8, 1e18))


def function_faults(seed):
    """Return what contradicts the grid, for a model with exp, log and real powers."""
    return _faults(np.random.default_rng([seed, 14]), _function_term, _SMALL_RANGES, (0, 1e9))


@np.errstate(all="ignore")
def _faults(rng, term, choices, sizes):
    ranges = [choices[k] for k in rng.integers(len(choices), size=3)]
    whole = [high - low > 1 and rng.random() < 0.4 for low, high in ranges]
    axes = [np.linspace(*ends, 41) for ends in ranges]
    grid = np.meshgrid(
        *(np.round(axis) if w else axis for axis, w in zip(axes, whole, strict=True))
    )
    while True:
        big, small, goal = term(rng, 3), term(rng, 2), term(rng, rng.integers(1, 3))
        sign, weight, cost = rng.choice([-1.0, 1.0]), rng.choice([0.02, -1.0]), rng.normal(size=3)
        values = sign * big(grid) + weight * small(grid)
        defined = np.isfinite(values + goal(grid))
        if defined.any() and sizes[0] < np.abs(values[defined]).max() < sizes[1]:
            break
    side = float(f"{np.quantile(values[defined], rng.uniform(0.05, 0.6)):.4g}")
    inside = defined & (values <= side - 1e-6 * (abs(side) + 1))
    best = (goal(grid) + np.tensordot(cost, grid, 1))[inside].min(initial=np.inf)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(3),
        bounds=lambda _, k: ranges[k],
        domain=lambda _, k: pyo.Integers if whole[k] else pyo.Reals,
    )
    x = list(model.x.values())
    model.row = pyo.Constraint(expr=float(sign) * big(x) + float(weight) * small(x) <= side)
    model.goal = pyo.Objective(
        expr=goal(x) + sum(c * v for c, v in zip(cost.tolist(), x, strict=True))
    )
    try:
        results = solve(model, time_limit=3)
    except ModelError:
        return []
    status, bound = results.extra_info.status, results.objective_bound
    if "unbounded" in status:
        return ["a model on a box is called unbounded"]
    if results.incumbent_objective is not None:
        excess = _value(model.row.body) - side
        if not excess <= 1e-5 * (abs(side) + 1):
            return [f"the point breaks the row by {excess}"]
    if term is _function_term:
        bound = max(bound, _relaxed_bound(model))
    if bound > best + 1e-5 * (abs(best) + 1):
        return [f"the bound {bound} passes the value {best} on the grid"]
    return []


def _relaxed_bound(model):
    pyo.TransformationFactory("qpcuts.quadratize").apply_to(model)
    return CutLoop(model, cuts=[]).run().bound


def _value(node):
    """Evaluate an expression. A root's base counts as zero if it misses that by the tolerance."""
    if not hasattr(node, "args"):
        return pyo.value(node)
    values = [_value(argument) for argument in node.args]
    if isinstance(node, PowExpression) and values[1] % 1 and values[0] < 0:
        return 0.0 ** values[1] if values[0] >= -1e-6 else np.nan
    return node._apply_operation(values)
