"""Power flow as a practitioner writes it, and small random problems."""

import numpy as np
import pyomo.environ as pyo

from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem, RowProducts


def power_flow(seed, buses, loops=0.3, reference=True):
    """The cheapest generation on an AC grid, with rectangular voltages e + jf."""
    random = np.random.default_rng(seed)
    lines = {(int(random.integers(max(k - 6, 0), k)), k) for k in range(1, buses)}
    lines |= {(k - 5, k) for k in range(5, buses) if random.random() < loops}
    arcs, plants = sorted(lines | {(j, i) for i, j in lines}), range(0, buses, 3)
    m = pyo.ConcreteModel()
    m.e, m.f = pyo.Var(range(buses)), pyo.Var(range(buses))
    m.p, m.q = pyo.Var(arcs), pyo.Var(arcs)
    m.output, m.reactive = pyo.Var(plants, bounds=(0, 2.5)), pyo.Var(plants, bounds=(-1.5, 1.5))
    m.rows = pyo.ConstraintList()
    for line in sorted(lines):
        admittance = 1 / complex(*random.uniform([0.01, 0.05], [0.04, 0.15]))
        g, b = admittance.real, admittance.imag
        for i, j in (line, line[::-1]):
            drop = m.e[i] ** 2 + m.f[i] ** 2 - m.e[i] * m.e[j] - m.f[i] * m.f[j]
            turn = m.f[i] * m.e[j] - m.e[i] * m.f[j]
            m.rows.add(m.p[i, j] == g * drop - b * turn)
            m.rows.add(m.q[i, j] == -b * drop - g * turn)
            m.rows.add(m.p[i, j] ** 2 + m.q[i, j] ** 2 <= 1.5**2)
    for i in range(buses):
        m.rows.add((0.94**2, m.e[i] ** 2 + m.f[i] ** 2, 1.06**2))
        for flow, made, load in ((m.p, m.output, 0.25), (m.q, m.reactive, 0.06)):
            supply = made[i] if i in plants else 0
            m.rows.add(supply - sum(flow[i, :]) == float(random.uniform(0, load)))
    if reference:
        m.rows.add(m.f[0] == 0)
    m.cost = pyo.Objective(
        expr=sum(
            random.uniform(100, 900) * p**2 + random.uniform(1e3, 4e3) * p
            for p in m.output.values()
        )
    )
    return extract(m).problem


def sparse_problem(seed, size=5):
    """Random products on a ring, a convex row and a free linear variable, around a known point."""
    random = np.random.default_rng(seed)
    reach = 10 ** random.uniform(-1, 1.5, size)
    lower = np.append(-reach * random.choice([0, 1, 1, -0.2], size), -np.inf)
    upper = np.append(reach, np.inf)
    first = random.integers(0, size, 9)
    second = (first + random.integers(0, 2, 9)) % size
    value = random.normal(size=9) / (reach[first] * reach[second])
    terms = RowProducts.of(
        [*np.arange(9) // 3, 3, 3], [*first, 0, 1], [*second, 0, 1], [*value, *reach[:2] ** -2]
    )
    matrix = random.normal(size=(4, size + 1)) * (random.random((4, size + 1)) < 0.3)
    matrix /= np.append(reach, 1.0)
    matrix[:, size] = [-1, 0, 0, 0]
    quadratic = np.diag(np.append(random.normal(size=size) / reach**2, random.choice([0, 1])))
    parts = {"quadratic": quadratic, "linear": np.eye(size + 1)[size], "matrix": matrix}
    known = np.append(random.uniform(lower[:size], reach), 0.0)
    at = Problem.of(lower, upper, row_products=terms, **parts).row_values(known)
    return Problem.of(
        lower,
        upper,
        row_products=terms,
        row_lower=at - [np.inf, 0, 0.3, np.inf],
        row_upper=at + np.array([0, 0, 0.3, 0.2]),
        **parts,
    )
