"""Exact solves and Algorithm 4 against enumeration."""

import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.engines.knapsack.solve import solve_knapsack
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.run import Run
from tests.knapsack.references import knapsack_problem
from tests.oracles import brute_force


def knapsack(seed, size=13):
    """Return a knapsack with profits of either sign and weights of any kind."""
    random = np.random.default_rng(seed)
    profits = random.uniform([0, -10, -50][seed % 3], 50, (size, size))
    profits = (np.round(profits) if seed % 2 else profits) * (random.random((size, size)) < 0.6)
    weights = random.uniform(-5 if seed % 4 == 0 else 1, 30, (1, size))
    weights = np.round(weights) if seed % 5 else weights
    room = random.uniform(0.1, 0.8) * weights.sum()
    return knapsack_problem(profits, weights, room)


@pytest.mark.parametrize("seed", range(30))
def test_the_upper_plane_search_is_exact(seed):
    problem = knapsack(seed)
    outcome, optimum = (
        solve_knapsack(problem, Run(problem, Limits(rel_gap=0))),
        brute_force(problem),
    )
    assert outcome.objective == pytest.approx(optimum)
    assert optimum - 1e-5 <= outcome.bound <= optimum + 1e-9


@pytest.mark.parametrize("method", ["sdp", "ipm"])
@pytest.mark.parametrize("seed", range(6))
def test_algorithm_4_brackets_the_optimum_in_every_round(seed, method):
    problem = knapsack(seed)
    model, optimum = build_model(problem), -brute_force(problem)
    result = qpcuts.knapsack_bounds(model, method=method, rounds=8)
    assert all(step.objective - 1e-9 <= optimum <= step.bound + 1e-9 for step in result.rounds)
    assert result.bound <= 1.1 * optimum
    point = np.array([result.solution[x] for x in model.x.values()])
    assert problem.is_feasible(point)
    assert -problem.objective_value(point) == pytest.approx(result.objective)
    assert model.x[1].value is None


def test_algorithm_4_refuses_other_models():
    with pytest.raises(qpcuts.ModelError, match="knapsack"):
        qpcuts.knapsack_bounds(qpcuts.generators.box_qp(4))
