"""Duals and reduced costs of random models, against HiGHS's and against finite differences."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from tests.solver.support import solve

STEP = 1e-3
KINDS = ("linear", "convex", "nonconvex", "integer", "algebraic", "functions")


def _model(seed, kind):
    """Return a feasible model whose sides and upper bounds are parameters."""
    random = np.random.default_rng([seed, 13])
    size, count = int(random.integers(2, 5)), int(random.integers(1, 4))
    inside, numbers = random.uniform(1, 2, size), lambda *shape: random.normal(size=shape).tolist()
    model = pyo.ConcreteModel()
    model.cap = pyo.Param(range(size), initialize=dict(enumerate(inside + 1)), mutable=True)
    model.x = pyo.Var(
        range(size), bounds=lambda m, k: (0.5, m.cap[k]), initialize=dict(enumerate(inside))
    )
    model.n = pyo.Var(bounds=(0, 3), domain=pyo.Integers, initialize=1)
    model.shed = pyo.Var(bounds=(0, None), initialize=0)
    x = list(model.x.values())

    def function(curved):
        one, other = (x[k] for k in random.permutation(size)[:2])
        extras = {
            "nonconvex": [one * other, -(one**2)],
            "integer": [model.n * one, one**2 - model.n],
            "algebraic": [
                one / other,
                one**3,
                (one + other) ** 0.5,
                abs(one - 2 * other),
                one**1.5,
            ],
            "functions": [pyo.exp(one - other), pyo.log(one + other), one**0.7, one * pyo.log(one)],
        }.get(kind, [0])
        linear = sum(weight * v for weight, v in zip(numbers(size), x, strict=True))
        return linear + curved * extras[random.integers(len(extras))]

    bodies = [function(random.integers(2)) for _ in range(count)]
    signs = [0, *random.choice([-1, 1], count - 1).tolist()]
    # Room at the inner point, or more rows than variables could meet there.
    sides = {
        k: pyo.value(body) + signs[k] * random.uniform(0, 0.3) for k, body in enumerate(bodies)
    }
    model.side = pyo.Param(range(count), initialize=sides, mutable=True)
    model.rows = pyo.ConstraintList(starting_index=0)
    model.rows.add(bodies[0] + model.shed == model.side[0])
    for row, body in enumerate(bodies[1:], start=1):
        model.rows.add(body <= model.side[row] if signs[row] > 0 else body >= model.side[row])
    goal = function(1) + int(kind != "linear") * sum((v - 1) ** 2 for v in x)
    sense = int(random.choice([1, -1]))
    model.goal = pyo.Objective(
        expr=sense * (goal + 10.0 ** random.integers(1, 8) * model.shed), sense=sense
    )
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def _optimum(model):
    return solve(model, rel_gap=1e-7, abs_gap=1e-6, time_limit=2).incumbent_objective


def _slopes(model, parameter, optimum):
    """Return the slopes of the optimal value on both sides; infinite where no point is left."""
    slopes, before = [], parameter.value
    for step in (STEP, -STEP):
        parameter.value = before + step
        value = _optimum(model)
        slopes.append((model.goal.sense * np.inf if value is None else value - optimum) / step)
    parameter.value = before
    return slopes


def faults(seed):
    """Return what contradicts the prices of one model."""
    kind = KINDS[seed % len(KINDS)]
    model = _model(seed, kind)
    results = solve(model)
    if results.extra_info.status != "optimal":
        return [f"ended with {results.extra_info.status}"]
    results.solution_loader.load_solution()
    if len(model.dual) == 0:
        return ["there are no duals"]
    prices = [(model.side[k], model.dual[row], row) for k, row in model.rows.items()]
    prices += [(model.cap[k], model.rc[x] * (x.value > 1), x) for k, x in model.x.items()]
    if kind == "linear":
        loader = SolverFactory("highs").solve(model, load_solutions=False).solution_loader
        theirs = [*map(loader.get_duals().get, model.rows.values())]
        theirs += [loader.get_reduced_costs()[x] * (x.value > 1) for x in model.x.values()]
        ranges = [
            (price - 1e-7 * (1 + abs(price)), price + 1e-7 * (1 + abs(price))) for price in theirs
        ]
    else:
        model.n.fix()
        del model.dual, model.rc
        ranges, optimum = [], _optimum(model)
        for parameter, *_ in prices:
            low, high = sorted(_slopes(model, parameter, optimum))
            ranges.append((low - 1e-2 * (1 + abs(low)), high + 1e-2 * (1 + abs(high))))
    return [
        f"{owner.name} has the price {price}, outside {low} to {high}"
        for (_, price, owner), (low, high) in zip(prices, ranges, strict=True)
        if not low <= price <= high
    ]
