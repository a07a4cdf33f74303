"""Bilinear equations and flows by source."""

import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from tests.lifting.support import (
    assert_holds_at_present_values,
    solved,
    transformed,
)
from tests.solver.support import solve
from tests.strengthening.models import blending, cascade


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("spelling", ["qualities", "totals", "inflows"])
def test_a_pool_by_its_qualities_is_as_strong_as_by_its_shares(seed, spelling):
    by_shares = solved(transformed(blending(seed, "shares"), "rlt", products="existing"))
    value = solved(transformed(blending(seed, spelling), "rlt", products="equations"))
    assert (
        solve(blending(seed, "shares"), node_limit=5).incumbent_objective - 1e-6
        <= value
        <= by_shares + 1e-6
    )


def test_the_flows_gain_on_rlt_alone_and_work_in_the_loop():
    model = blending(1)
    relaxed = transformed(model, "rlt", products="equations")
    assert qpcuts.Lifting(relaxed).report().gains["source_flows"] > 1
    run = qpcuts.CutLoop(model, [("rlt", {"products": "equations"})]).run()
    assert run.bound == pytest.approx(solved(relaxed))
    assert solved(run.write_cuts(model.clone())) == pytest.approx(run.bound)


@pytest.mark.parametrize("seed", range(12))
def test_points_of_tanks_in_series_stay_feasible(seed):
    relaxed = transformed(cascade(seed), "rlt")
    assert any("load" in label for label in relaxed.qpcuts.source_flows.flow)
    assert_holds_at_present_values(relaxed)


def test_an_empty_tank_may_have_any_quality():
    relaxed = transformed(blending(), "rlt")
    for variable in (*relaxed.bought.values(), *relaxed.out.values()):
        variable.value = 0
    for number, variable in enumerate(relaxed.quality.values()):
        variable.value = (1, 5)[number % 2]
    assert_holds_at_present_values(relaxed)


def test_the_bilinear_equations_are_found_at_any_size():
    """Each unit's load is its flow times its concentration, whichever way the flow is split."""
    model, units = pyo.ConcreteModel(), range(300)
    model.flow, model.level = (
        pyo.Var(units, [0, 1, 2], bounds=(0, 1)),
        pyo.Var(units, bounds=(0, 1)),
    )
    model.split = pyo.Constraint(units, rule=lambda m, u: sum(m.flow[u, :]) == 1)
    model.link = pyo.Constraint(expr=sum(model.level.values()) == 150)
    loads = [model.level[u] * model.flow[u, k] for u in units for k in (0, 1)]
    model.cost = pyo.Objective(expr=-sum(loads))
    assert solved(transformed(model, "mccormick")) == pytest.approx(-300)
    relaxed = transformed(model, "rlt")
    assert solved(relaxed) == pytest.approx(-150)
    assert qpcuts.Lifting(relaxed).report(gains=False).products == 900
