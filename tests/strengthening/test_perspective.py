"""`qpcuts.perspective`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.extraction import extract
from tests.lifting.support import (
    assert_holds_at_present_values,
    objective,
    solved,
    transformed,
)
from tests.solver.support import plane, solve
from tests.strengthening.models import blending, cascade, facilities, portfolio, smoothing
from tests.strengthening.support import lp_value, scip_optimum


def conic_bound():
    """Return SciPy's minimum of Σ cost·share²/open + rent·open, for `open` in (0, 1]."""
    linear = extract(facilities(hidden=True)).problem
    costs = dict(zip(linear.variable_names, linear.linear, strict=True))
    cost = np.array([[costs[f"square[{i},{j}]"] for j in range(8)] for i in range(4)])
    rent = np.array([costs[f"open[{i}]"] for i in range(4)])

    def parts(point):  # Each share is measured in its site's `open`, which keeps this smooth.
        return point[:4], point[4:].reshape(4, 8)

    def value(point):
        opened, use = parts(point)
        return opened @ (rent + (cost * use**2).sum(axis=1))

    served = {"type": "eq", "fun": lambda point: np.matmul(*parts(point)) - 1}
    return minimize(
        value, np.full(36, 0.5), bounds=[(0, 1)] * 36, constraints=served, tol=1e-11
    ).fun


@pytest.mark.parametrize("hidden", [False, True])
def test_the_lp_has_the_bound_of_the_cones_written_by_hand(hidden):
    relaxed = transformed(facilities(hidden=hidden), "perspective")
    conic = conic_bound()
    assert lp_value(relaxed) == pytest.approx(conic, rel=1e-5)
    assert qpcuts.Lifting(relaxed).bound == pytest.approx(conic, rel=1e-5)
    assert lp_value(transformed(facilities(hidden=hidden), "mccormick")) < 0.5 * conic


def test_a_dense_objective_gives_up_its_diagonal():
    value = lp_value(transformed(portfolio(), "perspective"))
    assert 1.5 * scip_optimum(portfolio(), relax=True) < value <= scip_optimum(portfolio())


@pytest.mark.parametrize("build", [facilities, portfolio, lambda: cascade(0)])
def test_the_conic_form_has_the_models_own_optimum(build, caplog):
    exact = transformed(build(), "perspective", form="conic")
    optimum = scip_optimum(build())
    assert scip_optimum(exact) == pytest.approx(optimum, rel=1e-5)
    assert solve(exact).incumbent_objective == pytest.approx(optimum, rel=2e-4)
    assert "only a relaxation" not in caplog.text
    qpcuts.Lifting(exact).revert()
    assert objective(exact).parent_block() is exact


def test_the_conic_form_has_the_conic_bound():
    exact = transformed(facilities(), "perspective", form="conic")
    conic = conic_bound()
    assert scip_optimum(exact, relax=True) == pytest.approx(conic, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_every_choice_of_assets_stays_feasible(seed):
    relaxed, random = transformed(portfolio(seed=seed), "perspective"), np.random.default_rng(seed)
    for _ in range(5):
        weights = np.zeros(10)
        weights[random.choice(10, 3)] = random.random(3)
        for i, weight in enumerate(weights / weights.sum()):
            relaxed.weight[i].value, relaxed.held[i].value = weight, int(weight > 0)
        linear, values = assert_holds_at_present_values(relaxed)
        assert linear.objective_value(values) == pytest.approx(pyo.value(relaxed.risk))


def test_free_variables_leave_the_lp_bounded():
    free = {"x": (None, None), "y": (None, None)}
    model = plane(lambda x, y: (x - 2 * y) ** 2 + (y - 1) ** 2, lambda x, y: x + y == 7, **free)
    relaxed = transformed(model, "perspective")
    assert solved(relaxed) == pytest.approx(1.6, rel=1e-5)
    assert qpcuts.Lifting(relaxed).bound == pytest.approx(1.6, rel=1e-5)


@pytest.mark.parametrize("size", [60, 800])
def test_a_convex_objective_on_free_variables_has_its_optimum_as_a_bound(size):
    model, optimum = smoothing(size)
    relaxed = transformed(model, "perspective")
    assert optimum * (1 - 1e-4) <= qpcuts.Lifting(relaxed).bound <= optimum
    assert solved(relaxed) == pytest.approx(optimum, rel=1e-4)


def test_an_objective_that_stays_whole_keeps_every_point():
    model, _ = smoothing(520, lower=0)
    relaxed, random = transformed(model, "perspective"), np.random.default_rng(0)
    best = solve(model).incumbent_objective
    assert best * (1 - 2e-4) <= qpcuts.Lifting(relaxed).bound <= best
    for values in (random.uniform(0, 3, 520), np.zeros(520)):
        relaxed.x.set_values(dict(enumerate(values)))
        linear, point = assert_holds_at_present_values(relaxed)
        assert linear.objective_value(point) == pytest.approx(pyo.value(relaxed.cost))


def test_a_rotated_cone_that_is_written_as_a_plain_one_is_read():
    model = facilities(hidden=True)
    model.cone.deactivate()
    model.sum, model.difference = (pyo.Var(model.share.index_set()) for _ in range(2))
    model.plain = pyo.ConstraintList()
    for (i, j), share in model.share.items():
        model.sum[i, j].setlb(0)
        model.plain.add(model.sum[i, j] == model.square[i, j] + model.open[i])
        model.plain.add(model.difference[i, j] == model.square[i, j] - model.open[i])
        model.plain.add(4 * share**2 + model.difference[i, j] ** 2 <= model.sum[i, j] ** 2)
    relaxed = transformed(model, "perspective")
    assert qpcuts.Lifting(relaxed).bound == pytest.approx(conic_bound(), rel=1e-5)
    assert lp_value(relaxed) == pytest.approx(conic_bound(), rel=1e-5)


def test_the_convex_side_of_an_equation_is_read():
    model = plane(lambda x, y: y, lambda x, y: y == (x - 0.3) ** 2 + 2, x=(-1, 1), y=(None, None))
    assert solved(transformed(model, "perspective")) == pytest.approx(2, rel=1e-6)


def test_a_model_without_cones_is_told_so(caplog):
    report = qpcuts.Lifting(transformed(blending(), "perspective")).report()
    assert list(report.rows) == ["mccormick"]
    assert "'perspective' adds nothing" in caplog.text


@pytest.mark.parametrize("hidden", [False, True])
def test_the_solver_has_this_bound_and_a_point_before_a_host_starts(hidden):
    model = facilities(12, 100, hidden=hidden)
    no_search = {"limits/solutions": 0}
    results = solve(model, host_options=no_search)
    bound = qpcuts.Lifting(transformed(model, "perspective")).bound
    assert results.objective_bound == pytest.approx(bound, rel=1e-4)
    assert bound <= results.incumbent_objective <= 1.05 * bound
