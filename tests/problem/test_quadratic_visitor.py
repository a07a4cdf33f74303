"""The short cut for long sums against Pyomo's own visitor."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.quadratic_visitor import QuadraticVisitor

TERMS = [
    lambda c, x, y: c * x * y,
    lambda c, x, y: np.float64(c) * x * y,
    lambda c, x, y: x * y,
    lambda c, x, y: -x * y,
    lambda c, x, y: x * y * c,
    lambda c, x, y: x.model().price * x * y,
    lambda c, x, y: c * x,
    lambda c, x, y: (x - c * y) ** 2,
]


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.price = pyo.Param(initialize=3, mutable=True)
    model.alone = pyo.Var()
    for name in "uvwx":
        model.add_component(name, pyo.Var(range(2)))
    return model


def read(visitor, expression):
    variables = {}
    recorder = OrderedVarRecorder(variables, {}, None)
    form = visitor({}, var_recorder=recorder).walk_expression(expression)
    return list(variables), form.constant, form.linear, form.quadratic, form.nonlinear is None


@pytest.mark.parametrize("seed", range(40))
def test_terms_and_the_order_of_variables_are_those_of_pyomo(model, seed):
    random = np.random.default_rng(seed)
    variables = list(model.component_data_objects(pyo.Var))
    for index in random.choice(len(variables), seed % 3):
        variables[index].fix(2)

    def long_sum():
        choices = random.integers(0, [len(TERMS), 7, len(variables), len(variables)], (40, 4))
        return sum(TERMS[k](c - 3, variables[i], variables[j]) for k, c, i, j in choices.tolist())

    first = long_sum()
    expression = [first, 0.5 * first - long_sum(), first - first, first * model.alone][seed % 4]
    assert read(QuadraticVisitor, expression) == read(QuadraticRepnVisitor, expression)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e30])
def test_a_bad_coefficient_in_a_long_sum_is_named(model, bad):
    good = sum(c * model.x[0] * model.x[1] for c in range(1, 30))
    model.goal = pyo.Objective(expr=good + bad * model.u[0] * model.x[1])
    with pytest.raises(ModelError, match=r"coefficient of x\[1\]\*u\[0\]"):
        extract(model)
