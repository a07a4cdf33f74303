"""Small random problems with blocks, and their Dantzig-Wolfe bound from all columns."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from pyomo_qpcuts.problem.problem import Problem, RowProducts

PATTERNS = [
    [range(7)],
    [range(4), range(4, 8)],
    [range(4), range(3, 7), range(5, 9)],
    [[0, 1, 2, 3], [0, 1, 2, 4, 5], [0, 1, 2, 6, 7]],
    [[0, 1, 2], [2, 3, 4], [4, 5, 6], [0, 6, 7]],
]


def random_case(seed, extra="binary"):
    """Return a problem and its blocks. Two `extra` variables occur only linearly."""
    random = np.random.default_rng(seed)
    blocks = [np.array(block) for block in PATTERNS[seed % len(PATTERNS)]]
    size = max(block.max() for block in blocks) + 3
    pairs = [pair for block in blocks for pair in itertools.combinations(block, 2)]
    quadratic = np.diag(np.append(random.integers(-3, 4, size - 2), [0.0, 0.0]))
    for pair in pairs:
        quadratic[pair] = random.integers(-9, 10) + (seed % 2) * random.random()
    count = random.integers(0, 6)
    matrix, terms = random.integers(-4, 5, (count, size)).astype(float), []
    for row in range(count):
        members = blocks[random.integers(len(blocks))] if row % 2 else np.arange(size)
        matrix[row, np.setdiff1d(np.arange(size), members)] = 0
        terms += [
            (row, *pair, random.integers(-3, 4))
            for pair in pairs
            if set(pair) <= set(members) and random.random() < 0.3
        ]
    lower, upper, integer = np.zeros(size), np.ones(size), np.ones(size, dtype=bool)
    if extra != "binary":
        lower[-2:], upper[-2:], integer[-2:] = -1, 2, extra == "integer"
    if seed % 7 == 0:
        lower[1] = upper[1] = seed % 2
    side, kind = random.integers(-5, 5, count), random.integers(0, 4, count)
    problem = Problem.of(
        lower,
        upper,
        integer=integer,
        quadratic=quadratic,
        linear=random.integers(-9, 10, size),
        constant=3.5,
        matrix=matrix,
        row_products=RowProducts.of(*zip(*terms, strict=True)),
        row_lower=np.choose(kind, [-np.inf, side, side, side - 2]),
        row_upper=np.choose(kind, [side, np.inf, side, side]),
        maximize=seed % 3 == 0,
    )
    return problem, blocks


def bound_from_all_columns(problem, blocks, local_constraints):
    """Solve the LP in x, X and a weight for each point of each block; infinity if infeasible."""
    size = problem.size
    monomials = list(itertools.combinations_with_replacement(range(size), 2))
    column = {pair: index for index, pair in enumerate(monomials)}
    squares = [column[i, i] for i in range(size)]
    quadratic = problem.quadratic.toarray()
    cost = np.array([quadratic[i, j] * (1 if i == j else 2) for i, j in monomials])
    cost[squares] += problem.linear
    rows = np.zeros((problem.row_count, len(monomials)))
    rows[:, squares] = problem.matrix.toarray()
    terms = problem.row_products
    for row, i, j, value in zip(terms.row, terms.first, terms.second, terms.value, strict=True):
        rows[row, column[i, j]] += value

    hulls = []
    for block in blocks:
        own = [column[pair] for pair in itertools.combinations_with_replacement(block, 2)]
        points = np.zeros((2 ** len(block), size))
        points[:, block] = list(itertools.product([0, 1], repeat=len(block)))
        lifted = np.array([points[:, i] * points[:, j] for i, j in monomials])
        local = ~np.delete(rows, own, axis=1).any(axis=1) & local_constraints
        values = (rows @ lifted).T
        kept = ((values >= problem.row_lower) & (values <= problem.row_upper))[:, local].all(axis=1)
        hulls.append((own, lifted[own][:, kept]))
    width = len(monomials) + sum(hull.shape[1] for _, hull in hulls)
    equations, sides, start = [], [], len(monomials)
    for own, hull in hulls:
        part = np.zeros((len(own) + 1, width))
        part[np.arange(len(own)), own] = -1
        part[:, start : start + hull.shape[1]] = np.vstack([hull, np.ones(hull.shape[1])])
        equations.append(part)
        sides += [0] * len(own) + [1]
        start += hull.shape[1]
    bounds = np.tile([0.0, 1.0], (width, 1))
    bounds[squares] = np.column_stack([problem.lower, problem.upper])
    rows = np.pad(rows, ((0, 0), (0, width - len(monomials))))
    limits = np.append(problem.row_upper, -problem.row_lower)
    finite = np.isfinite(limits)
    result = linprog(
        np.pad(cost, (0, width - len(cost))),
        np.vstack([rows, -rows])[finite],
        limits[finite],
        np.vstack(equations),
        sides,
        bounds,
    )
    assert result.status in (0, 2)
    return math.inf if result.status == 2 else result.fun + problem.constant
