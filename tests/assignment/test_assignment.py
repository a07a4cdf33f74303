import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyomo_qpcuts.engines.assignment import expander, rounding
from pyomo_qpcuts.engines.assignment import solve as engine
from pyomo_qpcuts.engines.assignment.structure import recognise
from pyomo_qpcuts.engines.assignment.subproblem import Schedule, Subproblem
from pyomo_qpcuts.engines.assignment.symmetry import find_symmetry
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search import tree
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run

COSTS = {
    "integer": lambda random, shape: random.integers(0, 9, shape).astype(float),
    "sparse": lambda random, shape: random.integers(-5, 9, shape) * (random.random(shape) < 0.1),
    "real": lambda random, shape: random.normal(size=shape),
    "tiny": lambda random, shape: 1e-9 * random.normal(size=shape),
    "wild": lambda random, shape: random.normal(size=shape) * 10.0 ** random.integers(-6, 9, shape),
    "penalties": lambda random, shape: random.random(shape) + 1e12 * (random.random(shape) < 0.01),
}


def assignment_problem(items, places, quadratic, lower=0.0, upper=1.0, **objective):
    rows = np.vstack(
        [np.kron(np.eye(items), np.ones(places)), np.kron(np.ones(items), np.eye(places))]
    )
    return Problem.of(
        np.broadcast_to(lower, items * places),
        upper,
        integer=True,
        quadratic=quadratic,
        matrix=rows,
        row_lower=[1] * items + [1 if items == places else -np.inf] * places,
        row_upper=1,
        **objective,
    )


def all_assignments(problem, items, places):
    """Return the variables at 1 in each feasible point, and the values."""
    ones = np.array(list(itertools.permutations(range(places), items))) + places * np.arange(items)
    ones = ones[problem.upper[ones].all(1) & (problem.lower[ones].sum(1) == problem.lower.sum())]
    joint = problem.quadratic.toarray()[ones[:, :, None], ones[:, None, :]].sum(axis=(1, 2))
    return ones, joint + problem.linear[ones].sum(axis=1) + problem.constant


def shuffled(problem, random):
    """Reorder the variables and the rows, and scale the rows by either sign."""
    order, rows = random.permutation(problem.size), random.permutation(problem.row_count)
    scale = random.choice([1.0, -1.0, 0.3], problem.row_count)
    sides = np.sort([scale * problem.row_lower[rows], scale * problem.row_upper[rows]], axis=0)
    return Problem.of(
        problem.lower[order],
        problem.upper[order],
        integer=True,
        quadratic=problem.quadratic[order][:, order],
        linear=problem.linear[order],
        constant=problem.constant,
        matrix=scale[:, None] * problem.matrix.toarray()[rows][:, order],
        row_lower=sides[0],
        row_upper=sides[1],
    )


def cube_distances(bits):
    corners = np.arange(2**bits)[:, None] >> np.arange(bits) & 1
    return np.abs(corners[:, None] - corners).sum(axis=2)


def ring_distances(size):
    steps = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.minimum(steps, size - steps)


def solve(problem, **limits):
    return engine.solve(problem, Run(problem, Limits(**limits)))


@pytest.fixture
def tree_finds_the_points(monkeypatch):
    """With the optimum known from the start, a search that skipped it would go unnoticed."""
    monkeypatch.setattr(rounding, "_improve", lambda *_: -math.inf)
    monkeypatch.setattr(engine, "STARTS_PER_ITEM", 1)
    monkeypatch.setattr(expander, "ROOT", Schedule(0.1, 0.9, 2, 0.0))
    monkeypatch.setattr(expander, "NODE", Schedule(0.1, 0.9, 3, 0.0))


def check_against_enumeration(seeds, costs):
    for seed in seeds:
        random = np.random.default_rng(seed)
        places = int(random.integers(1, 7))
        items = places if seed % 3 else int(random.integers(1, places + 1))
        count = items * places
        upper = random.random(count) > random.choice([0, 0.1, 0.5])
        problem = assignment_problem(
            items,
            places,
            costs(random, (count, count)),
            upper & (random.random(count) < 0.03),
            upper,
            linear=costs(random, count),
            constant=costs(random, 1)[0],
            maximize=seed % 4 == 0,
        )
        values = all_assignments(problem, items, places)[1]
        outcome = solve(shuffled(problem, random), rel_gap=1e-9, abs_gap=1e-20)
        if not len(values):
            assert outcome.status is Status.INFEASIBLE, seed
            continue
        assert outcome.status is Status.OPTIMAL, seed
        assert outcome.bound <= values.min() + 1e-13 * abs(values.min()), seed
        assert outcome.objective == pytest.approx(values.min(), rel=2e-9, abs=1e-20), seed


@pytest.mark.parametrize("costs", COSTS)
def test_solves_agree_with_enumeration(costs):
    check_against_enumeration(range(25), COSTS[costs])


