"""Pyomo's own algorithms, with `qpcuts` as the solver that they call."""

import logging

import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros
from pyomo.gdp import Disjunction, GDP_Error

import pyomo_qpcuts  # noqa: F401
from tests.reformulation.support import assert_solves_to, plane


@pytest.fixture
def model():
    model = plane(lambda x, y: -x * y, x=(0, 4), y=(0, 4))
    x, y = model.x, model.y
    model.either = Disjunction(expr=[[x**2 + y**2 <= 4], [x + 4 * y <= 6]])
    return model


@pytest.mark.parametrize("algorithm", ["ric", "lbb", "enumerate"])
def test_gdpopt(model, algorithm):
    pyo.SolverFactory(f"gdpopt.{algorithm}").solve(
        model, nlp_solver="qpcuts", mip_solver="qpcuts", minlp_solver="qpcuts"
    )
    assert pyo.value(model.goal) == pytest.approx(-2.25, abs=1e-3)


def test_pyros():
    """With the worst price, 2, the budget is 2x + y <= 4."""
    model = plane(lambda x, y: -x * y, x=(0, 4), y=(0, 4))
    model.price = pyo.Param(initialize=1.5, mutable=True)
    model.rows.add(model.price * model.x + model.y <= 4)
    solver = pyo.SolverFactory("qpcuts")
    results = pyo.SolverFactory("pyros").solve(
        model,
        first_stage_variables=[model.x, model.y],
        second_stage_variables=[],
        uncertain_params=[model.price],
        uncertainty_set=pyros.BoxSet([(1, 2)]),
        local_solver=solver,
        global_solver=solver,
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
        progress_logger=logging.getLogger(__name__),
    )
    assert results.pyros_termination_condition is pyros.pyrosTerminationCondition.robust_optimal
    assert pyo.value(model.goal) == pytest.approx(-2, abs=1e-3)


def test_multiple_big_m_works_but_does_not_trust_infeasible(model):
    transformation, solver = pyo.TransformationFactory("gdp.mbigm"), pyo.SolverFactory("qpcuts")
    options = {"solver": solver, "threads": 1}
    copy = model.clone()
    transformation.apply_to(copy, **options)
    assert_solves_to(copy, -2.25)
    model.either.disjuncts[0].never = pyo.Constraint(expr=model.x * model.y >= 17)
    with pytest.raises(GDP_Error, match="Unsuccessful solve"):
        transformation.apply_to(model, **options)
