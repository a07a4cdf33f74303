"""Cases that are written as users write: respelled, with big-M logic, or with many factors."""

import dataclasses
import itertools
import math

import numpy as np
import scipy.sparse as sp

from benchmarks import respelling
from pyomo_qpcuts.problem.problem import Problem
from tests.differential.cases import FAMILIES, Case, plain_problem, small_case, solved
from tests.differential.engines import engine_case
from tests.oracles import best_point, brute_force


def random_case(seed):
    """Return a case of any kind, or None if the oracles give no answer."""
    random = np.random.default_rng([seed, 2])
    kind = random.choice(5, p=[0.22, 0.26, 0.2, 0.06, 0.26])
    if kind == 4:
        return engine_case(random)
    if kind == 0:
        return small_case(seed)
    if kind == 1:
        case = solved(plain_problem(random, random.choice(FAMILIES)))
    else:
        case = big_m_case(random) if kind == 2 else large_case(random)
    return case and respelled(case, random, random.integers(kind == 1, 4 if kind == 1 else 2))


def respelled(case, random, count):
    """Apply some spellings, with a change of units last, and scale the objective."""
    problem, factor = case.problem, 10.0 ** random.choice([0, 0, 0, -8, -5, 4])
    problem = dataclasses.replace(
        problem,
        quadratic=problem.quadratic * factor,
        linear=problem.linear * factor,
        constant=problem.constant * factor,
        maximize=bool(random.integers(2)),
    )
    names = sorted(
        random.choice(list(respelling.SPELLINGS), count, replace=False),
        key=lambda name: name == "rescaled_units",
    )
    if case.kind.startswith("big-M"):
        # A continuous spin has a tolerance by right, which M would multiply.
        names = [name for name in names if name != "spins"]
    for name in names:
        options = {"big": 10.0 ** random.integers(3, 10)} if name == "loose_big_m" else {}
        options |= {"decades": random.choice([2, 4, 7])} if name == "rescaled_units" else {}
        problem = respelling.SPELLINGS[name](problem, random, **options)
    optimum = case.optimum * factor * (2 if "two_copies" in names else 1)
    # A point may break the row of an objective variable by its tolerance.
    tolerance = factor * max(2 * case.tolerance, 1e-6)
    return Case(problem, optimum, None, tolerance, False, factor, f"{case.kind} {' '.join(names)}")


def big_m_case(random):
    """Return a problem whose binaries switch rows off, solved for each setting of them.

    In a third of the cases the variables' bounds are such rows too, so no M can be tightened.
    """
    size, switches, count = (int(random.integers(1, most)) for most in (4, 4, 4))
    lower = random.integers(-3, 3, size)
    upper = lower + random.integers(1, 6, size)
    integer = random.random(size) < 0.4
    square = np.triu(random.integers(-9, 10, (size + switches,) * 2)) * (random.random() < 0.8)
    square = square * (random.random(square.shape) < 0.6)
    costs = random.integers(-9, 10, size + switches)
    rows = random.integers(-4, 5, (count, size))
    sides = np.round(
        rows @ random.uniform(lower, upper) + random.normal(size=count), 0 if integer.all() else 1
    )
    switch, active_at = random.integers(switches, size=count), random.integers(2, size=count)
    box = lower, upper
    if random.random() < 1 / 3:
        box = np.full(size, -np.inf), np.full(size, np.inf)
        for state, grow in enumerate(random.permutation(2)):
            rows = np.vstack([rows, np.eye(size), -np.eye(size)])
            sides = np.concatenate([sides, upper + grow, -lower - grow * (upper > lower + 1)])
            switch, active_at = (
                np.append(switch, [0] * 2 * size),
                np.append(active_at, [state] * 2 * size),
            )

    optimum = math.inf
    for setting in itertools.product((0, 1), repeat=switches):
        setting = np.array(setting)
        on = setting[switch] == active_at
        low, high = lower.astype(float), upper.astype(float)
        if len(rows) > count:
            own = sides[count:][on[count:]]
            low, high = -own[size:], own[:size]
        fixed = Problem.of(
            low,
            high,
            integer=integer,
            quadratic=square[:size, :size],
            linear=costs[:size] + square[:size, size:] @ setting,
            constant=setting @ square[size:, size:] @ setting + costs[size:] @ setting,
            matrix=rows[:count][on[:count]].reshape(-1, size),
            row_upper=sides[:count][on[:count]],
        )
        optimum = min(optimum, brute_force(fixed))
    big = 10.0 ** random.integers(3, 10)
    levers = np.eye(switches)[switch] * (big * (2 * active_at - 1))[:, None]
    problem = Problem.of(
        np.append(box[0], np.zeros(switches)),
        np.append(box[1], np.ones(switches)),
        integer=np.append(integer, [True] * switches),
        quadratic=square,
        linear=costs,
        matrix=np.hstack([rows, levers]),
        row_upper=sides + big * active_at,
    )
    # Beside M a side keeps fewer digits.
    return Case(problem, optimum, None, 1e-8 + 1e-13 * big, False, kind=f"big-M {big:g}")