@pytest.mark.parametrize("costs", COSTS)
def test_deep_trees_agree_with_enumeration(costs, tree_finds_the_points):
    check_against_enumeration(range(25, 50), COSTS[costs])


@pytest.mark.parametrize("costs", COSTS)
def test_the_bound_with_each_pair_is_valid(costs):
    for seed in range(5):
        problem = assignment_problem(6, 6, COSTS[costs](np.random.default_rng(seed), (36, 36)))
        ones, values = all_assignments(problem, 6, 6)
        least = np.array([values[(ones == pair).any(axis=1)].min() for pair in range(36)])
        assignment, cutoff = recognise(problem), np.median(least)
        left = Subproblem.whole(assignment, *assignment.costs(problem), 0.0, cutoff)
        bounds = left.tighten(2 * values.min() - values.mean(), cutoff, expander.ROOT, Deadline())
        assert (bounds.with_pair <= least[left.pairs]).all()
        assert bounds.dropped <= np.delete(least, left.pairs).min(initial=math.inf)


@pytest.mark.parametrize("distances", [cube_distances(3), ring_distances(7)], ids=["cube", "ring"])
def test_symmetric_problems_agree_with_enumeration(distances, tree_finds_the_points):
    size = len(distances)
    for seed in range(6):
        random = np.random.default_rng(seed)
        kinds = random.integers(0, 4, size)
        flows = random.integers(0, 6, (4, 4))[kinds][:, kinds]
        if seed % 3 == 0:
            flows = random.integers(0, 6, size)[(np.arange(size)[:, None] - np.arange(size)) % size]
        problem = assignment_problem(size, size, np.kron(flows, distances))
        outcome = solve(shuffled(problem, random))
        assert outcome.bound == outcome.objective == all_assignments(problem, size, size)[1].min()


def test_the_symmetries_of_a_cube_and_of_twins_are_found():
    kinds = np.array([0, 0, 0, 1, 1, 2, 3, 4])
    flows = np.random.default_rng(0).random((5, 5))[kinds][:, kinds]
    problem = assignment_problem(8, 8, np.kron(flows, cube_distances(3)))
    assignment = recognise(problem)
    symmetry = find_symmetry(assignment, *assignment.costs(problem), Deadline())
    assert len(symmetry.permutations) == 47
    assert symmetry.orbits().tolist() == [0, 0, 0, 3, 3, 5, 6, 7] + [8] * 8
    assert symmetry.fixing(0, 8).orbits().tolist()[:12] == [0, 1, 1, 3, 3, 5, 6, 7, 8, 9, 9, 11]


@pytest.fixture(scope="module")
def hard():
    flows, distances = np.random.default_rng(0).integers(0, 50, (2, 10, 10))
    problem = assignment_problem(10, 10, np.kron(flows + flows.T, distances + distances.T))
    return problem, solve(problem, rel_gap=0)


@pytest.mark.parametrize(
    ("limits", "status"),
    [({"node_limit": 2}, Status.NODE_LIMIT), ({"time_limit": 0}, Status.TIME_LIMIT)],
)
def test_a_stopped_search_has_a_point_and_a_valid_bound(hard, limits, status):
    problem, best = hard
    outcome = solve(problem, **limits)
    assert outcome.status is status
    assert outcome.bound <= best.objective <= outcome.objective < math.inf


def test_workers_find_the_same_optimum(hard, monkeypatch):
    problem, best = hard
    monkeypatch.setattr(tree, "SECONDS_ALONE", 0.0)
    with ThreadPoolExecutor(2) as pool:
        on_threads = solve(problem, rel_gap=0, executor=pool)
    for outcome in (on_threads, solve(problem, rel_gap=0, threads=2)):
        assert (outcome.status, outcome.objective) == (Status.OPTIMAL, best.objective)


def test_it_says_what_it_cannot_take():
    square = assignment_problem(3, 3, np.ones((9, 9)))
    assert engine.obstacle(square) is None
    assert engine.suits(square)
    triangle = Problem.of([0] * 3, 1, integer=True, matrix=1 - np.eye(3), row_lower=1, row_upper=1)
    one_side = Problem.of([0] * 3, 1, integer=True, matrix=[[1] * 3], row_lower=1, row_upper=1)
    for problem, reason in [
        (dataclasses.replace(square, integer=np.arange(9) != 4), "'x\\[4\\]' is not binary"),
        (dataclasses.replace(square, row_upper=np.arange(1.0, 7)), "'row\\[1\\]' does not choose"),
        (dataclasses.replace(square, row_lower=np.zeros(6)), "do not match"),
        (triangle, "do not match"),
        (one_side, "exactly two"),
    ]:
        assert not engine.suits(problem)
        with pytest.raises(ModelError, match=reason):
            solve(problem)
