"""Disjunctions, logic, SOS, complementarity and kernel models, against known values."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.plugins.transform.logical_to_linear import update_boolean_vars_from_binary
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from tests.reformulation.support import assert_solves_to, plane

quadratize = pyo.TransformationFactory("qpcuts.quadratize")


def chosen(disjunction):
    return [disjunct.indicator_var.value for disjunct in disjunction.disjuncts]


@pytest.mark.parametrize("transformed", [False, True])
def test_nested_disjuncts_and_their_indicators(transformed):
    model = plane(lambda x, y: x * y, x=(0, 4), y=(0, 4), sense=pyo.maximize)
    x, y = model.x, model.y
    model.outer = Disjunction(expr=[[x + y <= 3], [x + y <= 6]])
    parent = model.outer.disjuncts[1]
    parent.inner = Disjunction(expr=[[x <= 0.5], [y <= 1]])
    if transformed:
        quadratize.apply_to(model)
        extract(model)
    assert_solves_to(model, 4)
    assert (chosen(model.outer), chosen(parent.inner)) == ([False, True], [False, True])
    parent.indicator_var.fix(False)
    assert_solves_to(model, 2.25)
    assert (chosen(model.outer), chosen(parent.inner)) == ([True, False], [False, False])


def test_a_disjunct_that_is_fixed_to_true_survives_the_transformation():
    model = plane(lambda x, y: x * y, x=(0, 4), y=(0, 4), sense=pyo.maximize)
    model.either = Disjunction(expr=[[model.x + model.y <= 2], [model.x + model.y <= 6]])
    model.either.disjuncts[0].indicator_var.fix(True)
    assert_solves_to(quadratize.create_using(model), 1)


def test_no_bound_is_made_up():
    far = 3e7
    model = plane(lambda x, y: -x - 2 * y, lambda x, y: x * x + y * y <= far * far)
    model.either = Disjunction(expr=[[model.x <= 0], [model.y <= 0]])
    assert_solves_to(model, -2 * far)
    model.rows.deactivate()
    results = pyo.SolverFactory("qpcuts").solve(model, timelimit=20, load_solutions=False)
    assert results.solver.termination_message in ("unbounded", "infeasible_or_unbounded")


def test_a_root_or_a_quotient_binds_only_in_its_disjunct():
    model = plane(lambda x, y: (x + 1) ** 2 + y, x=(-2, 4), y=(0, 9))
    x, y = model.x, model.y
    model.either = Disjunction(expr=[[y >= pyo.sqrt(x)], [x >= 1, y == x / (x + 1)], [y >= 0.5]])
    assert_solves_to(model, 0.5)
    model.either.disjuncts[2].deactivate()
    assert_solves_to(model, 1)


def test_a_lone_disjunct_is_an_indicator_constraint():
    model = plane(lambda x, y: (x - 3) ** 2)
    model.on = Disjunct()
    model.on.row = pyo.Constraint(expr=model.x <= 1)
    model.goal.set_value(model.goal.expr - 5 * model.on.binary_indicator_var)
    assert_solves_to(model, -1)


LOGIC = {
    "implies": lambda a, b, c: a.implies(b | ~c),
    "xor": lambda a, b, c: pyo.xor(a, b & c),
    "equivalent": lambda a, b, c: pyo.equivalent(a, pyo.atleast(2, a, b, c)),
    "exactly": lambda a, b, c: ~pyo.exactly(2, a, b, c),
    "atmost": lambda a, b, c: pyo.lor(pyo.atmost(1, a, b, c), pyo.land(a, b, True)),
}


@pytest.mark.parametrize("name", LOGIC)
def test_logic_has_pyomos_truth_table(name):
    model = pyo.ConcreteModel()
    model.y = pyo.BooleanVar(range(3))
    model.rule = pyo.LogicalConstraint(expr=LOGIC[name](*model.y.values()))
    source = SolverInput(model)
    problem = source.extraction.problem
    points = np.array(list(itertools.product((0.0, 1.0), repeat=problem.size)))
    allowed = {
        tuple(source.values(point)[y] for y in model.y.values())
        for point in points
        if problem.is_feasible(point)
    }
    for truths in itertools.product((False, True), repeat=3):
        model.y.set_values(dict(enumerate(truths)))
        assert (truths in allowed) == pyo.value(model.rule.expr)


@pytest.mark.parametrize("transformed", [False, True])
def test_logic_on_integers_and_booleans_is_loaded(transformed):
    model = plane(
        lambda x, y: (x - 1) ** 2 + (y - 1.2) ** 2, x=(0, 3), y=(0, 3), domain=pyo.Integers
    )
    model.apart = pyo.BooleanVar()
    model.rules = pyo.LogicalConstraintList()
    model.rules.add(model.apart.equivalent_to(pyo.all_different(model.x, model.y)))
    model.rules.add(model.apart)
    if transformed:
        quadratize.apply_to(model)
    assert_solves_to(model, 0.64)
    if transformed:
        update_boolean_vars_from_binary(model)
    assert model.apart.value is True


@pytest.mark.parametrize(("level", "value"), [(1, 26), (2, 17), (3, 1)])
def test_an_ordered_set_follows_its_weights_and_needs_no_bounds(level, value):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    model.set = pyo.SOSConstraint(var=model.x, sos=level, weights={0: 1, 1: 3, 2: 2, 3: 4})
    aims = [5, -4, 3, 1]
    model.goal = pyo.Objective(expr=sum((model.x[at] - aim) ** 2 for at, aim in enumerate(aims)))
    assert_solves_to(model, value)


def test_piecewise_in_its_default_form():
    model = plane(lambda x, y: x * y, x=(0, 10), sense=pyo.maximize)
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 4, 10], f_rule=[10, 9, 0], pw_constr_type="EQ"
    )
    assert_solves_to(model, 37.5)


def test_a_bilevel_model_by_its_optimality_conditions():
    """The follower minimises (y − x)² over 0 <= y <= 1."""
    model = plane(lambda x, y: (x - 3) ** 2 + (y - 0.5) ** 2)
    model.pair = Complementarity(expr=complements(pyo.inequality(0, model.y, 1), model.y - model.x))
    assert_solves_to(model, 0.25)


def test_a_kernel_model_with_its_own_components():
    block = pmo.block()
    block.x, block.y, block.r = pmo.variable(lb=0, ub=10), pmo.variable(), pmo.variable(lb=0)
    block.curve = pmo.piecewise([0, 4, 10], [10, 9, 0], input=block.x, output=block.y)
    block.inner = pmo.block()
    block.inner.cone = pmo.conic.quadratic(block.r, [block.x])
    block.inner.cap = pmo.linear_constraint([block.r], [1], ub=pmo.parameter(3))
    block.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    block.goal = pmo.objective(block.x * block.y + abs(block.x), sense=pmo.maximize)
    assert_solves_to(block, 3 * 9.25 + 3)
    with pytest.raises(ModelError, match=r"pyomo\.environ"):
        quadratize.apply_to(block)


FAULTS = {
    "Complementarity 'bad' must have exactly two": lambda m: Complementarity(
        expr=complements(m.x >= 0, m.y)
    ),
    "LogicalConstraint 'bad' contains a comparison": lambda m: pyo.LogicalConstraint(
        expr=pyo.all_different(m.x, m.y)
    ),
    "is inside a Disjunct": lambda m: Disjunct(
        rule=lambda d: d.add_component("inner", pyo.Objective(expr=m.x))
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    model = plane(lambda x, y: x * y)
    model.bad = FAULTS[message](model)
    with pytest.raises(ModelError, match=message):
        pyo.SolverFactory("qpcuts").solve(model)
