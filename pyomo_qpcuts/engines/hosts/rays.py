"""Proofs that a problem is unbounded, which neither host finds reliably.

With products of unbounded variables both may follow the objective out to what they take for
infinity and call that point optimal, or never stop.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.rows import Rows

FAR = 5e5
"""From this size on, a factor with no bound may have been stopped by the host's own infinity."""

_NOISE = 1e-12
"""A sum under this share of its absolute terms counts as zero."""
_CLEAR = 1e-5
"""The objective must fall by this share of its absolute terms, as points have a tolerance."""
_SMALL_ENTRIES = (1e-9, 1e-6, 1e-3)
_LARGEST_EIGENPROBLEM = 1000


def open_factors(problem: Problem) -> BoolArray:
    """Return which factors of products lack a bound."""
    return problem.is_factor & np.isinf([problem.lower, problem.upper]).any(axis=0)


def is_far(problem: Problem, point: FloatArray) -> bool:
    """Return whether a factor has gone far in a direction in which it has no bound."""
    side = np.where(point > 0, problem.upper, problem.lower)
    return bool((problem.is_factor & np.isinf(side) & (np.abs(point) >= FAR)).any())


def is_convex_at_infinity(problem: Problem) -> bool:
    """Return whether the open factors are in no quadratic row and the objective is convex in them.

    If such a problem is unbounded, it is so along a ray on which the objective is linear.
    """
    loose = open_factors(problem)
    if (loose & problem.is_row_factor).any():
        return False
    chosen = np.flatnonzero(loose)
    block = problem.quadratic[chosen][:, chosen]
    if (2 * block.diagonal() >= abs(block).sum(axis=1)).all():
        return True
    if len(chosen) > _LARGEST_EIGENPROBLEM:
        return False
    eigenvalues = np.linalg.eigvalsh(block.toarray())
    return bool(eigenvalues[0] >= -_NOISE * eigenvalues[-1])


def has_ray(
    problem: Problem, point: FloatArray, solve: Callable[[Problem], FloatArray | None]
) -> bool:
    """Look for a ray on which the objective falls for ever; False proves nothing.

    `point` is feasible, and `solve` returns a good point of an auxiliary problem.
    """
    cone = _recession_cone(problem)
    if not (cone.lower < cone.upper).any():
        return False
    if not is_convex_at_infinity(problem):
        direction = solve(cone)
        if direction is not None and descends_along(problem, point, direction):
            return True
    pair = solve(_flat_descent(problem, cone))
    if pair is None:
        return False
    origin = np.clip(pair[: problem.size], problem.lower, problem.upper)
    return problem.is_feasible(origin) and descends_along(problem, origin, pair[problem.size :])


def descends_along(problem: Problem, point: FloatArray, direction: FloatArray) -> bool:
    """Return whether `direction`, cleaned of a solver's noise, is such a ray from `point`."""
    allowed = np.isinf(np.where(direction > 0, problem.upper, problem.lower))
    return any(
        _falls(problem, point, clean) and _stays_feasible(problem, point, clean)
        for clean in _cleaned(direction * allowed)
    )


def _cleaned(direction: FloatArray) -> Iterator[FloatArray]:
    largest = np.abs(direction).max(initial=0.0)
    if 0 < largest < np.inf:
        unit = direction / largest
        for small in _SMALL_ENTRIES:
            yield np.where(np.abs(unit) > small, unit, 0.0)
        yield np.round(unit, 3)


def _falls(problem: Problem, point: FloatArray, direction: FloatArray) -> bool:
    """Along x + t·d the objective changes by t²·d'Qd + t·(2Qd·x + c·d)."""
    bend, size = problem.quadratic @ direction, abs(problem.quadratic) @ np.abs(direction)
    curvature, noise = bend @ direction, _NOISE * (size @ np.abs(direction))
    if abs(curvature) > noise:
        return bool(curvature < -_CLEAR * (size @ np.abs(direction)))
    bend[np.abs(bend) <= _NOISE * size] = 0.0
    slope = 2 * bend @ point + problem.linear @ direction
    doubt = 2 * np.abs(bend) @ (1 + np.abs(point)) + np.abs(problem.linear) @ np.abs(direction)
    return bool(slope < -_CLEAR * doubt)


def _stays_feasible(problem: Problem, point: FloatArray, direction: FloatArray) -> bool:
    """Along x + t·d each row is a parabola in t, and its leading term decides where it ends.

    Integer variables can follow, since a floating-point direction is rational.
    """
    terms, count = problem.row_products, problem.row_count

    def sign(parts: FloatArray, moved: FloatArray) -> FloatArray:
        total = np.bincount(terms.row, parts, count) + problem.matrix @ moved
        size = np.bincount(terms.row, np.abs(parts), count) + abs(problem.matrix) @ np.abs(moved)
        return np.sign(total) * (np.abs(total) > _NOISE * size)

    one, other = direction[terms.first], direction[terms.second]
    curvature = sign(terms.value * one * other, np.zeros(problem.size))
    slope = sign(terms.value * (point[terms.first] * other + one * point[terms.second]), direction)
    trend = np.where(curvature != 0, curvature, slope)
    ahead = np.where(trend > 0, problem.row_upper, problem.row_lower)
    return not np.isfinite(ahead[trend != 0]).any()


def _recession_cone(problem: Problem) -> Problem:
    """Minimise d'Qd over directions in [−1, 1]ⁿ that leave the products in rows as they are."""
    movable = ~problem.is_row_factor
    lower = -1.0 * (movable & np.isinf(problem.lower))
    upper = 1.0 * (movable & np.isinf(problem.upper))
    moves = sp.diags_array(1.0 * (lower < upper))
    quadratic = moves @ problem.quadratic @ moves
    return Problem.of(
        lower,
        upper,
        quadratic=quadratic / (np.abs(quadratic.data).max(initial=0.0) or 1.0),
        matrix=problem.matrix,
        row_lower=np.where(np.isfinite(problem.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(problem.row_upper), 0.0, np.inf),
    )


def _flat_descent(problem: Problem, cone: Problem) -> Problem:
    """Minimise the slope (2Qx + c)·d over feasible x and directions d on which Q vanishes.

    Only the factors that cannot move remain in the slope, so the products are bounded.
    """
    size, moving = problem.size, cone.lower < cone.upper
    flat = Rows.of(cone.quadratic[np.flatnonzero(np.diff(cone.quadratic.indptr))], 0.0, 0.0)
    directions = Rows.stack([Rows(cone.matrix, cone.row_lower, cone.row_upper), flat], size)
    coupling = sp.diags_array(2.0 * ~moving) @ problem.quadratic @ sp.diags_array(1.0 * moving)
    zero = sp.csr_array((size, size))
    return Problem.of(
        np.append(problem.lower, cone.lower),
        np.append(problem.upper, cone.upper),
        integer=np.append(problem.integer, cone.integer),
        quadratic=sp.block_array([[zero, coupling], [zero, zero]]),
        linear=np.append(np.zeros(size), problem.linear * moving),
        matrix=sp.block_diag([problem.matrix, directions.matrix]),
        row_products=problem.row_products,
        row_lower=np.append(problem.row_lower, directions.lower),
        row_upper=np.append(problem.row_upper, directions.upper),
    )
