"""Small models of the kinds that practitioners write."""

import itertools

import numpy as np
import pyomo.environ as pyo


def facilities(sites=4, customers=8, seed=0, hidden=False):
    """Facility location with squared transport costs; if `hidden`, written with rotated cones."""
    random = np.random.default_rng(seed)
    cost, rent = random.uniform(5, 40, (sites, customers)), random.uniform(10, 40, sites)
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(sites), domain=pyo.Binary)
    m.share = pyo.Var(range(sites), range(customers), domain=pyo.NonNegativeReals)
    m.served = pyo.Constraint(range(customers), rule=lambda m, j: sum(m.share[:, j]) == 1)
    m.only_open = pyo.Constraint(
        m.share.index_set(), rule=lambda m, i, j: m.share[i, j] <= m.open[i]
    )
    squares = {key: share**2 for key, share in m.share.items()}
    if hidden:
        m.square = pyo.Var(m.share.index_set(), domain=pyo.NonNegativeReals)
        m.cone = pyo.Constraint(
            m.share.index_set(),
            rule=lambda m, i, j: m.share[i, j] ** 2 <= m.square[i, j] * m.open[i],
        )
        squares = m.square
    transport = sum(cost[key] * squares[key] for key in m.share)
    m.cost = pyo.Objective(expr=transport + sum(rent[i] * m.open[i] for i in m.open))
    return m


def portfolio(assets=10, held=3, seed=0):
    """A dense covariance, and a limit on the number of assets."""
    random, names = np.random.default_rng(seed), range(assets)
    loading = random.normal(size=(assets, 2))
    risk = loading @ loading.T + np.diag(random.uniform(1, 3, assets))
    m = pyo.ConcreteModel()
    m.weight, m.held = pyo.Var(names, bounds=(0, 1)), pyo.Var(names, domain=pyo.Binary)
    m.whole = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= held)
    m.only_held = pyo.Constraint(names, rule=lambda m, i: m.weight[i] <= m.held[i])
    m.risk = pyo.Objective(
        expr=sum(risk[i, j] * m.weight[i] * m.weight[j] for i in names for j in names)
    )
    return m


def blending(seed=0, spelling="qualities", feeds=4, tanks=2, grades=3):
    """Feeds pass through tanks into grades. A tank is written by its qualities or by its shares."""
    random = np.random.default_rng(seed)
    sulphur, most = random.uniform(1, 5, (feeds, 2)), random.uniform(2.2, 3.5, (grades, 2))
    cost, price = 20 - 2.4 * sulphur.sum(axis=1), 24 - 2.3 * most.sum(axis=1)
    m, (feeds, tanks, grades) = pyo.ConcreteModel(), map(range, (feeds, tanks, grades))
    m.out, m.rows = pyo.Var(tanks, grades, bounds=(0, 20)), pyo.ConstraintList()
    if spelling == "shares":
        m.share = pyo.Var(feeds, tanks, bounds=(0, 1))
        m.whole = pyo.Constraint(tanks, rule=lambda m, t: sum(m.share[:, t]) == 1)
        bought = {(f, t): m.share[f, t] * sum(m.out[t, :]) for f, t in m.share}
        quality = {
            (t, k): sum(sulphur[f, k] * m.share[f, t] for f in feeds) for t in tanks for k in (0, 1)
        }
    else:
        bought = m.bought = pyo.Var(feeds, tanks, bounds=(0, 60))
        quality = m.quality = pyo.Var(tanks, [0, 1], bounds=(1, 5))
        flow = {t: sum(m.out[t, :]) for t in tanks}
        if spelling == "totals":
            m.total = pyo.Var(tanks, bounds=(0, 60))
            m.split = pyo.Constraint(
                tanks, rule=lambda m, t: 2 * m.total[t] == 2 * sum(m.out[t, :])
            )
            flow = m.total
        m.balance = pyo.Constraint(tanks, rule=lambda m, t: sum(m.bought[:, t]) == flow[t])
        if spelling == "inflows":
            flow = {t: sum(m.bought[:, t]) for t in tanks}
        for t, k in quality:
            m.rows.add(sum(sulphur[f, k] * bought[f, t] for f in feeds) == quality[t, k] * flow[t])
    for g, k in itertools.product(grades, (0, 1)):
        m.rows.add(sum((quality[t, k] - most[g, k]) * m.out[t, g] for t in tanks) <= 0)
    m.demand = pyo.Constraint(grades, rule=lambda m, g: sum(m.out[:, g]) <= 20)
    sales = sum(price[g] * m.out[t, g] for t, g in m.out)
    outlay = sum(cost[f] * bought[f, t] for f in feeds for t in tanks)
    m.profit = pyo.Objective(expr=sales - outlay, sense=pyo.maximize)
    return m