def large_case(random):
    """Return a problem with 15 to 40 factors and a known optimum."""
    return random.choice([_enumerated, _glued, _best_subset], p=[0.45, 0.43, 0.12])(random)


def _best_subset(random):
    """A regression on two or three of some features, with a big-M on each coefficient."""
    size, count = int(random.integers(15, 19)), int(random.integers(2, 4))
    data = random.normal(size=(60, size))
    target = data[:, :4] @ random.normal(size=4) + 0.5 * random.normal(size=60)
    subsets = itertools.combinations(range(size), count)
    optimum = min(np.linalg.lstsq(data[:, list(chosen)], target)[1][0] for chosen in subsets)
    eye, big, zeros = np.eye(size), 10.0 ** random.integers(1, 10), np.zeros(size)
    problem = Problem.of(
        np.append(zeros - np.inf, zeros),
        np.append(zeros + np.inf, zeros + 1),
        integer=np.arange(2 * size) >= size,
        quadratic=np.pad(data.T @ data, (0, size)),
        linear=np.append(-2 * target @ data, zeros),
        constant=target @ target,
        matrix=np.block([[eye, -big * eye], [-eye, -big * eye], [zeros, zeros + 1]]),
        row_upper=np.append(np.zeros(2 * size), count),
    )
    return Case(problem, optimum, None, 1e-7, False, kind=f"big-M subset {big:g}")


def _enumerated(random):
    """Binaries under no row, a knapsack, a cardinality, an assignment or conflicts."""
    kind = random.choice(["none", "knapsack", "cardinality", "assignment", "conflicts"])
    size = 25 if kind == "assignment" else int(random.integers(15, 18))
    square = np.triu(
        random.integers(-9, 10, (size, size))
        * (random.random((size, size)) < random.choice([0.2, 0.3, 0.9]))
    )
    rows, lower, upper = np.empty((0, size)), -np.inf, np.inf
    if kind == "assignment":
        flow, distance = (np.triu(random.integers(0, 6, (5, 5)), 1) for _ in range(2))
        square = np.kron(flow + flow.T, distance + distance.T) if random.random() < 0.7 else square
        rows = np.vstack([np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))])
        lower = upper = 1
        points = np.array(
            [np.eye(5)[list(order)].ravel() for order in itertools.permutations(range(5))]
        )
    else:
        points = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(float)
    if kind == "knapsack":
        rows, square = random.integers(1, 30, (1, size)), -np.abs(square)
        upper = rows.sum() // 2
    if kind == "cardinality":
        rows, lower, upper = np.ones((1, size)), size // 3, size // 3
    if kind == "conflicts":
        members = random.permuted(np.tile(np.arange(size), (2 * size, 1)), axis=1)
        rows, upper = 1.0 * (members < random.integers(2, 4, (2 * size, 1))), 1
    points = points[((points @ rows.T >= lower) & (points @ rows.T <= upper)).all(axis=1)]
    problem = Problem.of(
        np.zeros(size),
        1,
        integer=True,
        quadratic=square,
        matrix=rows,
        row_lower=lower,
        row_upper=upper,
    )
    return Case(
        problem,
        ((points @ square) * points).sum(axis=1).min(),
        None,
        1e-8,
        False,
        kind=f"binary {kind}",
    )


def _glued(random):
    """Small problems side by side, joined by terms ≥ 0 that vanish at the optimum."""
    family, size = random.choice(["box", "linear rows", "integer"]), random.integers(15, 37)
    parts, points, optimum = [], [], 0.0
    while sum(part.size for part in parts) < size:
        part = plain_problem(random, family)
        value, point = best_point(part)
        if point is not None and len(part.row_products) == 0:
            parts, points, optimum = [*parts, part], [*points, point], optimum + value

    def joined(name):
        return np.concatenate([getattr(part, name) for part in parts])

    point, lower, upper = np.concatenate(points), joined("lower"), joined("upper")
    # Each variable's distance from a bound is sign·x + offset, and zero where it sits on it.
    sign = np.where(np.isclose(point, upper), -1.0, 1.0)
    offset = np.where(sign > 0, -lower, upper)
    weights = random.integers(0, 4, (len(point),) * 2) * (
        random.random((len(point),) * 2) < random.choice([0.1, 0.6])
    )
    weights = weights * np.isclose(sign * point + offset, 0)[:, None]
    problem = Problem.of(
        lower,
        upper,
        integer=joined("integer"),
        quadratic=sp.block_diag([part.quadratic for part in parts]).toarray()
        + weights * np.outer(sign, sign),
        linear=joined("linear") + sign * ((weights + weights.T) @ offset),
        constant=sum(part.constant for part in parts) + offset @ weights @ offset,
        matrix=sp.block_diag([part.matrix for part in parts]),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
    )
    return Case(problem, optimum, None, 1e-7, False, kind=f"glued {family}")
