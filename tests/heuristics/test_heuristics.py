"""Each heuristic reaches an optimum that is known from enumeration or from a formula."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.engines.hosts.sub_solve import sub_solve
from pyomo_qpcuts.heuristics import scheduler
from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.discrete import annealer
from pyomo_qpcuts.heuristics.discrete.annealer import Annealer
from pyomo_qpcuts.heuristics.discrete.integer_view import IntegerView
from pyomo_qpcuts.heuristics.discrete.permutation import PermutationSearch
from pyomo_qpcuts.heuristics.restriction import substituted
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.search.run import Run
from tests.heuristics import models
from tests.oracles import brute_force

BY_NAME = {kind.name: kind for kind in scheduler.HEURISTICS}


def best_value(name, problem, optimum, start=None, calls=12):
    run = Run(problem)
    if start is not None:
        assert run.incumbent.offer(start)
    heuristic = BY_NAME[name](Context(problem, run, sub_solve))
    assert heuristic.applies()
    for _ in range(calls):
        heuristic.search()
        if run.incumbent.value <= optimum + 1e-6 * abs(optimum):
            break
    return run.incumbent.value


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize(
    ("problem", "points"),
    [models.assignment(6, 0), models.ordering(7, 1), models.cardinality(24, 4, 2)],
)
def test_annealing_keeps_the_rows_and_finds_the_optimum(problem, points, has_table, monkeypatch):
    if not has_table:
        monkeypatch.setattr(annealer, "_LARGEST_TABLE", 0)
    random = np.random.default_rng(0)
    point, _ = Annealer(problem)(random.random(problem.size), random, 0.02, Deadline())
    assert problem.is_feasible(point)
    assert problem.objective_value(point) == models.least_value(problem, points)


@pytest.mark.parametrize("seed", range(3))
def test_annealing_takes_general_integers_and_quadratic_rows(seed):
    random = np.random.default_rng(seed)
    problem = Problem.of(
        np.full(4, -3),
        3,
        integer=True,
        quadratic=random.normal(size=(4, 4)),
        linear=random.normal(size=4),
        matrix=random.normal(size=(1, 4)),
        row_products=RowProducts.of([0] * 4, [0, 1, 2, 0], [0, 1, 3, 2], [1, 1, 1, -1]),
        row_upper=4.0,
    )
    point, _ = Annealer(problem)(np.zeros(4), random, 0.01, Deadline(), 2.0, annealer.FADING)
    assert problem.is_feasible(point)
    assert problem.objective_value(point) == pytest.approx(brute_force(problem))


def test_annealing_cuts_a_torus_along_its_planted_sides():
    side, random = 20, np.random.default_rng(0)
    nodes = np.arange(side * side).reshape(side, side)
    first = np.tile(nodes.ravel(), 2)
    second = np.append(np.roll(nodes, 1, 0), np.roll(nodes, 1, 1))
    planted = random.integers(2, size=side * side)
    weights = random.exponential(size=len(first)) * (2 * (planted[first] != planted[second]) - 1)
    graph = sp.csr_array((weights, (first, second)))
    graph = graph + graph.T
    problem = Problem.of(0 * planted, 1, integer=True, quadratic=graph, linear=-graph.sum(axis=1))
    optimum = -weights[weights > 0].sum()
    assert best_value("annealing", problem, optimum, calls=20) == pytest.approx(optimum)


def test_the_permutation_search_takes_an_assignment_and_nothing_else():
    problem, points = models.assignment(7, 3)
    point, _ = PermutationSearch.of(problem)(np.random.default_rng(0), 0.002, Deadline())
    assert problem.is_feasible(point)
    assert problem.objective_value(point) == models.least_value(problem, points)
    twice = sp.vstack([problem.matrix[:7]] * 2)
    assert PermutationSearch.of(models.binary(49, 0, twice, 1.0, 1.0)) is None


def test_a_defined_variable_leaves_its_bounds_behind():
    problem = Problem.of(
        [0, 0, -np.inf],
        [1, 1, 2.5],
        integer=[True, True, False],
        quadratic=[[0, 0, 1], [0, 0, 0], [0, 0, 1]],
        matrix=[[2, 3, -2]],
        row_lower=-1.0,
        row_upper=-1.0,
    )
    view = IntegerView.of(problem)
    for point in np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]):
        whole = view.expand(point)
        assert view.problem.is_feasible(point) == problem.is_feasible(whole) == (point.sum() < 2)
        assert view.problem.objective_value(point) == pytest.approx(problem.objective_value(whole))


def test_a_substitution_keeps_the_values_of_rows():
    problem, random = models.packing(3), np.random.default_rng(0)
    basis = sp.csr_array(random.normal(size=(7, 4)) * (random.random((7, 4)) < 0.5))
    origin, point = random.random(7), random.random(4)
    inner = substituted(problem, basis, origin, (np.zeros(4), np.ones(4)), np.zeros(4, bool))
    assert inner.row_values(point) - inner.row_lower == pytest.approx(
        problem.row_values(origin + basis @ point)
    )


@pytest.mark.parametrize("name", ["multistart", "basin_hopping"])
def test_nine_points_are_packed_on_a_grid(name):
    start = np.zeros(19) if name == "basin_hopping" else None
    assert best_value(name, models.packing(9), -0.25, start, 60) == pytest.approx(-0.25)


@pytest.mark.parametrize("name", ["multistart", "alternation", "discretisation"])
def test_pooling_is_solved(name):
    assert best_value(name, models.haverly(2), -800) == pytest.approx(-800)


@pytest.mark.parametrize(
    "name", ["tangents", "trust_region", "envelopes", "dive", "pump", "rens", "rins", "mutation"]
)
def test_pooling_with_fixed_charges_is_solved(name):
    problem = models.haverly(2, fixed_charge=30)
    start = problem.lower if BY_NAME[name].needs_point else None
    assert best_value(name, problem, -740, start) == pytest.approx(-740)
