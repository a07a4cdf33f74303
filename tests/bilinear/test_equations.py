"""Implied bilinear equations, on a treatment network, against SCIP on the plain model."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qpcuts.engines.hosts import bilinear
from pyomo_qpcuts.engines.hosts.solve import HostSettings
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.presolve.presolver import presolve
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.cones.cases import rescaled
from tests.oracles import scip_point


def treatment(seed, units=2):
    """Two dirty streams may pass through cleaning units, and must leave within a limit."""
    random = np.random.default_rng(seed)
    streams, plants = range(2), range(units)
    amount, dirt = random.uniform([[20], [100]], [[60], [400]], (2, 2)).tolist()
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(streams, range(units + 1), bounds=(0, 200))
    m.passed = pyo.Var(plants, range(units + 1), bounds=(0, 200))
    m.total = pyo.Var(plants, bounds=(0, 200))
    m.entering, m.leaving = pyo.Var(plants, bounds=(0, 400)), pyo.Var(plants, bounds=(0, 400))
    m.rows = pyo.ConstraintList()

    def load(to):
        fresh = sum(dirt[s] * m.feed[s, to] for s in streams)
        return fresh + sum(m.leaving[k] * m.passed[k, to] for k in plants)

    for s in streams:
        m.rows.add(sum(m.feed[s, :]) == amount[s])
    for k in plants:
        m.rows.add(sum(m.feed[:, k]) + sum(m.passed[:, k]) == m.total[k])
        m.rows.add(sum(m.passed[k, :]) == m.total[k])
        m.rows.add(load(k) == m.entering[k] * m.total[k])
        m.rows.add(m.leaving[k] == float(random.uniform(0.05, 0.3)) * m.entering[k])
    m.rows.add(load(units) <= 0.4 * float(np.dot(amount, dirt)))
    m.cost = pyo.Objective(expr=sum((1 + k / 4) * m.total[k] for k in plants))
    return presolve(extract(m).problem).problem


@pytest.mark.parametrize("seed", range(3))
def test_the_equations_keep_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(bilinear, "MIN_PRODUCTS", 1)
    problem = treatment(seed)
    optimum, point = scip_point(problem)
    run = Run(problem)
    form = bilinear.reformulate(problem, run)
    assert form.problem.row_count > problem.row_count
    assert 0 < run.bound <= optimum + 1e-5
    assert np.abs(form.problem.row_values(form.extend(point))[problem.row_count :]).max() < 1e-5
    outcome = form.solve(problem.size, run, HostSettings())
    assert outcome.status is Status.OPTIMAL
    assert outcome.objective == pytest.approx(optimum, rel=2e-4)

    scaled = rescaled(problem, seed)
    run = Run(scaled)
    bilinear.reformulate(scaled, run)
    assert 0 < run.bound <= optimum + 1e-5


def test_equations_that_gain_nothing_are_left_out():
    problem = treatment(0, 5)
    assert bilinear.reformulate(problem, Run(problem)) is not None
    aimless = dataclasses.replace(problem, linear=0 * problem.linear)
    assert bilinear.reformulate(aimless, Run(aimless)) is None
