"""Models with cones as a practitioner writes them."""

import dataclasses
import itertools

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from pyomo_qpcuts.modeling.extraction import extract


def _dot(weights, variables):
    return pyo.quicksum(float(a) * variables[j] for j, a in enumerate(weights))


def portfolio(seed, size=7, kind="variance"):
    random = np.random.default_rng(seed)
    loads = random.normal(0.1, 0.08, (size, 3))
    covariance = loads @ loads.T + np.diag(random.uniform(0.01, 0.08, size))
    returns = random.uniform(0.02, 0.12, size)
    m = pyo.ConcreteModel()
    m.x, m.held = pyo.Var(range(size), bounds=(0, 1)), pyo.Var(range(size), within=pyo.Binary)
    m.link = pyo.Constraint(range(size), rule=lambda m, j: m.x[j] <= m.held[j])
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= max(3, size // 8))
    if kind == "variance":
        m.gain = pyo.Constraint(expr=_dot(returns, m.x) >= float(np.median(returns)))
        m.risk = pyo.Objective(expr=sum(m.x[i] * _dot(covariance[i], m.x) for i in range(size)))
        return extract(m).problem
    root = np.linalg.cholesky(covariance).T
    m.y = pyo.Var(range(size))
    m.define = pyo.Constraint(range(size), rule=lambda m, i: m.y[i] == _dot(root[i], m.x))
    squares = sum(y**2 for y in m.y.values())
    if kind == "limit":
        m.risk = pyo.Constraint(expr=squares <= float(0.75 * covariance.diagonal().mean()))
        m.gain = pyo.Objective(expr=_dot(returns, m.x), sense=pyo.maximize)
    else:
        m.deviation = pyo.Var(within=pyo.NonNegativeReals)
        m.risk = pyo.Constraint(expr=m.deviation**2 >= squares)
        m.gain = pyo.Objective(expr=_dot(returns, m.x) - 0.8 * m.deviation, sense=pyo.maximize)
    return extract(m).problem


def regression(seed, size=6, samples=20, residuals=False):
    random = np.random.default_rng(seed)
    data = random.normal(size=(samples, size)) + 0.5 * random.normal(size=(samples, 1))
    chosen = max(2, size // 6)
    target = data[:, :chosen].sum(axis=1) + 3 + 1.5 * random.normal(size=samples)
    m = pyo.ConcreteModel()
    m.beta, m.used = pyo.Var(range(size)), pyo.Var(range(size), within=pyo.Binary)
    m.intercept = pyo.Var(bounds=(-50, 50))
    m.above = pyo.Constraint(range(size), rule=lambda m, j: m.beta[j] <= 10 * m.used[j])
    m.below = pyo.Constraint(range(size), rule=lambda m, j: m.beta[j] >= -10 * m.used[j])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= chosen)
    errors = [
        float(y) - m.intercept - _dot(row, m.beta) for row, y in zip(data, target, strict=True)
    ]
    if residuals:
        m.error = pyo.Var(range(samples))
        m.fit = pyo.Constraint(range(samples), rule=lambda m, i: m.error[i] == errors[i])
        errors = m.error.values()
    m.loss = pyo.Objective(expr=sum(error**2 for error in errors))
    return extract(m).problem


def queues(seed, customers=4, servers=2):
    """Each server gets a speed, and pays for its queue, load / (1 − load)."""
    random = np.random.default_rng(seed)
    demand = random.uniform(0.5, 1.5, customers)
    speeds = np.array([0.8, 1.6]) * demand.sum() / servers
    m = pyo.ConcreteModel()
    m.serves = pyo.Var(range(customers), range(servers), within=pyo.Binary)
    m.speed = pyo.Var(range(servers), range(2), within=pyo.Binary)
    m.busy = pyo.Var(range(servers), range(2), within=pyo.NonNegativeReals)
    m.queue = pyo.Var(range(servers), bounds=(0, 100))
    m.rows = pyo.ConstraintList()
    for i in range(customers):
        m.rows.add(sum(m.serves[i, :]) == 1)
    for j in range(servers):
        m.rows.add(_dot(demand, list(m.serves[:, j])) == _dot(speeds, list(m.busy[j, :])))
        m.rows.add(sum(m.speed[j, :]) <= 1)
        for k in range(2):
            on, busy = m.speed[j, k], m.busy[j, k]
            m.rows.add(busy <= on)
            m.rows.add(busy * (m.queue[j] + on) <= on * m.queue[j])
    prices = ((m.serves, 1, 5), (m.speed, 3, 9), (m.queue, 2, 4))
    m.cost = pyo.Objective(
        expr=sum(_dot(random.uniform(a, b, len(v)), list(v.values())) for v, a, b in prices)
    )
    return extract(m).problem


def delays(seed, links=4, flows=2):
    """Parallel links whose delay grows as flow / (capacity − flow), and which may stay shut."""
    random = np.random.default_rng(seed)
    capacity = random.integers(4, 12, links).tolist()
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(links), range(flows), within=pyo.NonNegativeReals)
    m.shut, m.delay = (
        pyo.Var(range(links), within=pyo.Binary),
        pyo.Var(range(links), bounds=(0, 90)),
    )
    m.rows = pyo.ConstraintList()
    for k in range(flows):
        m.rows.add(sum(m.flow[:, k]) == float(random.uniform(1, 4)))
    for j, room in enumerate(capacity):
        total = sum(m.flow[j, :])
        m.rows.add(total <= room * (1 - m.shut[j]))
        m.rows.add(m.delay[j] * (room - total) >= room * total)
    m.cost = pyo.Objective(expr=sum(m.delay.values()) - _dot(random.uniform(1, 6, links), m.shut))
    return extract(m).problem


