"""The searches that need one form of model take it, refuse others, and reach the optimum."""

import dataclasses
import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.engines.hosts.sub_solve import sub_solve
from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.discrete.choices import ChoiceSearch
from pyomo_qpcuts.heuristics.discrete.clusters import ClusterAnnealer
from pyomo_qpcuts.heuristics.mixed.all_on import AllOn
from pyomo_qpcuts.heuristics.value_lists import ValueLists
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.search.run import Run
from tests.heuristics import models
from tests.heuristics.test_heuristics import best_value
from tests.oracles import scip_optimum


def test_the_choice_search_takes_a_semi_assignment_and_nothing_else():
    problem = models.binary(24, 0, np.kron(np.ones(3), np.eye(8)), 1.0, 1.0)
    points = np.array([np.eye(3)[:, c].ravel() for c in itertools.product(range(3), repeat=8)])
    point, _ = ChoiceSearch.of(problem)(np.random.default_rng(0), 0.002, Deadline())
    assert problem.is_feasible(point)
    assert problem.objective_value(point) == models.least_value(problem, points)
    assert ChoiceSearch.of(models.assignment(4, 0)[0]) is None
    assert ChoiceSearch.of(models.cardinality(8, 2, 0)[0]) is None


@pytest.mark.parametrize("together", [0, 1])
def test_clusters_are_found_in_any_order_of_the_variables_and_under_a_further_row(together):
    random = np.random.default_rng(together)
    problem, points = models.clustering(8, 1, together)
    order = random.permutation(problem.size)
    problem, points = (
        dataclasses.replace(problem, matrix=problem.matrix[:, order]),
        points[:, order],
    )
    weights, product = (
        random.integers(1, 9, (1, problem.size)),
        RowProducts.of([0], [0], [1], [9.0]),
    )
    problem = problem.with_rows(sp.csr_array(1.0 * weights), [40.0], [90.0], product)
    points = points[[problem.is_feasible(point) for point in points]]
    search = ClusterAnnealer.of(problem)
    found = [search(random.random(problem.size), random, 0.01, Deadline())[0] for _ in range(4)]
    assert all(problem.is_feasible(point) for point in found)
    assert min(map(problem.objective_value, found)) == models.least_value(problem, points)


def test_an_ordering_or_a_clustering_with_a_row_missing_is_no_clustering():
    problem, _ = models.clustering(6, 0)
    assert ClusterAnnealer.of(problem.only_rows(np.arange(problem.row_count) > 0)) is None
    assert ClusterAnnealer.of(models.ordering(6, 0)[0]) is None


def test_a_listed_value_moves_to_its_neighbours():
    problem = models.listed_sections()
    point = np.array([0.5, 0, 0, 0, 0.5, 0, 0, 0, 0, 0, 0, 1, 4.5, 13])
    sharp = ValueLists(problem).sharpened(point)
    assert sharp == pytest.approx([0, 0, 0.25, 0.75, 0, 0, *point[6:]])
    assert not ValueLists(models.assignment(4, 0)[0])


def test_a_dive_picks_from_the_lists():
    assert best_value("dive", models.listed_sections(), 10.0) == pytest.approx(10.0)


def test_a_restoration_finds_a_blending_schedule():
    problem = models.blending()
    optimum = scip_optimum(problem)
    assert optimum - 1e-5 <= best_value("restoration", problem, np.inf, calls=1) <= -1.0


def test_a_plunge_finds_a_point():
    assert best_value("plunge", models.listed_sections(), 26.0, calls=1) <= 26.0


def test_all_on_opens_every_pool():
    assert best_value("all_on", models.haverly(3, fixed_charge=50), 150.0, calls=1) <= 150.0


def test_exchanges_reach_the_best_pair_of_assets():
    size, random = 8, np.random.default_rng(0)
    factors, eye, ones = random.normal(size=(size, size)), np.eye(size), np.ones((1, size))
    covariance = factors @ factors.T
    problem = Problem.of(
        np.zeros(2 * size),
        1,
        integer=np.arange(2 * size) >= size,
        quadratic=np.pad(covariance, (0, size)),
        matrix=np.block([[ones, 0 * ones], [0 * ones, ones], [eye, -eye]]),
        row_lower=[1, 2] + [-np.inf] * size,
        row_upper=[1, 2] + [0] * size,
    )
    shares = np.linspace(0, 1, 2001)[:, None]
    mixes = np.vstack([shares * i + (1 - shares) * j for i, j in itertools.combinations(eye, 2)])
    optimum = (mixes @ covariance * mixes).sum(axis=1).min()
    start = np.append(eye[0], eye[0] + eye[1])
    assert problem.objective_value(start) > 2 * optimum
    assert best_value("exchange", problem, optimum, start, 80) == pytest.approx(optimum, rel=1e-4)


def test_the_choice_search_colours_a_graph_with_thousands_of_choices():
    random, nodes = np.random.default_rng(0), 700
    hidden, (first, second) = random.integers(3, size=nodes), random.integers(nodes, size=(2, 1500))
    edges = sp.csr_array((1.0 * (hidden[first] != hidden[second]), (first, second)), (nodes,) * 2)
    problem = Problem.of(
        np.zeros(3 * nodes),
        1,
        integer=True,
        quadratic=sp.kron(edges, np.eye(3)),
        matrix=sp.kron(sp.eye_array(nodes), np.ones((1, 3))),
        row_lower=1,
        row_upper=1,
    )
    point, _ = ChoiceSearch.of(problem)(random, 0.3, Deadline())
    assert problem.is_feasible(point)
    assert problem.objective_value(point) == 0


def test_all_on_gives_a_point_among_open_slacks_and_switches_the_idle_off():
    """A classifier counts the samples that need their slack."""
    random, count = np.random.default_rng(0), 60
    samples = random.normal(size=(count, 2))
    labels = np.sign(samples[:, 0]) * np.where(np.arange(count) < 3, -1, 1)
    every, eye = np.arange(count), np.eye(count)
    problem = Problem.of(
        np.append(np.zeros(2 * count), [-np.inf] * 2),
        np.append(np.ones(count), np.full(count + 2, np.inf)),
        integer=np.arange(2 * count + 2) < count,
        linear=1.0 * (np.arange(2 * count + 2) < count),
        matrix=np.block([[0 * eye, eye, labels[:, None] * samples], [0 * eye, eye, 0 * samples]]),
        row_products=RowProducts.of(count + every, every, count + every, -np.ones(count)),
        row_lower=np.repeat([1.0, 0.0], count),
        row_upper=np.repeat([np.inf, 0.0], count),
    )
    run = Run(problem)
    AllOn(Context(problem, run, sub_solve)).search()
    assert problem.is_feasible(run.incumbent.point)
    assert run.incumbent.value == np.count_nonzero(run.incumbent.point[count : 2 * count]) < count
