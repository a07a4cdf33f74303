"""Small polynomials and quotients whose inner terms reach 1e12 and more, judged on a grid."""

import numpy as np
import pyomo.environ as pyo

from pyomo_qpcuts import ModelError
from tests.solver.support import solve

_RANGES = ((0, 100), (1, 1000), (10, 30), (-200, -10), (0, 0.01), (0, 400), (-50, 50))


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


def faults(seed, **options):
    """Solve one such model, and return what contradicts the grid."""
    rng = np.random.default_rng([seed, 12])
    ranges = [_RANGES[k] for k in rng.integers(len(_RANGES), size=3)]
    whole = [high - low > 1 and rng.random() < 0.4 for low, high in ranges]
    axes = [np.linspace(*ends, 41) for ends in ranges]
    grid = np.meshgrid(
        *(np.round(axis) if w else axis for axis, w in zip(axes, whole, strict=True))
    )
    while True:
        big, small, goal = _term(rng, 3), _term(rng, 2), _term(rng, rng.integers(1, 3))
        sign, weight, cost = rng.choice([-1.0, 1.0]), rng.choice([0.02, -1.0]), rng.normal(size=3)
        values = sign * big(grid) + weight * small(grid)
        if 1e8 < np.abs(values).max() < 1e18:
            break
    side = float(f"{np.quantile(values, rng.uniform(0.05, 0.6)):.4g}")
    inside = values <= side - 1e-6 * (abs(side) + 1)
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
        results = solve(model, time_limit=3, **options)
    except ModelError:
        return []
    status, bound = results.extra_info.status, results.objective_bound
    if "unbounded" in status:
        return ["a model on a box is called unbounded"]
    if bound > best + 1e-5 * (abs(best) + 1):
        return [f"the bound {bound} passes the value {best} on the grid"]
    return []
