import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts import rlt_separation
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from tests.lifting.support import Reference, assert_keeps, planted, solved, transformed


def relaxed_value(model):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return solved(model)


@pytest.mark.parametrize("seed", range(4))
def test_mccormick_equals_the_products_of_bounds(seed):
    problem, _ = planted(seed, ["unit", "negative"][seed // 2])
    value = relaxed_value(transformed(build_model(problem), "mccormick"))
    assert value == pytest.approx(Reference(problem).value(), rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"products": "all"}, {"max_terms": 0}])
@pytest.mark.parametrize("seed", range(4))
def test_rlt_equals_all_products_of_factors(seed, options):
    problem, _ = planted(seed, ["unit", "negative"][seed // 2], rows=3, equations=seed % 2)
    reference = Reference(problem)
    reference.multiply(reference.sides, reference.bounds + reference.sides)
    value = relaxed_value(transformed(build_model(problem), "rlt", **options))
    assert value == pytest.approx(reference.value(), rel=1e-6)


def test_past_the_size_limit_only_needed_rows_are_added():
    model = build_model(planted(0, rows=4, equations=0)[0])
    listed, separated = (
        qpcuts.Lifting(transformed(model, "rlt", max_terms=limit)).report().rows["rlt"]
        for limit in (None, 10)
    )
    assert 0 < separated < listed / 2


def test_a_missing_product_is_projected_as_in_the_paper():
    # (x0 + x1 + x2)·x0 = x0 with x0·x2 in [x0·l2, x0·u2] = [0.125·x0, 0.5·x0].
    quadratic = [[1, 1, 0], [0, 0, 0], [0, 0, 0]]
    problem = Problem.of(
        [0, 0, 0.125],
        [1, 1, 0.5],
        quadratic=quadratic,
        matrix=[[1, 1, 1]],
        row_lower=1,
        row_upper=1,
    )
    rows = Rlt("existing").initial_rows(LiftedProblem(problem))
    found = np.column_stack([rows.matrix.toarray(), rows.lower]).round(9).tolist()
    assert [0.875, 0, 0, -1, -1, 0] in found
    assert [-0.5, 0, 0, 1, 1, 0] in found


@pytest.mark.parametrize("seed", range(4))
def test_bounds_are_ordered_by_how_much_is_lifted(seed):
    problem, _ = planted(2 * seed, size=7, density=0.5, whole=0)
    model = build_model(problem)
    values = [
        solved(transformed(model, "mccormick")),
        solved(transformed(model, "rlt", products="existing")),
        solved(transformed(model, "rlt", products="existing", max_terms=0)),
        solved(transformed(model, "rlt", products="all")),
    ]
    assert (np.diff(values) >= -1e-6).all()
    assert values[2] > values[0] + 1e-3


def test_long_rows_are_separated_sparsely(monkeypatch):
    monkeypatch.setattr(rlt_separation, "LONG_ROW", 2)
    monkeypatch.setattr(rlt_separation, "BATCH_TERMS", 40)
    problem, points = planted(2, size=7, density=0.8, whole=0)
    model = transformed(build_model(problem), "rlt", products="existing", max_terms=0)
    assert_keeps(model, problem, points)
    listed = solved(transformed(build_model(problem), "rlt", products="existing"))
    assert solved(model) >= listed - 1e-6


def chain(size):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(size), bounds=(0, 1))
    model.objective = pyo.Objective(expr=-sum(x[i - 1] * x[i] for i in range(1, size)))
    model.simplex = pyo.Constraint(expr=sum(x.values()) == 1)
    return model


def test_a_sparse_model_with_a_long_row_stays_sparse():
    model = transformed(chain(2100), "rlt")
    assert qpcuts.Lifting(model).report().products == 2099
    assert sum(row.body.nargs() for row in model.qpcuts.rlt.rows.values()) < 10 * 2100
    with pytest.raises(qpcuts.ModelError, match="products='auto'"):
        transformed(chain(2100), "rlt", products="all")


def test_auto_lifts_within_each_connected_part_only():
    model = pyo.ConcreteModel()
    model.parts = pyo.Block([1, 2])
    for part in model.parts.values():
        part.x = pyo.Var(range(3), bounds=(0, 1))
        part.simplex = pyo.Constraint(expr=sum(part.x.values()) == 1)
    model.objective = pyo.Objective(expr=-sum(p.x[0] * p.x[1] for p in model.parts.values()))
    assert qpcuts.Lifting(transformed(model, "rlt")).report().products == 12
    assert qpcuts.Lifting(transformed(model, "rlt", products="existing")).report().products == 2


def test_a_product_that_cancels_a_big_m_keeps_the_switched_point():
    problem = Problem.of(
        [-2, 0], [3, 1], integer=[False, True], matrix=[[-2, -1e9]], row_upper=[-2.4]
    )
    lifted = LiftedProblem(problem).extended([0, 1], [1, 1])
    row = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    product = lifted.multiply(row, Rows.of(np.array([[0.0, 1.0]]), upper=1.0))
    assert np.isfinite(product.lower).all()
    assert product.violation(lifted.products.lift(np.array([1.0, 1.0]))) <= 0
