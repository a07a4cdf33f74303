import itertools

import numpy as np
import pytest

from pyomo_qpcuts.engines.conic.search import solve_conic
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.sdp import admm
from pyomo_qpcuts.sdp.implied_equations import with_implied_equations
from pyomo_qpcuts.sdp.projection import Projection
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.heuristics import models
from tests.oracles import integer_points


@pytest.mark.parametrize("seed", range(20))
def test_the_equations_keep_every_point_of_random_rows(seed):
    random = np.random.default_rng(seed)
    rows = np.zeros((4, 6))
    for row in rows:
        row[random.choice(5, 3, replace=False)] = random.choice([-2, -1, 1, 1, 1, 0.5], 3)
    upper = np.where(np.arange(6) == seed % 6, 2, 1)
    sides = {"row_lower": random.integers(-2, 1, 4), "row_upper": random.integers(1, 3, 4)}
    problem = Problem.of(np.zeros(6), upper, integer=True, matrix=rows, **sides)
    assert np.array_equal(integer_points(with_implied_equations(problem)), integer_points(problem))


@pytest.mark.parametrize(
    ("model", "equations"),
    [(models.ordering(5, 0), 10), (models.clustering(5, 0), 20), (models.assignment(4, 0), 48)],
)
def test_orderings_clusterings_and_assignments_get_their_equations(model, equations):
    problem, points = model
    stronger = with_implied_equations(problem)
    assert stronger.row_count - problem.row_count == equations
    assert all(stronger.is_feasible(point) for point in points)


@pytest.mark.parametrize("rough_order", [admm.ROUGH_ORDER, 0])
@pytest.mark.parametrize("model", [models.ordering(7, 3), models.clustering(7, 4)])
def test_the_search_proves_the_enumerated_optimum(model, rough_order, monkeypatch):
    monkeypatch.setattr(admm, "ROUGH_ORDER", rough_order)
    problem, points = model
    outcome = solve_conic(problem, Run(problem))
    assert outcome.status is Status.OPTIMAL
    assert outcome.bound == outcome.objective == models.least_value(problem, points)


def test_a_rough_projection_is_near_the_exact_one():
    random = np.random.default_rng(0)
    matrix, plane = random.normal(size=(2, 30, 30))
    bases = None, np.linalg.qr(plane[:, :20])[0]
    for basis, scale in itertools.product(bases, (1.0, 1e-6)):
        exact, rough = (
            Projection(scale * (matrix + matrix.T), basis, way) for way in (False, True)
        )
        assert np.abs(rough.point - exact.point).max() < 1e-4 * scale
