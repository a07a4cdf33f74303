"""Every family of cover cuts against all feasible points of small knapsacks."""

import itertools

import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts.knapsack.family import KINDS, KnapsackCovers
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from tests.knapsack.references import knapsack_problem
from tests.lifting.support import assert_keeps, solved, transformed
from tests.oracles import brute_force, integer_points


def knapsacks(seed, size=8):
    """Return one or two rows, with negative and fractional weights and some products missing."""
    random = np.random.default_rng(seed)
    weights = random.integers(1, 30, (1 + seed % 2, size)) / (1 if seed % 3 else 7)
    weights *= np.where(random.random(weights.shape) < (0.25 if seed % 4 else 0), -1, 1)
    room = np.minimum(weights, 0).sum(axis=1) + random.uniform(0.3, 0.6) * np.abs(weights).sum(
        axis=1
    )
    profits = random.integers(1, 50, (size, size)) * (random.random((size, size)) < 0.7)
    return knapsack_problem(profits, weights, room)


def cuts_at(lifted, kind, exact, point):
    separators = KnapsackCovers([kind], exact).separators(lifted)
    return Rows.stack([item.separate(point, Deadline()) for item in separators], lifted.width)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("exact", [False, True])
def test_no_cut_removes_a_feasible_point(kind, exact):
    violated = 0
    for seed in range(4 if exact else 24):
        lifted, random = LiftedProblem(knapsacks(seed)), np.random.default_rng(seed)
        feasible = np.array([lifted.products.lift(x) for x in integer_points(lifted.problem)])
        corners = (random.random((3, lifted.size)) < 0.7) * 1.0
        point = random.dirichlet([1] * 3) @ [lifted.products.lift(x) for x in corners]
        cuts = cuts_at(lifted, kind, exact, point)
        assert (feasible @ cuts.matrix.T <= cuts.upper + 1e-9).all()
        violated += (cuts.violation(point) > 1e-6).sum()
    assert violated > 0


@pytest.mark.parametrize("seed", range(0, 48, 4))
def test_exact_separation_finds_the_most_violated_cover(seed):
    lifted = LiftedProblem(knapsacks(seed))
    weights, room = lifted.problem.matrix.toarray()[0], lifted.problem.row_upper[0]
    values = np.random.default_rng(seed).random(lifted.size) ** 0.4
    sets = np.array(list(itertools.product([0, 1], repeat=lifted.size)))
    most = 1 - (sets[sets @ weights > room] @ (1 - values)).min()
    point = lifted.products.lift(values)
    found = cuts_at(lifted, "ci", True, point).violation(point).max(initial=0.0)
    assert found == pytest.approx(max(most, 0.0), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_transformation_is_an_exact_milp(seed):
    problem = knapsacks(seed)
    model = transformed(build_model(problem), "knapsack", families=list(KINDS))
    assert_keeps(model, problem, integer_points(problem)[::4])
    assert solved(model) == pytest.approx(-brute_force(problem))


def test_covers_strengthen_rlt():
    model = build_model(knapsacks(4, 12))
    plain, cut = (qpcuts.CutLoop(model, name).run().bound for name in ("rlt", "knapsack"))
    assert cut < plain - 1


def test_an_unknown_family_is_named():
    with pytest.raises(ValueError, match="unknown family 'sils'"):
        transformed(build_model(knapsacks(0)), "knapsack", families="sci,sils")
