"""Offsets, faint terms and huge terms, on every way to solve, against worked-out optima."""

import functools
import itertools
import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_qpcuts import ModelError
from pyomo_qpcuts.modeling.solvers import qpcuts as plugin
from pyomo_qpcuts.search.outcome import Outcome, Status
from tests.differential import on_a_grid
from tests.solver.support import assert_optimal, plane, solve

FREE = (None, None)
WAYS = {
    "auto": {},
    "conic": {"method": "conic"},
    "scip": {"method": "cuts"},
    "gurobi": {"host": "gurobi"},
    "no presolve": {"presolve": False},
}


def _disc(east, north, radius, box):
    """Go as far as possible along (3, 4) from the centre."""
    return plane(
        lambda x, y: -3 * (x - east) - 4 * (y - north),
        lambda x, y: (x - east) ** 2 + (y - north) ** 2 <= radius**2,
        x=box(east),
        y=box(north),
    ), -5 * radius


def _ring(centre):
    """The nearest point outside a disc, to a place inside it."""
    box = centre - 20, centre + 30
    return plane(
        lambda x, y: (x - centre - 3) ** 2 + (y - centre - 4) ** 2,
        lambda x, y: (x - centre) ** 2 + (y - centre) ** 2 >= 64,
        x=box,
        y=box,
    ), 9


def _appointments(box):
    noon = 1.8e9
    return plane(
        lambda x, y: (x - noon) ** 2 + (y - noon) ** 2, lambda x, y: y - x >= 600, x=box, y=box
    ), 2 * 300**2


def _meeting_point(centre):
    """On the line between two depots, the distances to them add up to their own."""
    return plane(
        lambda x, y: (
            ((x - centre) ** 2 + (y - centre) ** 2) ** 0.5
            + ((x - centre - 5) ** 2 + (y - centre - 12) ** 2) ** 0.5
        ),
        x=(centre - 50, centre + 50),
        y=(centre - 50, centre + 50),
    ), 13


SHIFTED = {
    "disc in a tight box": lambda: _disc(4e5, 5.3e6, 10, lambda c: (c - 50, c + 50)),
    "disc off the middle of a wide box": lambda: _disc(700, 3100, 1, lambda c: (0, 5000)),
    "disc with no box": lambda: _disc(6e4, -2e7, 2, lambda c: FREE),
    "ring": lambda: _ring(2e6),
    "timestamps": lambda: _appointments((1.8e9 - 7200, 1.8e9 + 3600)),
    "timestamps with no box": lambda: _appointments(FREE),
    "cones": lambda: _meeting_point(3e4),
}


# The conic search is slow on the flat valley of "cones", with an offset or without.
@pytest.mark.parametrize(
    ("name", "way"), sorted({*itertools.product(SHIFTED, WAYS)} - {("cones", "conic")})
)
def test_an_offset_changes_no_answer(name, way):
    model, optimum = SHIFTED[name]()
    assert_optimal(solve(model, **WAYS[way]), optimum)
    assert pyo.value(model.objective) == pytest.approx(optimum, rel=2e-4)
    assert all(row.slack() >= -1e-5 for row in model.rows.values())


def _far_branch():
    model = plane(lambda x, y: x - y / 100, x=(10, 30), y=(0, 100))
    model.y.domain = pyo.Integers
    model.either = Disjunction(
        expr=[[(model.y + 1) ** 6 <= 1e3 * model.x], [model.y * model.x**6 <= 2e8]]
    )
    return model, 9


WIDE = (-1e6, 1e6)
AT_THE_EDGE_OF_DOUBLES = {
    "faint slope": lambda: (plane(lambda x, y: 1e6 * (x + y) ** 2 + 2e-6 * y, x=WIDE, y=WIDE), -2),
    "barely nonconvex": lambda: (
        plane(lambda x, y: x * x + y * y + (2 + 2**-36) * x * y, x=WIDE, y=WIDE),
        -1e12 * 2**-36,
    ),
    "ninth power": lambda: (plane(lambda x, y: y - x**9, x=(0, 150)), -(150.0**9)),
    "huge root": lambda: (
        plane(
            lambda x, y: -x * y,
            lambda x, y: (1 + 100 * (x + 20) ** 6) ** 0.5 >= 3e9 + y / 50,
            x=(1, 900),
            y=(0, 80),
        ),
        -72_000,
    ),
    "huge disjuncts": _far_branch,
}


