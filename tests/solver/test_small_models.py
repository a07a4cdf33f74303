"""Models with the shape of public bug reports against other solvers, and models from GDP."""

import pyomo.environ as pyo
import pytest

from tests.solver.support import assert_optimal, plane, saddle, solve

pytestmark = pytest.mark.parametrize("method", ["auto", "conic", "cuts"])


def whole(model):
    model.x.domain = pyo.Integers
    return model


MODELS = {
    "ranged product": (
        lambda: plane(lambda x, y: x + y, lambda x, y: (1, x * y, 3), x=(0, 2), y=(0, 2)),
        2,
    ),
    "constant objective": (
        lambda: plane(lambda x, y: 1, lambda x, y: x * y == 1, x=(-1, 1), y=(-1, 1)),
        1,
    ),
    "offset": (lambda: plane(lambda x, y: x * y + 10, x=(-1, 2), y=(-1, 2)), 8),
    "integer square": (lambda: whole(plane(lambda x, y: x**2 - x, x=(-2, 3))), 0),
    "square as a product": (lambda: plane(lambda x, y: x * x, x=(-2, 6)), 0),
    "open factor": (lambda: plane(lambda x, y: x * y + x - y, x=(0, None)), -1),
    "crossed bounds": (
        lambda: plane(lambda x, y: x * y, x=(1.1434 + 4e-16, 1.1434), y=(-1, 1)),
        -1.1434,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_known_answers(name, method):
    build, optimum = MODELS[name]
    assert_optimal(solve(build(), method=method), optimum)


def test_a_stationary_point_is_not_taken_for_the_optimum(method):
    assert_optimal(solve(saddle(), method=method), 0.25, sign=-1)


def test_no_objective(method):
    model = plane(None, lambda x, y: x * y == 2, lambda x, y: x + y == 3, x=(0, 3), y=(0, 3))
    results = solve(model, method=method)
    assert (results.extra_info.status, results.incumbent_objective) == ("optimal", None)
    assert sorted([model.x.value, model.y.value]) == pytest.approx([1, 2], abs=1e-5)


def test_a_variable_is_fixed_and_then_freed(method):
    model = plane(lambda x, y: x * y - y**2, x=(-1, 2), y=(-1, 2))
    model.x.fix(1)
    assert_optimal(solve(model, method=method), -2)
    model.x.unfix()
    assert_optimal(solve(model, method=method), -6)


def test_an_unbounded_model_is_never_optimal(method):
    model = plane(lambda x, y: x * y, x=(None, None), y=(None, None))
    assert solve(model, method=method).extra_info.status == "unbounded"


def test_a_disjunctive_model_after_big_m(method):
    from pyomo.gdp import Disjunction

    model = plane(lambda x, y: x * y - x, x=(0, 4), y=(0, 4), sense=pyo.maximize)
    x, y = model.x, model.y
    model.either = Disjunction(expr=[[x + y <= 4], [x**2 + y**2 <= 10, y <= 1]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert_optimal(solve(model, method=method), 2.25, sign=-1)
    relaxed = pyo.TransformationFactory("qpcuts.rlt").create_using(model)
    assert pyo.SolverFactory("highs").solve(relaxed).problem.upper_bound >= 2.25