def unit_commitment(seed, units=3, hours=3):
    random = np.random.default_rng(seed)
    most = random.uniform(100, 450, units)
    wave = (
        0.55 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / 24 - 2) + random.normal(0, 0.02, hours)
    )
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(units), range(hours), within=pyo.Binary)
    m.start = pyo.Var(range(units), range(hours), bounds=(0, 1))
    m.power = pyo.Var(range(units), range(hours), within=pyo.NonNegativeReals)
    m.rows, cost = pyo.ConstraintList(), 0
    for t in range(hours):
        m.rows.add(sum(m.power[:, t]) == float(wave[t] * most.sum()))
        m.rows.add(_dot(most, list(m.on[:, t])) >= float(1.1 * wave[t] * most.sum()))
    for g, top in enumerate(most.tolist()):
        idle, rate, curve, start = random.uniform(
            [300, 15, 0.002, 200], [900, 25, 0.03, 2000]
        ).tolist()
        for t in range(hours):
            on, power = m.on[g, t], m.power[g, t]
            m.rows.add(power <= top * on)
            m.rows.add(power >= 0.3 * top * on)
            m.rows.add(sum(m.start[g, s] for s in range(max(t - 3, 0), t + 1)) <= on)
            if t:
                m.rows.add(m.start[g, t] >= on - m.on[g, t - 1])
                m.rows.add((-0.4 * top, power - m.power[g, t - 1], 0.4 * top))
            cost += idle * on + rate * power + curve * power**2 + start * m.start[g, t]
    m.cost = pyo.Objective(expr=cost)
    return extract(m).problem


def floor_plan(areas, width=4.0, depth=3.1):
    """Rooms of given areas on a floor that they nearly fill, each near the next."""
    rooms, floor = range(len(areas)), (width, depth)
    pairs = list(itertools.combinations(rooms, 2))
    m = pyo.ConcreteModel()
    m.start, m.side = (pyo.Var(rooms, range(2), bounds=(low, width)) for low in (0, 0.7))
    m.apart = pyo.Var(pairs, range(2), range(2), within=pyo.Binary)
    m.walk, m.rows = pyo.Var(rooms[1:], range(2), bounds=(0, width)), pyo.ConstraintList()
    for i in rooms:
        m.rows.add(m.side[i, 0] * m.side[i, 1] >= areas[i])
    for i, axis in itertools.product(rooms, range(2)):
        m.rows.add(m.start[i, axis] + m.side[i, axis] <= floor[axis])
        if i:
            here, last = (m.start[k, axis] + m.side[k, axis] / 2 for k in (i, i - 1))
            m.rows.add(m.walk[i, axis] >= here - last)
            m.rows.add(m.walk[i, axis] >= last - here)
    for i, j in pairs:
        m.rows.add(sum(m.apart[i, j, :, :]) == 1)
        for axis, (way, (one, other)) in itertools.product(range(2), enumerate([(i, j), (j, i)])):
            room = floor[axis] * (1 - m.apart[i, j, axis, way])
            m.rows.add(m.start[one, axis] + m.side[one, axis] <= m.start[other, axis] + room)
    m.cost = pyo.Objective(expr=sum(m.walk.values()))
    return extract(m).problem


