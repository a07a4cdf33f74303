"""Models as people write them, against Pyomo's own evaluation; and derived bounds against LPs."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from scipy.optimize import linprog

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from tests.lifting.support import BOXES, planted


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-1, 2))
    model.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.price = pyo.Param(initialize=2.5, mutable=True)
    x = model.x
    x[3].fix(1.5)
    model.shared = pyo.Expression(expr=(x[0] - model.price * x[1]) ** 2)
    model.inner = pyo.Block()
    model.inner.deep = pyo.Block()
    model.inner.deep.row = pyo.Constraint(expr=(-1, model.shared + x[3] * x[2] * x[0] + 4, 9))
    model.off = pyo.Block()
    model.off.row = pyo.Constraint(expr=pyo.exp(x[0]) <= 1)
    model.off.deactivate()
    model.row = pyo.Constraint(expr=x[0] / model.price >= model.count - 3)
    model.goal = pyo.Objective(expr=model.shared - x[2] * model.count + 7, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("price", [2.5, -4.0])
def test_arrays_agree_with_the_expressions(model, price):
    extract(model)
    model.price = price
    read = extract(model)
    problem, point = read.problem, np.random.default_rng(0).normal(size=4)
    assert sorted(problem.variable_names) == ["count", "x[0]", "x[1]", "x[2]"]
    for variable, value in zip(read.variables, point.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    assert -problem.objective_value(point) == pytest.approx(pyo.value(model.goal))
    values = problem.row_values(point)
    slacks = np.minimum(values - problem.row_lower, problem.row_upper - values)
    assert slacks == pytest.approx([row.slack() for row in read.constraints])


FAULTS = {
    "'row' is not quadratic": lambda m: m.row.set_value(m.x[0] * m.shared <= 1),
    "'row' is not quadratic: it contains": lambda m: m.row.set_value(m.x[0] / m.x[1] <= 1),
    "contains max.*qpcuts.quadratize": lambda m: m.row.set_value(MaxExpression((m.x[0], 1)) <= 1),
    "'goal' has bad data": lambda m: m.price.set_value(math.nan),
    "Several objectives": lambda m: m.add_component("other", pyo.Objective(expr=m.count)),
    "'count' has the domain": lambda m: setattr(m.count, "domain", pyo.Set(initialize=[0, 2, 5])),
    "SOSConstraint 'sos'": lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.x, sos=1)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(model, message):
    FAULTS[message](model)
    with pytest.raises(ModelError, match=message):
        extract(model)


@pytest.mark.parametrize("box", BOXES)
def test_a_built_model_reads_back_the_same(box):
    problem, points = planted(3, box)
    again = extract(build_model(problem)).problem
    for point in points:
        assert again.objective_value(point) == pytest.approx(problem.objective_value(point))
        assert again.is_feasible(point)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(5))
def test_propagation_keeps_feasible_points(box, seed):
    problem, points = planted(seed, box, size=4, equations=1, quadratic_rows=2)
    lower, upper = Propagator(problem).tighten(problem.lower, problem.upper)
    slack = 1e-9 * (problem.upper - problem.lower)
    assert ((lower - slack <= points) & (points <= upper + slack)).all()


@pytest.mark.parametrize("seed", range(5))
def test_missing_bounds_come_from_lps_and_round_outward(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(4, 3))
    problem = Problem.of(
        [-np.inf] * 3, np.inf, quadratic=np.ones((3, 3)), matrix=matrix, row_lower=-1, row_upper=2
    )
    bounded = derive_missing_bounds(problem)
    rows = np.vstack([matrix, -matrix]), [2] * 4 + [1] * 4
    least = [linprog(unit, *rows, bounds=(None, None)).fun for unit in np.eye(3)]
    most = [-linprog(-unit, *rows, bounds=(None, None)).fun for unit in np.eye(3)]
    assert (bounded.lower <= least).all()
    assert (bounded.upper >= most).all()
    assert np.isfinite([bounded.lower, bounded.upper]).all()