def cascade(seed=0):
    """Two tanks in series, so that the quality of an inflow varies. The values are feasible."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.feed = pyo.Var(range(3), bounds=(0, 10), initialize=dict(enumerate(random.uniform(0, 5, 3))))
    m.out = pyo.Var(range(4), bounds=(0, 20))
    m.quality = pyo.Var([0, 1], bounds=(1, 6))
    feed, out, quality = m.feed, m.out, m.quality
    m.rows = pyo.ConstraintList()
    m.rows.add(feed[0] + feed[1] == out[0] + out[1])
    m.rows.add(feed[0] + 4 * feed[1] == quality[0] * (out[0] + out[1]))
    m.rows.add(feed[2] + out[1] == out[2] + out[3])
    m.rows.add(6 * feed[2] + quality[0] * out[1] == quality[1] * (out[2] + out[3]))
    m.goal = pyo.Objective(expr=quality[1] * (out[2] - out[3]) - quality[0] * out[0] + feed[1])
    first, split = feed[0].value + feed[1].value, random.choice([0, 0.3, 1], 2)
    quality[0].value = (feed[0].value + 4 * feed[1].value) / first
    out[0].value, out[1].value = split[0] * first, (1 - split[0]) * first
    second = feed[2].value + out[1].value
    quality[1].value = (6 * feed[2].value + quality[0].value * out[1].value) / second
    out[2].value, out[3].value = split[1] * second, (1 - split[1]) * second
    return m


def ring(size, seed=0):
    """Unit vectors on a ring of even size, as in power flow. Also return the optimum."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.e, m.f = (pyo.Var(range(size), bounds=(-1, 1)) for _ in range(2))
    m.unit = pyo.Constraint(range(size), rule=lambda m, i: m.e[i] ** 2 + m.f[i] ** 2 == 1)
    weights = random.uniform(1, 2, size)
    lines = [m.e[i] * m.e[(i + 1) % size] + m.f[i] * m.f[(i + 1) % size] for i in range(size)]
    m.goal = pyo.Objective(expr=sum(w * line for w, line in zip(weights, lines, strict=True)))
    return m, -weights.sum()


def smoothing(size, seed=0, lower=None):
    """A curve that follows noisy readings with little slope. Also return the least cost if free."""
    readings = np.sin(np.arange(size) / 20) + np.random.default_rng(seed).normal(0, 0.3, size)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(lower, None))
    misfit = sum((m.x[k] - readings[k]) ** 2 for k in range(size))
    m.cost = pyo.Objective(
        expr=misfit + 9 * sum((m.x[k] - m.x[k - 1]) ** 2 for k in range(1, size))
    )
    steps = np.diff(np.eye(size), axis=0)
    best = np.linalg.solve(np.eye(size) + 9 * steps.T @ steps, readings)
    return m, ((best - readings) ** 2).sum() + 9 * (np.diff(best) ** 2).sum()


def with_named_objective(model, sense="inequality"):
    """Move the objective into a constraint on a free variable, as modelling systems export it."""
    (old,) = model.component_data_objects(pyo.Objective, active=True)
    old.deactivate()
    model.level = pyo.Var()
    excess = int(old.sense) * (model.level - old.expr)
    model.names = pyo.Constraint(expr=excess >= 0 if sense == "inequality" else excess == 0)
    model.named = pyo.Objective(expr=model.level, sense=old.sense)
    return model