def lattice(seed, size=5):
    """Integer least squares within an ellipsoid."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), within=pyo.Integers, bounds=(-6, 6))
    fit, shape = random.normal(size=(2, size, size))
    m.inside = pyo.Constraint(expr=sum(_dot(row, m.x) ** 2 for row in shape) <= 4 * size)
    m.loss = pyo.Objective(expr=sum((_dot(row, m.x) - random.normal(0, 4)) ** 2 for row in fit))
    return extract(m).problem


MODELS = {
    "variance": portfolio,
    "risk limit": lambda seed: portfolio(seed, kind="limit"),
    "robust": lambda seed: portfolio(seed, kind="robust"),
    "regression": regression,
    "residuals": lambda seed: regression(seed, residuals=True),
    "queues": queues,
    "delays": delays,
    "unit commitment": unit_commitment,
    "lattice": lattice,
}


def rescaled(problem, seed, decades=2):
    """The same problem in other units for its continuous variables and its rows."""
    random = np.random.default_rng(seed)
    unit = np.where(problem.integer, 1.0, 10 ** random.uniform(-decades, decades, problem.size))
    weight = 10 ** random.uniform(0, decades, problem.row_count)
    terms, columns = problem.row_products, sp.diags_array(unit)
    value = terms.value * weight[terms.row] * unit[terms.first] * unit[terms.second]
    return dataclasses.replace(
        problem,
        lower=problem.lower / unit,
        upper=problem.upper / unit,
        quadratic=sp.csr_array(columns @ problem.quadratic @ columns),
        linear=problem.linear * unit,
        matrix=sp.csr_array(sp.diags_array(weight) @ problem.matrix @ columns),
        row_products=dataclasses.replace(terms, value=value),
        row_lower=problem.row_lower * weight,
        row_upper=problem.row_upper * weight,
    )


def mixture(seed, size=7, squared_radii=(0, 9, 40)):
    """Random convex rows, singular ones too, and a hidden cone, with switches and open bounds."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    ends = [(0, 4), (-3, 5), (0, None), (None, None), (1, 3)]
    m.x = pyo.Var(range(size), bounds=lambda m, j: ends[random.integers(5)])
    m.on, m.rows = pyo.Var(range(3), within=pyo.Binary), pyo.ConstraintList()
    for j in np.flatnonzero(random.random(size) < 0.3).tolist():
        m.x[j].domain = pyo.Integers
    for j in range(3):
        big, on = float(random.choice([3, 100, 1e4])), m.on[j] if j else 1 - m.on[j]
        m.rows.add(m.x[j] <= big * on)
        m.rows.add(m.x[j] >= int(random.integers(-2, 2)) * on)

    def form():
        weights = random.integers(-3, 4, size) * (random.random(size) < 0.3)
        weights[random.integers(size)] = 1
        return _dot(weights, m.x) + int(random.integers(-2, 3))

    m.rows.add(
        sum(form() ** 2 for _ in range(random.integers(1, 4)))
        <= float(random.choice(squared_radii))
    )
    m.rows.add(form() ** 2 <= form() + 10 * m.on[1] + 5)
    m.rows.add(form() == 0 if random.random() < 0.5 else form() <= 2)
    m.u, m.v = pyo.Var(bounds=(0, 20)), pyo.Var(within=pyo.NonNegativeReals)
    m.rows.add(form() ** 2 <= (m.u + 1) * (m.v + m.on[2]))
    loss = sum(float(random.uniform(0.1, 2)) * x**2 for x in m.x.values()) + form() ** 2
    m.cost = pyo.Objective(expr=loss + 5 * form() + m.u + m.v + _dot(random.normal(0, 3, 3), m.on))
    return extract(m).problem
