"""Small standard QPs of every kind, and their minima by enumeration of all faces."""

import itertools

import numpy as np

from pyomo_qpcuts.problem.problem import Problem


def symmetric(matrix):
    return np.triu(matrix) + np.triu(matrix, 1).T


def _linear(random, size):
    slope = 3 * random.normal(size=size)
    return symmetric(random.normal(size=(size, size))) + (slope[:, None] + slope) / 2


def _gram(random, size, rank):
    factor = random.normal(size=(size, rank))
    return factor @ factor.T


def _nowak(random, size):
    squares = random.uniform(0, 2, size)
    signs = np.where(random.random((size, size)) < 0.7, 1, -1)
    bends = symmetric(np.triu(random.uniform(0, 10, (size, size)) * signs, 1))
    return (squares[:, None] + squares) / 2 - bends


def _wide_support(random, size):
    matrix = symmetric(random.triangular(-10, -5, 0, (size, size)))
    np.fill_diagonal(matrix, -matrix.diagonal() / 2)
    return matrix


def _twins(random, size):
    copies = random.integers(0, size // 2 + 1, size)
    return _nowak(random, size)[np.ix_(copies, copies)]


def _weighted_clique(random, size):
    squares = 1 / random.integers(1, 4, size)
    edges = symmetric(np.triu(random.random((size, size)) < 0.6, 1))
    return np.where(edges, 0.0, (squares[:, None] + squares) / 2)


def _uneven(random, size):
    scale = 10.0 ** random.uniform(-2, 2, size)
    return (symmetric(random.normal(size=(size, size))) + 2 * np.eye(size)) * np.outer(scale, scale)


KINDS = {
    "linear terms": _linear,
    "nowak": _nowak,
    "wide support": _wide_support,
    "ties": lambda random, size: symmetric(random.integers(-1, 3, (size, size))).astype(float),
    "twins": _twins,
    "convex": lambda random, size: _gram(random, size, size),
    "flat convex": lambda random, size: _gram(random, size, 2),
    "nearly convex": lambda random, size: _gram(random, size, 3) - 0.2 * _gram(random, size, 1),
    "concave": lambda random, size: -_gram(random, size, 3),
    "constant": lambda random, size: np.full((size, size), float(random.integers(-1, 2))),
    "weighted clique": _weighted_clique,
    "uneven": _uneven,
}


def matrix_of(kind, size, seed):
    return KINDS[kind](np.random.default_rng(seed), size)


def minimum(matrix):
    """Try the stationary point of every face."""
    best = np.inf
    shifted = (matrix - matrix.min()) / (np.ptp(matrix) or 1.0)
    for count in range(1, len(matrix) + 1):
        faces = np.array(list(itertools.combinations(range(len(matrix)), count)))
        index = faces[:, :, None], faces[:, None, :]
        systems = np.pad(shifted[index], ((0, 0), (0, 1), (0, 1)), constant_values=1.0)
        systems[:, -1, -1] = 0.0
        regular = np.linalg.det(systems) != 0
        weights = np.maximum(np.linalg.inv(systems[regular])[:, :-1, -1], 0.0)
        weights /= weights.sum(axis=1, keepdims=True)
        values = np.einsum("fi,fij,fj->f", weights, matrix[index][regular], weights)
        best = min(best, values.min(initial=np.inf))
    return best


def disguised(seed, size=4):
    """Return a problem on a shifted, stretched and mirrored simplex, with or without a slack."""
    random = np.random.default_rng(seed)
    weights = random.uniform(0.5, 3, size) * random.choice([-1, 1], size)
    corner = random.integers(-2, 3, size).astype(float)
    side, flip = weights @ corner + 2, random.choice([-1, 1])
    sides = sorted([flip * side, flip * (side if seed % 2 else -np.inf)])
    far = corner + 2.5 / weights
    maximize = bool(random.integers(2))
    quadratic = random.normal(size=(size, size)) + np.eye(size)
    return Problem.of(
        np.minimum(corner, far),
        np.maximum(corner, far),
        quadratic=-quadratic if maximize else quadratic,
        linear=(1 if maximize else -1) * (quadratic + quadratic.T) @ (corner + 0.4 / weights),
        constant=3.0,
        matrix=flip * weights[None],
        row_lower=sides[0],
        row_upper=sides[1],
        maximize=maximize,
    )
