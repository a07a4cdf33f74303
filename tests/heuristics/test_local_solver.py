import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.local.solver import LocalSolver, polish
from pyomo_qpcuts.heuristics.restriction import Restriction
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem, RowProducts


def violation(problem, point):
    values = problem.row_values(point)
    return np.maximum(problem.row_lower - values, values - problem.row_upper).max(initial=0)


def on_circles(count, copies=1, radius=1.0):
    """Minimise x + y on each of `count` circles, whose equations are written `copies` times."""
    rows = np.repeat(np.arange(count * copies), 2)
    columns = np.tile(np.arange(2 * count), copies)
    return Problem.of(
        np.full(2 * count, -np.inf),
        np.inf,
        linear=1.0,
        matrix=sp.csr_array((count * copies, 2 * count)),
        row_products=RowProducts.of(rows, columns, columns, np.ones(len(rows))),
        row_lower=radius**2,
        row_upper=radius**2,
    )


@pytest.mark.parametrize(
    ("count", "copies", "radius"), [(1, 1, 1.0), (2, 5, 1.0), (1000, 1, 1.0), (3, 1, 500.0)]
)
def test_reaches_the_minimum_on_circles(count, copies, radius):
    problem = on_circles(count, copies, radius)
    point = polish(problem, np.random.default_rng(0).normal(size=problem.size), Deadline())
    assert violation(problem, point) <= 1e-8
    assert problem.objective_value(point) == pytest.approx(-count * radius * np.sqrt(2), rel=1e-7)


def test_keeps_integers_and_lands_on_bounds():
    problem = Problem.of(
        [0, 0, 0],
        [5, 4, 10],
        integer=[True, False, False],
        linear=[0, -1, 1],
        matrix=[[0, 0, -1]],
        row_products=RowProducts.of([0], [0], [1], [0.25]),
        row_upper=0.0,
    )
    point = polish(problem, np.array([2.0, 1.0, 9.0]), Deadline())
    assert point[:2].tolist() == [2, 4]
    assert point[2] == pytest.approx(2, abs=1e-7)


def test_solves_a_problem_without_rows():
    problem = Problem.of([-np.inf, 0], [np.inf, 1], quadratic=np.diag([1, -1]), linear=[-6, 0])
    assert polish(problem, np.array([0.0, 0.5]), Deadline()) == pytest.approx([3, 1], abs=1e-6)


@pytest.mark.parametrize("seconds", [0, None])
def test_stays_within_the_bounds_when_it_cannot_succeed(seconds):
    infeasible = on_circles(1).with_bounds(np.full(2, 2.0), np.full(2, 3.0))
    point = polish(infeasible, np.zeros(2), Deadline(seconds))
    assert ((point >= 2) & (point <= 3)).all()


def test_survives_an_unbounded_problem():
    problem = Problem.of([0.0], np.inf, quadratic=[[-1.0]])
    assert 1 < polish(problem, np.ones(1), Deadline())[0] < np.inf


def test_a_restriction_has_the_values_of_its_problem():
    random = np.random.default_rng(1)
    problem = Problem.of(
        np.zeros(6),
        1.0,
        quadratic=random.normal(size=(6, 6)),
        linear=random.normal(size=6),
        matrix=random.normal(size=(3, 6)),
        row_products=RowProducts.of(*random.integers([[3], [6], [6]], size=(3, 20)), np.ones(20)),
        row_upper=1.0,
    )
    part = Restriction(problem, np.arange(6) % 2 == 0, random.random(6))
    point = random.random(3)
    whole = part.expand(point)
    assert part.problem.objective_value(point) == pytest.approx(problem.objective_value(whole))
    assert part.problem.row_values(point) - part.problem.row_upper == pytest.approx(
        problem.row_values(whole) - 1
    )


def test_follows_a_long_chain_of_rows():
    """The convex cam of the COPS collection, whose published optimum has an area of 4.28415."""
    model, count = pyo.ConcreteModel(), 100
    angle = 2 * np.pi / (5 * (count + 1))
    model.radius = pyo.Var(range(count), bounds=(1, 2))
    radii = [1, 1, *model.radius.values(), 2, model.radius[count - 1]]
    model.rows = pyo.ConstraintList()
    for before, here, after in zip(radii, radii[1:], radii[2:], strict=False):
        model.rows.add(2 * before * after * np.cos(angle) <= here * (before + after))
    for here, after in itertools.pairwise(radii[1:-1]):
        model.rows.add((-1.5 * angle, after - here, 1.5 * angle))
    model.area = pyo.Objective(expr=-np.pi * sum(model.radius.values()) / count)
    problem = extract(model).problem
    point = LocalSolver(problem).solve(np.random.default_rng(0).uniform(1, 2, count), Deadline())
    assert violation(problem, point) < 1e-8
    assert problem.objective_value(point) == pytest.approx(-4.28415, abs=1e-5)
