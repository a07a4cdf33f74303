"""Polynomials, quotients, roots, abs, min and max, against values worked out by hand."""

import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.modeling.reformulation.univariate import lines_below
from tests.reformulation.checks import outcome_of
from tests.reformulation.support import assert_solves_to, plane, printed

quadratize = pyo.TransformationFactory("qpcuts.quadratize")
sqrt = pyo.sqrt

MODELS = {
    "quartic": (lambda: plane(lambda x, y: (x**3 - 3 * x) * x, x=(-2, 2)), -2.25),
    "free sextic": (lambda: plane(lambda x, y: x**6 - 3 * x**4 + y**2), -4),
    "ratio": (lambda: plane(lambda x, y: x + y, lambda x, y: x / y >= 2, x=(1, 5), y=(1, 4)), 3),
    "pole that repels": (lambda: plane(lambda x, y: x + 4 / x, x=(0, None)), 4),
    "pole that a row excludes": (
        lambda: plane(lambda x, y: x / (x - y), lambda x, y: x - y >= 1, x=(1, 4), y=(1, 4)),
        4 / 3,
    ),
    "return over risk": (
        lambda: plane(
            lambda x, y: -(x + 2 * y) / sqrt(x * x + y * y - x * y),
            lambda x, y: x + y == 1,
            x=(0, 1),
            y=(0, 1),
        ),
        -math.sqrt(28 / 3),
    ),
    "concave root": (lambda: plane(lambda x, y: sqrt(x) + 2 * sqrt(4 - x), x=(-9, 9)), 2),
    "half powers": (lambda: plane(lambda x, y: x**1.5 + 3 * x**-0.5, x=(0.1, 9)), 4),
    "max and min": (
        lambda: plane(
            lambda x, y: MinExpression((x, y)) - MaxExpression((x, 1)), x=(0, 3), y=(1, 2)
        ),
        -2,
    ),
    "free abs": (lambda: plane(lambda x, y: (x - 1) ** 2 + y**2, lambda x, y: abs(x - y) >= 3), 2),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_solver_gives_the_value_and_leaves_the_model(name):
    build, value = MODELS[name]
    model = build()
    components = [(item.name, item.active) for item in model.component_objects()]
    assert_solves_to(model, value)
    assert [(item.name, item.active) for item in model.component_objects()] == components


@pytest.mark.parametrize("name", ["quartic", "ratio", "concave root", "max and min"])
def test_the_transformed_model_is_quadratic_and_has_the_same_optimum(name):
    build, value = MODELS[name]
    model = pickle.loads(pickle.dumps(quadratize.create_using(build())))
    extract(model)
    assert_solves_to(model, value)
    relaxed = pyo.TransformationFactory("qpcuts.rlt").create_using(model)
    assert pyo.SolverFactory("highs").solve(relaxed).problem.lower_bound <= value + 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_random_cases_agree_with_enumeration_and_scip(seed):
    status, faults = outcome_of(seed, seconds=30)
    assert (status in ("optimal", "infeasible", "refused"), faults) == (True, [])


CONVEX = {
    "norm": lambda x, y: sqrt((x - 1) ** 2 + y**2 + 1),
    "inverse": lambda x, y: 3 / x + 2 / y**2,
    "square over linear": lambda x, y: (x - 2) ** 2 / y,
    "powers": lambda x, y: x**3 + y**2.5 + (x + y) ** 4,
    "geometric mean": lambda x, y: -sqrt(x * y),
    "saturation": lambda x, y: -x / (1 + x),
    "abs and max": lambda x, y: abs(x - y) + MaxExpression((x**2, y, 2)),
}


@pytest.mark.parametrize("as_variable", [False, True])
@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_term_stays_convex(name, as_variable):
    model = plane(CONVEX[name], x=(0.5, 4), y=(0.5, 4))
    if as_variable:
        model.cost = pyo.Var()
        model.rows.add(model.cost == model.goal.expr)
        model.goal.set_value(model.cost)
    problem = SolverInput(model).extraction.problem
    assert not problem.integer.any()
    terms = problem.row_products
    for row in np.flatnonzero(~problem.is_linear_row):
        sides = np.isfinite([problem.row_lower[row], problem.row_upper[row]])
        assert sides.sum() == 1
        matrix, own = np.zeros((problem.size,) * 2), terms.row == row
        matrix[terms.first[own], terms.second[own]] = terms.value[own] * (1 if sides[1] else -1)
        # One negative eigenvalue is a cone, and none an ellipsoid or a paraboloid.
        assert (np.linalg.eigvalsh(matrix + matrix.T) < -1e-9).sum() <= 1


def test_binary_products_are_shared_and_powers_vanish():
    model = pyo.ConcreteModel()
    model.b = b = pyo.Var(range(6), domain=pyo.Binary)

    def goal(b):
        return sum((-1) ** k * k * b[k] * b[1] ** 2 * b[0] for k in range(2, 6)) + b[2] ** 5 - b[3]

    model.goal = pyo.Objective(expr=goal(b))
    problem = SolverInput(model).extraction.problem
    assert (problem.size, problem.binary.all(), problem.is_linear_row.all()) == (7, True, True)
    assert_solves_to(model, min(map(goal, itertools.product((0, 1), repeat=6))))


@pytest.mark.parametrize("seed", range(10))
def test_lines_touch_a_polynomial_from_below(seed):
    random = np.random.default_rng(seed)
    polynomial = np.polynomial.Polynomial(random.normal(size=random.integers(4, 12)))
    low, high = np.sort(random.uniform(-3, 3, 2)).tolist()
    lines = lines_below(tuple(polynomial.coef), (low, high))
    assert len(lines) >= 2
    for slope, level in lines:
        tilted = polynomial - [0, slope]
        least = tilted(np.clip([low, high, *tilted.deriv().roots().real], low, high)).min()
        assert least - 1e-4 * max(1, abs(least)) <= level <= least


def test_a_quadratic_model_is_left_alone():
    model = plane(lambda x, y: x * y, lambda x, y: x + y <= 1)
    source, before = SolverInput(model), printed(model)
    assert (source.holds, source.complete, source.notes) == (None, None, [])
    quadratize.apply_to(model)
    assert printed(model) == before


def test_points_are_checked_and_completed_on_the_users_expressions():
    model = plane(lambda x, y: y, lambda x, y: y == x**8, x=(1, 3))
    model.x.value, model.y.value = 2, 256
    source = SolverInput(model)
    holds, complete = pickle.loads(pickle.dumps((source.holds, source.complete)))
    point = source.start()
    assert source.extraction.problem.is_feasible(point)
    assert holds(point, 1e-6)
    point[source.extraction.problem.variable_names.index("x")] += 1e-7
    assert not holds(point, 1e-6)
    assert holds(complete(point), 1e-6)
    assert source.values(complete(point))[model.y] == pytest.approx(2.0000001**8, abs=1e-9)


def test_fixed_parts_are_numbers():
    model = plane(lambda x, y: pyo.exp(y) * x**3 + y * pyo.sin(x) + MaxExpression((y, 2)), x=(1, 2))
    model.y.fix(0)
    assert_solves_to(model, 3)


REFUSED = {
    r"contains cos\(x\).*Piecewise": lambda x, y: y + pyo.cos(x),
    r"contains x\*\*101.*from -100 to 100": lambda x, y: x**101,
    r"contains x\*\*y": lambda x, y: x**y,
    r"contains Expr_if.*Disjunction": lambda x, y: pyo.Expr_if(x >= y, x, y),
    r"contains x/y.*denominator that can be zero": lambda x, y: x / y,
    r"contains -1/x.*denominator that can be zero": lambda x, y: -1 / x,
    r"contains 1/\(x - y\).*denominator": lambda x, y: 1 / (x - y),
    "contains .*can pass 1e.20": lambda x, y: -(x**71),
    "has bad data": lambda x, y: math.nan * x**3,
    "contains .*scale": lambda x, y: (x + 1e9) ** 6,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_has_no_quadratic_form_is_named(message):
    model = plane(REFUSED[message], lambda x, y: x**3 <= y, x=(0, 2), y=(0, 9))
    before, attributes = printed(model), set(vars(model))
    for call in (pyo.SolverFactory("qpcuts").solve, quadratize.apply_to, quadratize.create_using):
        with pytest.raises(ModelError, match=f"Objective 'goal' {message}"):
            call(model)
    assert (printed(model), set(vars(model))) == (before, attributes)
