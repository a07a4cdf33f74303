"""Branching on a whole choice, and lazy rows, against enumeration."""

import itertools

import numpy as np
import pytest

from pyomo_qpcuts.engines.conic import branching, expander
from pyomo_qpcuts.engines.conic.search import solve_conic
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.sdp import relaxation
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run

JOBS, MACHINES = 5, 4
POINTS = np.array([np.concatenate(rows) for rows in itertools.product(np.eye(4), repeat=JOBS)])


def jobs_on_machines(seed, limits):
    random, size = np.random.default_rng(seed), JOBS * MACHINES
    loads = random.integers(0, 9, (limits, size))
    capacities = loads @ POINTS[random.integers(len(POINTS))] + random.integers(3, 15, limits)
    problem = Problem.of(
        np.zeros(size),
        np.ones(size),
        integer=True,
        quadratic=random.integers(-20, 21, (size, size)),
        matrix=np.vstack([np.kron(np.eye(JOBS), np.ones(MACHINES)), loads]),
        row_lower=np.append(np.ones(JOBS), np.full(limits, -np.inf)),
        row_upper=np.append(np.ones(JOBS), capacities),
    )
    feasible = POINTS[(capacities >= POINTS @ loads.T).all(axis=1)]
    return problem, min(map(problem.objective_value, feasible))


@pytest.mark.parametrize("seed", range(8))
def test_the_children_of_a_choice_hold_each_of_its_points_once(seed):
    random, members = np.random.default_rng(seed), np.arange(MACHINES)
    point = random.dirichlet(np.full(MACHINES, 0.7), JOBS).ravel()
    boxes = branching._split_choice(members, point, (0 * point, 0 * point + 1))
    assert len(boxes) > 1
    assert (sum((upper >= POINTS).all(axis=1) for _, upper in boxes) == 1).all()


@pytest.mark.parametrize("limits", [2, 30 * relaxation.LAZY_ROWS])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_agrees_with_enumeration(seed, limits, monkeypatch):
    monkeypatch.setattr(expander, "MAX_ROUNDS", 1)  # Weak bounds make it branch.
    problem, optimum = jobs_on_machines(seed, limits)
    outcome = solve_conic(problem, Run(problem, Limits()))
    assert outcome.status is Status.OPTIMAL
    assert outcome.objective == optimum
    assert outcome.bound <= optimum
