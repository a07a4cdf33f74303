"""Models of blocks, as a planner would write them."""

import numpy as np
import pyomo.environ as pyo


def _fill_tank(block, random):
    """Three feeds pass through one tank to three grades, each with a limit on sulphur."""
    sulphur, limit = random.uniform(1, 4, 3), random.uniform(1.6, 3, 3)
    block.feed, block.grade = (pyo.Var(range(3), bounds=(0, 10)) for _ in range(2))
    block.bypass, block.sulphur = pyo.Var(range(3), bounds=(0, 4)), pyo.Var(bounds=(1, 4))
    flow = sum(block.grade.values())
    block.balance = pyo.Constraint(expr=sum(block.feed.values()) == flow)
    block.mix = pyo.Constraint(
        expr=sum(sulphur[i] * block.feed[i] for i in range(3)) == block.sulphur * flow
    )
    block.quality = pyo.Constraint(
        range(3),
        rule=lambda b, j: (b.sulphur - limit[j]) * b.grade[j] <= (limit[j] - 2) * b.bypass[j],
    )
    sales = sum((15 - 3 * limit[j]) * (block.grade[j] + block.bypass[j]) for j in range(3))
    costs = sum((12 - 2.6 * sulphur[i]) * block.feed[i] + 8 * block.bypass[i] for i in range(3))
    block.profit = pyo.Expression(expr=sales - costs)


def sites(count=4, seed=0, alike=False):
    """Return tanks that compete for the feeds."""
    model = pyo.ConcreteModel()
    model.site = pyo.Block(
        range(count),
        rule=lambda b, k: _fill_tank(b, np.random.default_rng([seed, k * (not alike)])),
    )
    model.supply = pyo.Constraint(
        range(3), rule=lambda m, i: sum(b.feed[i] for b in m.site.values()) <= 3 * count
    )
    model.profit = pyo.Objective(
        expr=sum(b.profit for b in model.site.values()), sense=pyo.maximize
    )
    return model


def futures(count=4, seed=0):
    """Return one tank, to be bought and sized before the data are known."""
    model = pyo.ConcreteModel()
    model.bought, model.size = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 30))
    model.only_if_bought = pyo.Constraint(expr=model.size <= 30 * model.bought)

    def future(block, k):
        _fill_tank(block, np.random.default_rng([seed, k]))
        block.fits = pyo.Constraint(expr=sum(block.grade.values()) <= model.size)

    model.site = pyo.Block(range(count), rule=future)
    mean = sum(b.profit for b in model.site.values()) / count
    model.profit = pyo.Objective(
        expr=mean - 2 * model.bought - 0.7 * model.size, sense=pyo.maximize
    )
    return model


def discs(count=6):
    """Return points in a square that are as far apart as can be: a long tree with cheap nodes."""
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(range(count), bounds=(0, 1)) for _ in range(2))
    model.gap, model.rows = pyo.Var(bounds=(0, 2)), pyo.ConstraintList()
    for i in range(count):
        for j in range(i):
            model.rows.add(
                (model.x[i] - model.x[j]) ** 2 + (model.y[i] - model.y[j]) ** 2 >= model.gap
            )
        if i:
            model.rows.add(model.x[i - 1] <= model.x[i])
    model.objective = pyo.Objective(expr=model.gap, sense=pyo.maximize)
    return model


DISCS_OPTIMUM = 13 / 36
"""The square of the known distance for six points."""
