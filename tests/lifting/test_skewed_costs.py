"""The cut loop where costs differ by orders of magnitude, on spin chains with fading couplings."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.relaxation import pool


@pytest.mark.parametrize(("size", "fading"), [(40, 2.5), (100, 2.0), (100, 2.5)])
def test_sweeps_close_the_gap_within_the_work_limit(monkeypatch, size, fading):
    random, spins = np.random.default_rng(1), range(size)
    model = pyo.ConcreteModel()
    model.up = up = pyo.Var(random.permutation(size).tolist(), domain=pyo.Binary)
    up[0].fix(0)
    model.energy = pyo.Objective(
        expr=sum(
            round(1e5 * random.normal() / (j - i) ** fading) * (up[i] + up[j] - 2 * up[i] * up[j])
            for j in spins
            for i in range(j)
        )
    )
    for name in ("SIMPLEX_WORK", "SIMPLEX_WORK_PER_COLUMN", "OPENING_WORK_PER_COLUMN"):
        monkeypatch.setattr(pool, name, 0.0)
    bound = qpcuts.Lifting(pyo.TransformationFactory("qpcuts.odd_cycle").create_using(model)).bound
    pyo.SolverFactory("qpcuts").solve(model, method="conic", rel_gap=1e-7)
    assert bound <= model.energy()
    assert bound == pytest.approx(model.energy(), rel=1e-5)