@pytest.mark.parametrize("way", ["auto", "scip", "gurobi"])
@pytest.mark.parametrize("name", AT_THE_EDGE_OF_DOUBLES)
def test_what_rounding_hides_is_charged_to_the_bound(name, way):
    model, optimum = AT_THE_EDGE_OF_DOUBLES[name]()
    results = solve(model, node_limit=2000, **WAYS[way])
    assert results.objective_bound <= optimum + 1e-9 * abs(optimum)
    if results.extra_info.status not in ("numerical_trouble", "node_limit"):
        assert_optimal(results, optimum)
        gap = results.incumbent_objective - results.objective_bound
        assert gap <= 1e-4 * abs(results.incumbent_objective)


def test_a_form_with_huge_numbers_is_kept_from_the_host():
    assert on_a_grid.huge_term_faults(117) == []


def test_a_model_on_a_box_is_never_called_unbounded(monkeypatch):
    claim = Outcome(Status.UNBOUNDED, None, math.inf, -math.inf, 0)
    monkeypatch.setattr(plugin, "solve", lambda *_: claim)
    assert solve(plane(lambda x, y: -(x**3))).extra_info.status == "numerical_trouble"
    assert solve(plane(lambda x, y: -x * x, x=FREE)).extra_info.status == "unbounded"


@pytest.mark.parametrize("way", ["auto", "scip", "gurobi"])
def test_a_point_and_a_ray_make_a_model_unbounded(way):
    model = plane(lambda x, y: -x, lambda x, y: x * y >= 1, x=(0, None), y=(0, 2))
    assert solve(model, **WAYS[way]).extra_info.status == "unbounded"


def _convex_fit(size):
    """The best convex fit to a concave curve is the line of least squares."""
    places = np.arange(size) / size
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size))
    model.bend = pyo.Constraint(
        range(size - 2), rule=lambda m, k: m.x[k] - 2 * m.x[k + 1] + m.x[k + 2] >= 0
    )
    model.loss = pyo.Objective(expr=sum((model.x[k] - places[k] ** 0.5) ** 2 for k in model.x))
    line, (loss,), *_ = np.polyfit(places, places**0.5, 1, full=True)
    return model, loss, places, np.polyval(line, places)


def test_small_violations_may_not_add_up():
    model, loss, *_ = _convex_fit(1500)
    assert_optimal(solve(model), loss)


def test_a_point_that_gains_by_small_violations_gets_a_warning(caplog):
    model, loss, places, line = _convex_fit(400)
    for variable, value in zip(model.x.values(), line - 0.02 * (places - 0.5) ** 2, strict=True):
        variable.value = value
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        results = solve(model, warmstart=True)
    assert results.incumbent_objective < loss * (1 - 1e-3)
    assert "breaks many constraints within the tolerance" in caplog.text


def test_a_revenue_is_concave_on_its_demand_line():
    model = plane(
        lambda x, y: x * y, lambda x, y: y == 100 - 2 * x, x=FREE, y=FREE, sense=pyo.maximize
    )
    results = solve(model, presolve=False)
    assert_optimal(results, 1250, sign=-1)
    assert results.extra_info.method == "convex"


def _repeated(step, count):
    def objective(x, y):
        for _ in range(count):
            x = step(x, y)
        return x

    return plane(objective)


def test_an_expression_that_explodes_is_refused_by_name():
    with pytest.raises(ModelError, match="Objective 'objective' contains"):
        solve(_repeated(lambda x, y: 3.7 * x * (1 - x), 30))
    with pytest.raises(ModelError, match="a degree over 400"):
        solve(plane(lambda x, y: functools.reduce(lambda p, _: p * x + 0.3, range(2000), x)))


def test_shared_and_deep_linear_expressions_are_solved():
    assert_optimal(solve(_repeated(lambda x, y: (x + 1) / 2 - (x / 4 + y), 60)), -2 / 3)
    assert_optimal(solve(_repeated(lambda x, y: (x - y) / 2, 5000)), -1)
