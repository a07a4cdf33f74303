"""Duals and reduced costs. Each value is worked out by hand."""

import logging
import pickle

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction

from tests.solver.support import plane, saddle, solve

FREE, POSITIVE = (None, None), (0, None)


def priced(model, **options):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = solve(model, **options)
    results.solution_loader.load_solution()
    return [model.dual.get(row) for row in model.rows.values()]


def near(values):
    return pytest.approx(values, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("way", [{}, {"method": "cuts"}, {"host": "gurobi"}, {"method": "conic"}])
@pytest.mark.parametrize("curved", [False, True])
def test_a_large_penalty_hides_no_error(curved, way):
    model = plane(None, x=(0, 150), y=(0, 500))
    model.lost = pyo.Var(bounds=POSITIVE)
    model.cost = pyo.Objective(
        expr=20 * model.x + 31 * model.y + curved / 100 * model.y**2 + 1e8 * model.lost
    )
    model.rows.add(model.x + model.y + model.lost == 250)
    price = 33 if curved else 31
    assert priced(model, **way) == near([price])
    assert [model.rc[v] for v in (model.x, model.y, model.lost)] == near(
        [20 - price, 0, 1e8 - price]
    )


def test_a_slack_row_far_from_zero_has_no_price():
    model = plane(
        lambda x, y: (x - 3e6) ** 2 + (y + 1e6) ** 2, lambda x, y: x + y <= 2e6 + 1, x=FREE, y=FREE
    )
    assert priced(model) == [0]


def test_a_nonconvex_optimum_has_prices():
    assert priced(saddle()) == near([0.5])


def test_a_solution_loader_still_pickles():
    loader = pickle.loads(pickle.dumps(solve(saddle()).solution_loader))
    assert list(loader.get_vars().values()) == pytest.approx([0.5, 0.5], abs=1e-2)


def test_integers_are_fixed():
    model = plane(lambda x, y: x * x + 3 * y, lambda x, y: x + y >= 4.2, x=(0, 9), y=(0, 9))
    model.y.domain = pyo.Integers
    assert priced(model) == near([2.4])


@pytest.mark.parametrize(
    ("row", "price"),
    [
        (lambda x, y: 8 / x <= 4, -0.5),
        (lambda x, y: x**3 >= 8, 1 / 12),
        (lambda x, y: x**0.5 >= 1.5, 3),
        (lambda x, y: abs(2 * x - 7) <= 3, -0.5),
        (lambda x, y: abs(2 * x - 1.5) >= 3, 0.5),
    ],
)
def test_a_reformulated_row_has_the_price_of_its_own_side(row, price):
    assert priced(plane(lambda x, y: x + y, row, x=(1, 5))) == near([price])


def test_the_bound_of_a_term_takes_no_share_of_a_reduced_cost():
    model = plane(lambda x, y: y - x**3 - 1 / (1 + y), x=(0, 2))
    priced(model)
    assert [model.rc[model.x], model.rc[model.y]] == near([-12, 2])


def test_only_the_chosen_disjunct_has_prices():
    model = plane(lambda x, y: (x - 4) ** 2, x=(0, 10))
    model.either = Disjunction(expr=[[model.x <= 1], [model.x >= 6]])
    priced(model)
    assert [model.dual[case.constraint[1]] for case in model.either.disjuncts] == near([0, 4])


def test_rows_that_only_touch_get_a_warning_and_no_prices(caplog):
    model = plane(
        lambda x, y: x, lambda x, y: x * x + y * y <= 1, lambda x, y: y >= 1, x=FREE, y=FREE
    )
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        assert priced(model, abs_gap=1e-2) == [None, None]
    assert "There are no duals" in caplog.text


def test_a_kink_in_the_optimal_value_gets_a_warning(caplog):
    model = plane(lambda x, y: 2 * x + 5 * y, lambda x, y: x + y >= 1)
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        assert 2 <= priced(model)[0] <= 5
        assert "not unique, at 'rows[1]'" in caplog.text
        caplog.clear()
        assert priced(plane(lambda x, y: 2 * x + 5 * y, lambda x, y: x + y >= 1.5)) == near([5])
        assert not caplog.text


def test_a_point_that_is_not_proved_has_no_prices(caplog):
    with caplog.at_level(logging.WARNING, "pyomo_qpcuts"):
        assert priced(saddle(), time_limit=0) == [None]
    assert "'dual' stays empty" in caplog.text


def test_a_kernel_model_loads_its_solution_later():
    model = pmo.block()
    model.x = pmo.variable(lb=0, ub=3)
    model.row = pmo.constraint(model.x >= 2)
    model.cost = pmo.objective(model.x**2)
    model.dual, model.rc = (pmo.suffix(direction=pmo.suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory("qpcuts").solve(model, load_solutions=False)
    assert model.x.value is None
    model.load_solution(results.solution(0))
    assert [model.x.value, model.dual[model.row], model.rc[model.x]] == pytest.approx([2, 4, 0])
