"""For each engine, problems of its own kind, and near misses that break one part of its rule."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.problem.problem import Problem, RowProducts
from tests.differential.cases import Case, solved, solved_by_solvers


def engine_case(random, engine=None, near_miss=None):
    """Return a case for an engine, or None if the oracles give no answer."""
    engine = engine or str(random.choice(list(KINDS)))
    near_miss = random.random() < 0.3 if near_miss is None else near_miss
    problem = KINDS[engine](random)
    if near_miss and not (problem.integer.all() and not problem.binary.all()):
        problem = random.choice(_BINARY_MISSES if problem.binary.all() else _MISSES)(
            problem, random
        )
    if problem.binary.all():
        case = _enumerated(problem)
    else:
        case = (solved if problem.size <= 6 else solved_by_solvers)(problem)
    return case and dataclasses.replace(case, kind=f"{'near ' * near_miss}{engine}")


def _enumerated(problem):
    """Try every point of up to 20 binaries, half of the variables against the other half."""
    half = problem.size // 2
    left, right = (
        (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(float)
        for size in (half, problem.size - half)
    )

    def table(square, linear):
        own = [
            ((points @ square[part, part] + linear[part]) * points).sum(axis=1)
            for points, part in ((left, slice(half)), (right, slice(half, None)))
        ]
        return own[0][:, None] + own[1] + left @ (square + square.T)[:half, half:] @ right.T

    values, terms = table(problem.quadratic.toarray(), problem.linear), problem.row_products
    for row, linear in enumerate(problem.matrix.toarray()):
        square, own = np.zeros((problem.size,) * 2), terms.row == row
        square[terms.first[own], terms.second[own]] = terms.value[own]
        body = table(square, linear)
        values[(body < problem.row_lower[row]) | (body > problem.row_upper[row])] = np.inf
    return Case(problem, values.min() + problem.constant, None, 1e-8, False)


def _weights(random, pattern):
    return (
        np.triu(random.choice([-1, 1], pattern.shape) * random.integers(1, 10, pattern.shape), 1)
        * pattern
    )


def _dense(random, size, density=0.9):
    return _weights(random, random.random((size, size)) < density)


def _binary(random, square, **rows):
    size = len(square)
    return Problem.of(
        np.zeros(size),
        1,
        integer=True,
        quadratic=square,
        linear=random.integers(-4, 5, size),
        **rows,
    )


def _balls(random, groups, size):
    """Return rows that keep each group of variables in a ball."""
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    members = np.concatenate(groups)
    return {
        "matrix": np.zeros((len(groups), size)),
        "row_products": RowProducts.of(rows, members, members, random.integers(1, 4, len(rows))),
        "row_upper": random.integers(1, 6, len(groups)),
    }


def _convex(random):
    size = int(random.integers(2, 6))
    root = random.integers(-3, 4, (random.integers(1, size + 1), size))
    groups = [random.permutation(size)[:3] for _ in range(random.integers(1, 3))]
    problem = Problem.of(
        np.full(size, -3),
        3,
        quadratic=root.T @ root,
        linear=random.integers(-9, 10, size),
        **_balls(random, groups, size),
    )
    return _with_row(problem, random.integers(-3, 4, size), -np.inf, 1)


def _enumeration(random):
    size = int(random.integers(8, 14))
    return _binary(
        random, _dense(random, size), matrix=random.integers(-3, 6, (2, size)), row_upper=size // 2
    )


def _standard_qp(random):
    size = 6
    square = _dense(random, size) + np.diag(random.integers(0, 10, size))
    return Problem.of(
        np.zeros(size), 1, quadratic=square, matrix=np.ones((1, size)), row_lower=1, row_upper=1
    )


def _knapsack(random):
    weights = random.integers(1, 30, (1, 17))
    return _binary(
        random, -np.abs(_dense(random, 17, 0.5)), matrix=weights, row_upper=weights.sum() // 2
    )


def _max_cut(random):
    """A cut of a torus, on which presolve finds no variable to fix."""
    ring = [np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0) for size in (4, 5)]
    torus = np.kron(ring[0], np.eye(5)) + np.kron(np.eye(4), ring[1])
    edges = np.triu(torus) * random.choice([-4, -3, 3, 4], torus.shape)
    return Problem.of(
        np.zeros(20), 1, integer=True, quadratic=2 * edges, linear=-(edges + edges.T).sum(axis=0)
    )


def _assignment(random):
    rows = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    return _binary(random, _dense(random, 16), matrix=rows, row_lower=1, row_upper=1)


def _stable_set(random):
    first, second = np.nonzero(np.triu(random.random((17, 17)) < 0.25, 1))
    return _binary(
        random,
        -np.abs(_dense(random, 17)),
        matrix=np.eye(17)[first] + np.eye(17)[second],
        row_upper=1,
    )


def _cones(random):
    """Plants with a fixed cost and a convex one, which must meet a demand."""
    size, eye = 15, np.eye(15)
    return Problem.of(
        np.zeros(2 * size),
        np.repeat([4, 1], size),
        integer=np.arange(2 * size) >= size,
        quadratic=np.diag(np.append(random.integers(1, 6, size), np.zeros(size))),
        linear=random.integers(1, 10, 2 * size),
        matrix=np.block([[eye, -4 * eye], [-np.ones(size), np.zeros(size)]]),
        row_upper=np.append(np.zeros(size), -random.integers(3, 9)),
    )


def _sparse_sdp(random):
    size = 5
    chain = _weights(random, np.eye(size, k=1) + np.eye(size, k=2))
    groups = [[first, first + 1] for first in range(size - 1)]
    return Problem.of(
        np.full(size, -2),
        2,
        quadratic=chain,
        linear=random.integers(-3, 4, size),
        **_balls(random, groups, size),
    )


def _branch_and_price(random):
    square = _weights(random, np.kron(np.eye(2), np.ones((9, 9))))
    return _binary(
        random, square, matrix=random.integers(1, 6, (2, 18)), row_lower=14, row_upper=20
    )


def _conic(random):
    return _binary(
        random,
        _dense(random, 17),
        matrix=random.integers(1, 6, (2, 17)),
        row_lower=16,
        row_upper=24,
    )


def _cuts(random):
    size = int(random.integers(3, 6))
    problem = Problem.of(
        np.full(size, -2), 3, quadratic=_dense(random, size), linear=random.integers(-9, 10, size)
    )
    return _with_product_row(_with_row(problem, random.integers(1, 4, size), 1, 3), random)


def _blocks(random):
    """Small nonconvex blocks that share a resource, a variable, or both."""
    count, kind = int(random.integers(2, 5)), int(random.integers(3))
    size, terms, rows, sides = 2 * count + 1, [], [], []
    square = np.zeros((size, size))
    for first in range(0, size - 1, 2):
        square[first, first : first + 2] = random.integers(-4, 5, 2)
        row = np.zeros(size)
        row[[first, first + 1, -1]] = random.integers(-3, 4, 3) * [1, 1, kind > 0]
        other = size - 1 if kind and random.integers(2) else first + 1
        terms.append((len(rows), first, other, random.choice([-1, 1, 2])))
        rows.append(row)
        sides.append(random.integers(-5, 6))
    if kind < 2:
        terms += [(len(rows), first, first + 1, 1) for first in range(0, size - 1, 2)][
            : random.integers(3)
        ]
        rows.append(np.append(random.integers(0, 4, size - 1), 0))
        sides.append(random.integers(0, 2 * count))
    is_equation = random.random(len(rows)) < 0.15
    return Problem.of(
        random.integers(-2, 1, size),
        random.integers(1, 4, size),
        integer=random.random(size) < 0.25,
        quadratic=square,
        linear=random.integers(-6, 7, size),
        matrix=rows,
        row_products=RowProducts.of(*np.transpose(terms)),
        row_lower=np.where(is_equation, sides, -np.inf),
        row_upper=sides,
    )


def _branch_and_cut(random):
    """A sparse chain of products, with some integers and a balance."""
    size = int(random.integers(16, 20))
    problem = Problem.of(
        random.integers(-2, 1, size),
        random.integers(1, 4, size),
        integer=random.random(size) < 0.3,
        quadratic=_weights(random, np.eye(size, k=1)),
        linear=random.integers(-5, 6, size),
    )
    for _ in range(3):
        problem = _with_product_row(problem, random)
    return _with_row(problem, random.integers(0, 3, size), 4, 4)


GENERATORS = {
    "convex": _convex,
    "enumeration": _enumeration,
    "standard_qp": _standard_qp,
    "knapsack": _knapsack,
    "max_cut": _max_cut,
    "assignment": _assignment,
    "stable_set": _stable_set,
    "cones": _cones,
    "sparse_sdp": _sparse_sdp,
    "branch_and_price": _branch_and_price,
    "conic": _conic,
    "branch_and_cut": _branch_and_cut,
    "cuts": _cuts,
}
KINDS = {**GENERATORS, "blocks": _blocks}
"""The last is for `qpcuts.dw`: so small a model ends before `auto` would try decomposition."""


def _with_row(problem, row, lower, upper, products=None):
    sides = np.array([[lower], [upper]], dtype=float)
    return problem.with_rows(sp.csr_array(np.array([row], dtype=float)), *sides, products)


def _with_short_row(problem, random):
    row = random.choice([-1, 1, 2], problem.size) * (random.permutation(problem.size) < 3)
    return _with_row(problem, row, *random.choice([(1, np.inf), (-np.inf, 1), (1, 1)]))


def _with_product_row(problem, random):
    first, second = random.permutation(problem.size)[:2]
    products = RowProducts.of([0], [first], [second], [random.choice([-1, 1])])
    return _with_row(problem, np.eye(problem.size)[first - 1], -np.inf, 0.5, products)


def _with_other_sides(problem, random):
    """Turn a row round, open it, or make it an equation."""
    if problem.row_count == 0:
        return _with_short_row(problem, random)
    row = random.integers(problem.row_count)
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    side = upper[row]
    lower[row], upper[row] = random.choice([(side, np.inf), (side, side), (-np.inf, side + 1)])
    return dataclasses.replace(problem, row_lower=lower, row_upper=upper)


def _with_other_entry(problem, random):
    matrix = problem.matrix.copy()
    if matrix.nnz == 0:
        return _with_short_row(problem, random)
    matrix.data[random.integers(matrix.nnz)] *= random.choice([-1, 2])
    return dataclasses.replace(problem, matrix=matrix)


def _with_concave_square(problem, random):
    at = np.eye(problem.size)[random.choice(np.flatnonzero(~problem.integer))]
    drop = at * (problem.quadratic.diagonal() * random.integers(2) + random.choice([1e-3, 1]))
    return dataclasses.replace(problem, quadratic=sp.csr_array(problem.quadratic - np.diag(drop)))


def _with_other_domain(problem, random):
    chosen = np.arange(problem.size) == random.choice(np.flatnonzero(~problem.integer))
    if random.integers(2):
        return dataclasses.replace(problem, integer=problem.integer | chosen)
    return problem.with_bounds(problem.lower, np.where(chosen, 0.25, problem.upper))


_BINARY_MISSES = (_with_short_row, _with_product_row, _with_other_sides, _with_other_entry)
_MISSES = (*_BINARY_MISSES, _with_concave_square, _with_other_domain)
