"""exp, log and real powers, against values from calculus and from SciPy."""

import logging
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import minimize_scalar

from pyomo_qpcuts import Lifting, ModelError
from pyomo_qpcuts.problem.functions import Exponential, Logarithm, NegativeEntropy, RealPower
from tests.solver.support import assert_optimal, plane, solve

FUNCTIONS = [
    Exponential(0.7),
    Exponential(-2.0),
    Logarithm(),
    NegativeEntropy(),
    *map(RealPower, (0.6, 1.852, -1.3)),
]
FREE = (None, None)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("ends", [(0, 3), (0.2, 0.3), (-4, 9), (2, math.inf), (-math.inf, 1)])
def test_ranges_preimages_and_lines_hold_on_samples(function, ends):
    places = np.linspace(max(ends[0], function.least_argument + 1e-12, -60), min(ends[1], 60), 500)
    values = function.expression(places, np)
    low, high = function.range(ends)
    assert low <= values.min() <= values.max() <= high
    first, last = function.preimage((values.min(), values.max()))
    assert first <= places[0] <= places[-1] <= last
    assert function.lines(ends)
    for slope, level, is_under in function.lines(ends):
        assert ((values >= level + slope * places) == is_under).all()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_derivatives_are_those_of_finite_differences(function):
    left, middle, right = (function.value(1.7 + step) for step in (-1e-4, 0, 1e-4))
    expected = (right - left) / 2e-4, (right - 2 * middle + left) / 1e-8
    assert function.derivatives(1.7) == pytest.approx(expected, rel=1e-5)


def pipes():
    """Two pipes in parallel lose the same head, by Hazen and Williams."""
    rows = lambda x, y: x + y == 2, lambda x, y: 7 * x**1.852 == 2 * y**1.852
    return plane(lambda x, y: x, *rows, x=(0, 2), y=(0, 2)), 2 / (1 + 3.5 ** (1 / 1.852))


def exchanger():
    """Area has economies of scale, and the heat that it does not recover must be bought."""

    def area(heat):
        return heat / (0.5 * (120 - heat / 12))

    model = plane(
        lambda x, y: 900 * y**0.6 + 25 * (1300 - x),
        lambda x, y: 0.5 * y * (120 - x / 12) >= x,
        x=(0, 1300),
        y=(0, 500),
    )
    best = minimize_scalar(
        lambda heat: 900 * area(heat) ** 0.6 + 25 * (1300 - heat), bounds=(500, 1300)
    )
    return model, best.fun


def switched():
    """The logarithm's domain binds only in its own disjunct."""
    model = plane(lambda x, y: (x + 3) ** 2 + y, x=(-5, 9), y=(0, 9))
    model.either = Disjunction(expr=[[pyo.log(model.x) >= 1], [model.y >= 2]])
    return model, 2


CASES = {
    "pipes": pipes,
    "exchanger": exchanger,
    "switched": switched,
    "entropy": lambda: (
        plane(lambda x, y: x * pyo.log(x) + y * pyo.log(y), lambda x, y: x + y == 1),
        -math.log(2),
    ),
    "utility": lambda: (
        plane(lambda x, y: -pyo.log10(x) - pyo.log10(y), lambda x, y: x + y <= 20, x=FREE, y=FREE),
        -2,
    ),
    "interest": lambda: (
        plane(lambda x, y: x, lambda x, y: 1.05**x >= 2, x=(0, 50)),
        math.log(2, 1.05),
    ),
    "domain": lambda: (plane(lambda x, y: x + (x - y) ** 0.3, x=(-3, 3), y=(1, 2)), 1),
    "bell": lambda: (plane(lambda x, y: -pyo.exp(-((x - 2) ** 2) - y * y), x=(-9, 9)), -1),
    "decay": lambda: (plane(lambda x, y: x + x**-0.25, x=(0, 9)), 0.25**0.8 + 0.25**-0.2),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_found_and_holds_in_pyomo(name):
    model, optimum = CASES[name]()
    results = solve(model)
    assert_optimal(results, optimum)
    assert results.extra_info.method == "links"
    assert pyo.value(model.objective) == pytest.approx(results.incumbent_objective, abs=1e-6)
    assert all(row.slack() > -2e-6 for row in model.rows.values())


@pytest.mark.parametrize("name", ["pipes", "exchanger", "entropy", "interest"])
def test_quadratize_keeps_the_optimum_and_a_lifting_relaxes_it(name, caplog):
    model, optimum = CASES[name]()
    pyo.TransformationFactory("qpcuts.quadratize").apply_to(model)
    pyo.TransformationFactory("qpcuts.mccormick").apply_to(model)
    pyo.TransformationFactory("qpcuts.rlt").apply_to(model)
    model = pickle.loads(pickle.dumps(model))
    bound = pyo.SolverFactory("highs").solve(model).problem.lower_bound
    assert optimum - 0.9 * abs(optimum) < bound <= optimum + 1e-9
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        solve(model)
    assert "only a relaxation" in caplog.text
    Lifting(model).revert()
    assert_optimal(solve(model), optimum)


def test_a_large_penalty_leaves_no_gap():
    model = plane(lambda x, y: pyo.exp(x) - 2 * x + 1e7 * y, lambda x, y: x + y >= 0.5, y=(0, None))
    assert_optimal(solve(model), 2 - 2 * math.log(2))


def test_infeasible_and_unbounded_models():
    def status(*parts, **bounds):
        return solve(plane(*parts, **bounds)).extra_info.status

    assert status(None, lambda x, y: pyo.exp(x) <= x, x=(-5, 5)) == "infeasible"
    assert status(lambda x, y: (x - 2) ** 0.4) == "infeasible"
    assert status(lambda x, y: pyo.exp(y) - x, x=(0, None)) == "unbounded"
    assert status(lambda x, y: -pyo.log(x), x=(1, None)) != "optimal"


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x, y: pyo.log(x), "argument that can be zero"),
        (lambda x, y: -(x**-0.3), "argument that can be zero"),
        (lambda x, y: -pyo.exp(900 * x), "can pass 1e"),
        (lambda x, y: x**y, "exponent must be fixed"),
        (lambda x, y: (-2) ** y, "base must be fixed and positive"),
        (lambda x, y: pyo.sin(x), "not supported"),
    ],
)
def test_what_has_no_optimum_or_no_handler_is_refused(term, message):
    with pytest.raises(ModelError, match=f"Objective 'objective' contains .*{message}"):
        solve(plane(term))


@pytest.mark.parametrize(
    "way", [{"solver": "qpcuts.dw"}, {"method": "conic"}, {"host": "gurobi"}, {"cuts": ["rlt"]}]
)
def test_a_method_that_knows_no_links_never_sees_one(way):
    with pytest.raises(ModelError, match=r"contains exp\(x\), which .* does not take"):
        solve(plane(lambda x, y: pyo.exp(x) - 2 * x), **way)


def test_the_rounding_of_a_constant_hides_no_pole():
    model = plane(lambda x, y: pyo.log(x - 0.7 + 0.5 * (y - 0.7)), x=(1, 8), y=(0.1, 1))
    with pytest.raises(ModelError, match="argument that can be zero"):
        solve(model)
