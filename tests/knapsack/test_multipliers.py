"""The first-order method against HiGHS on the same linear program."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_qpcuts import generators
from pyomo_qpcuts.engines.knapsack.multipliers import Iterate
from pyomo_qpcuts.engines.knapsack.upper_plane import conditional_bounds
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack


def relaxation_value(knapsack):
    """Solve the relaxation in z and the upper triangle of Z."""
    size = knapsack.size
    i, j = np.triu_indices(size, 1)
    eye, pairs = np.eye(size), sp.eye_array(len(i))
    first, second = sp.csr_array(eye[i]), sp.csr_array(eye[j])
    rows = [[-first, pairs], [-second, pairs], [first + second, -pairs]]
    sides = [np.zeros(2 * len(i)), np.ones(len(i))]
    for usage, side in zip(*knapsack.limits, strict=True):
        own, others = np.diag(usage - side), eye[:, i] * usage[j] + eye[:, j] * usage[i]
        rows += [[own, others], [usage - own, -others]]
        sides += [np.zeros(size), np.full(size, side)]
    cost = -np.r_[knapsack.profits, knapsack.pair_profits[i, j]]
    matrix = sp.block_array([[sp.csr_array(block) for block in row] for row in rows])
    return -linprog(cost, matrix, np.concatenate(sides), bounds=(0, 1)).fun


def first_order_bound(knapsack, rounds):
    iterate = Iterate.start(knapsack)
    for _ in range(rounds):
        iterate = iterate.improved(knapsack, 200)
    return conditional_bounds(knapsack, iterate).max(axis=0).min(), iterate


def generated(size):
    return QuadraticKnapsack.of(extract(generators.knapsack(size, 0.5, seed=size)).problem)


@pytest.mark.parametrize("size", [20, 31, 32, 33, 65])
def test_the_values_reach_the_optimum_of_the_relaxation(size):
    knapsack = generated(size)
    bound, iterate = first_order_bound(knapsack, 100)
    pair_profits = knapsack.pair_profits[np.triu_indices(size, 1)]
    value = knapsack.profits @ iterate.values + pair_profits @ iterate.pairs[0]
    assert value == pytest.approx(relaxation_value(knapsack), rel=1e-3)
    assert bound <= 1.001 * value


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_profits_may_lie_outside_single_precision(scale):
    knapsack = generated(33)
    scaled = dataclasses.replace(
        knapsack, profits=scale * knapsack.profits, pair_profits=scale * knapsack.pair_profits
    )
    assert first_order_bound(scaled, 3)[0] / scale == pytest.approx(
        first_order_bound(knapsack, 3)[0]
    )


def test_a_restricted_iterate_keeps_the_pairs_of_its_items():
    _, iterate = first_order_bound(generated(33), 1)
    free = np.random.default_rng(0).random(33) < 0.6
    i, j = np.triu_indices(33, 1)
    assert np.array_equal(iterate.restricted(free).pairs, iterate.pairs[:, free[i] & free[j]])
