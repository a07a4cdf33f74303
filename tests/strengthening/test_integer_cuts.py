"""Cuts that rest on integrality, against every integer point."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import milp

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts.integer_rounding import rounding_cuts
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.gomory import FAMILY, with_gomory_cuts
from pyomo_qpcuts.strengthening.trials import PERSPECTIVE, SPLITS
from tests.lifting.support import BOXES, planted, transformed
from tests.strengthening.models import portfolio
from tests.strengthening.support import lp_value, scip_optimum


def test_rounding_gives_the_textbook_cut():
    row = Rows.of(np.array([[2.0, -1.0]]), upper=3.0)  # 2x − y <= 3 gives x − y <= 1.
    box, point = (np.zeros(2), np.full(2, np.inf)), np.array([1.5, 0.0])
    cut = rounding_cuts(row, box, np.array([True, False]), np.array([[0.5]]), point)
    assert [*cut.matrix.toarray()[0], *cut.upper] == pytest.approx([1, -1, 1])


@pytest.mark.parametrize("seed", range(20))
def test_any_weights_give_cuts_that_keep_every_point(seed):
    random, is_integer = np.random.default_rng(seed), np.arange(5) < 3
    lower = random.integers(-3, 2, 5).astype(float)
    box = lower, np.where(random.random(5) < 0.3 * ~is_integer, np.inf, lower + 2)
    matrix = np.round(3 * random.normal(size=(4, 5)), seed % 2)
    matrix[0, 3:] = 0.0
    middle = np.round(matrix @ (lower + 1), seed % 2)
    rows = Rows.of(matrix, middle - [1, 0, np.inf, 2], middle + np.array([2, 0, 1, np.inf]))
    point = lower + 2 * random.random(5)
    cuts = rounding_cuts(rows, box, is_integer, random.normal(size=(4, 4)), point)
    assert len(cuts)
    for cut, side in zip(cuts.matrix.toarray(), cuts.upper, strict=True):
        given = matrix, rows.lower, rows.upper
        most = milp(-cut, constraints=given, bounds=box, integrality=is_integer)
        assert -most.fun <= side + 1e-5


@pytest.mark.parametrize("box", BOXES)
def test_the_rounds_keep_every_integer_point_in_any_box(box):
    for seed in range(6):
        problem, points = planted(seed, box, whole=4)
        start = Relaxation(LiftedProblem(problem)).solved(Deadline())
        result = with_gomory_cuts(start, Budget(Deadline()))
        assert result.bound <= min(map(problem.objective_value, points))
        for rows, point in itertools.product(result.rows.values(), points):
            lifted = start.lifted.products.lift(point)
            assert (rows.violation(lifted) <= 1e-11 * abs(rows.matrix) @ np.abs(lifted)).all()


def test_strengthen_rounds_where_the_gap_comes_from_the_integers():
    model = pyo.ConcreteModel()
    model.trucks = pyo.Var(range(2), domain=pyo.NonNegativeIntegers, bounds=(0, 9))
    model.cargo, model.share = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0.5, 1))
    model.fits = pyo.Constraint(expr=model.cargo <= 7 * model.trucks[0] + 11 * model.trucks[1])
    model.needed = pyo.Constraint(expr=model.cargo * model.share >= 15)
    model.cost = pyo.Objective(expr=8 * model.trucks[0] + 12 * model.trucks[1] + model.share)
    relaxed, weakest = transformed(model, "strengthen"), lp_value(transformed(model, "mccormick"))
    lifting, optimum = qpcuts.Lifting(relaxed), scip_optimum(model)
    assert FAMILY in lifting.report(gains=False).rows
    assert 0.8 < (lifting.bound - weakest) / (optimum - weakest) <= 1 + 1e-6
    assert lp_value(relaxed) == pytest.approx(lifting.bound, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_split_row_keeps_the_best_point_of_every_choice_of_assets(seed):
    model, budget = portfolio(7, 2, seed), Budget(Deadline())
    problem = extract(model).problem
    start = PERSPECTIVE.apply(Relaxation(LiftedProblem(problem)), budget, None)
    result = SPLITS.apply(start, budget, None)
    assert start.bound * 1.001 < result.bound <= scip_optimum(model) * (1 + 1e-6)
    weights, held = np.flatnonzero(~problem.binary), np.flatnonzero(problem.binary)
    for pair in map(list, itertools.combinations(range(7), 2)):
        point = np.zeros(14)
        best = np.linalg.solve(problem.quadratic.toarray()[weights[pair]][:, weights[pair]], [1, 1])
        point[weights[pair]], point[held[pair]] = np.clip(best / best.sum(), 0, 1), 1
        assert (result.rows["splits"].violation(result.lifted.products.lift(point)) <= 0).all()
