"""Missing bounds from a convex row, or from a convex objective and the value of a known point.

With Q positive definite, `x'Qx + h·x ≤ u` is an ellipsoid around c = −Q⁻¹h/2, and on it
`|xⱼ − cⱼ| ≤ √((u + c'Qc)·Q⁻¹ⱼⱼ)`. Bounded variables enter h and u by their ranges.
"""

import dataclasses

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.presolve.reduction import LARGEST_BOUND, Reduced, without_slivers
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.propagation import Box, Propagator, product_range, settle

MAX_ORDER = 1500
MAX_ROWS = 50
MAX_CONDITION = 1e9
_WIDENING = 1.01
"""Covers the error of the inverse, which `MAX_CONDITION` keeps far smaller."""


def bound_by_convex_rows(problem: Problem) -> Reduced | None:
    """Bound unbounded factors by convex rows with cross terms, which defeat interval arithmetic."""
    terms, is_open = problem.row_products, np.isinf(problem.reach)
    mixed = (is_open[terms.first] | is_open[terms.second]) & (terms.first != terms.second)
    squares = np.bincount(
        terms.row, is_open[terms.first] & (terms.first == terms.second), problem.row_count
    )
    rows = np.unique(terms.row[mixed & (squares[terms.row] > 0)])[:MAX_ROWS]
    box = _within_ellipsoids(problem, rows, (problem.lower, problem.upper))
    return _with_useful_bounds(problem, box)


def bound_by_cutoff(problem: Problem, cutoff: float) -> Reduced | None:
    """Replace missing or generous bounds by those of the points with a value up to `cutoff`."""
    if not np.isfinite(cutoff):
        return None
    square, terms, row = problem.quadratic.tocoo(), problem.row_products, problem.row_count
    level = cutoff - problem.constant
    capped = dataclasses.replace(
        problem,
        matrix=sp.vstack([problem.matrix, sp.csr_array(problem.linear[None, :])], format="csr"),
        row_products=RowProducts.of(
            np.append(terms.row, np.full(square.nnz, row)),
            np.append(terms.first, square.row),
            np.append(terms.second, square.col),
            np.append(terms.value, square.data),
        ),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, level + 1e-3 * (abs(level) + abs(cutoff)) + 1e-9),
    )
    propagator = Propagator(capped)
    box = propagator.tighten(problem.lower, problem.upper)
    # The objective's curvature may also lie in the row of a variable that stands for it.
    defining = np.flatnonzero((abs(problem.matrix) @ abs(problem.linear)) * ~problem.is_linear_row)
    rows = np.append(row, defining if square.nnz == 0 and len(defining) == 1 else defining[:0])
    box = box and propagator.tighten(*_within_ellipsoids(capped, rows, box))
    return None if box is None else _with_useful_bounds(problem, box)


def _with_useful_bounds(problem: Problem, box: Box) -> Reduced | None:
    """Take the ranges that shrink a hundredfold, and those of integers that lacked a bound."""
    box = without_slivers(box, problem)
    pays = (100 * (box[1] - box[0]) < problem.upper - problem.lower) & (box[0] < box[1]) | (
        problem.integer & np.isinf(problem.reach)
    )
    pays &= np.abs(box).max(axis=0) < LARGEST_BOUND
    lower, upper = np.where(pays, box[0], problem.lower), np.where(pays, box[1], problem.upper)
    settled = settle(lower, upper, problem.integer) if pays.any() else None
    return None if settled is None else Reduced(problem.with_bounds(*settled))


def _within_ellipsoids(problem: Problem, rows: IntArray, box: Box) -> Box:
    """Shrink the box by each side of `rows` that is strictly convex in all or the open factors."""
    terms = problem.row_products
    for row in rows.tolist():
        mine = terms.row == row
        form = sp.csr_array(
            (terms.value[mine] / 2, (terms.first[mine], terms.second[mine])),
            shape=(problem.size,) * 2,
        )
        form, slope = form + form.T, problem.matrix[[row]].toarray()[0]
        is_factor = np.diff(form.indptr) > 0
        for sign, side in ((1.0, problem.row_upper[row]), (-1.0, problem.row_lower[row])):
            is_open = np.isinf(box).any(axis=0)
            for block in (is_factor, is_factor & is_open) if np.isfinite(side) else ():
                if found := _ellipsoid(
                    sign * form, sign * slope, sign * side, np.flatnonzero(block), box
                ):
                    box = found
                    break
    return box


def _ellipsoid(
    form: sp.csr_array, slope: FloatArray, side: float, block: IntArray, box: Box
) -> Box | None:
    """Complete the square in the variables of `block`; None if they are not strictly convex."""
    diagonal = form.diagonal()[block]
    if not 0 < len(block) <= MAX_ORDER or (diagonal <= 0).any():
        return None
    unit = np.outer(diagonal**-0.5, diagonal**-0.5)
    try:
        inverse = cho_solve(cho_factor(form[block][:, block].toarray() * unit), np.eye(len(block)))
    except LinAlgError:
        return None
    is_rest = (np.diff(form.indptr) > 0) | (slope != 0)
    is_rest[block] = False
    rest = np.flatnonzero(is_rest)
    if np.trace(inverse) * len(block) > MAX_CONDITION:
        return None
    inverse *= unit
    lower, upper = box[0][rest], box[1][rest]
    centre = -inverse @ slope[block] / 2
    # The centre moves with the other factors, and what is left of the row is a function of them.
    coupling = form[block][:, rest]
    tied = np.unique(coupling.indices)
    if len(tied) > MAX_ORDER or np.isinf([lower[tied], upper[tied]]).any():
        return None
    drift = -inverse @ coupling[:, tied].toarray()
    middle, radius = (lower[tied] + upper[tied]) / 2, (upper[tied] - lower[tied]) / 2
    gained = coupling[:, tied].T @ drift
    left = sp.coo_array(form[rest][:, rest])
    first = np.concatenate([left.row, np.repeat(tied, len(tied)), np.arange(len(rest))])
    second = np.concatenate([left.col, np.tile(tied, len(tied)), np.full(len(rest), -1)])
    weights = np.concatenate([left.data, gained.ravel(), slope[rest] + 2 * centre @ coupling])
    live = weights != 0
    ends = product_range(np.append(lower, 1.0), np.append(upper, 1.0), first[live], second[live])
    least = np.append((weights[live] * np.array(ends)).min(axis=0), centre @ slope[block] / 2)
    room = side - least.sum() + 1e-6 * (abs(side) + np.abs(least).sum())
    if not 0 < room < np.inf:
        return None
    extent = _WIDENING * (np.sqrt(room * inverse.diagonal()) + np.abs(drift) @ radius)
    centre = centre + drift @ middle
    lower, upper = box[0].copy(), box[1].copy()
    lower[block] = np.clip(centre - extent, lower[block], upper[block])
    upper[block] = np.clip(centre + extent, lower[block], upper[block])
    return lower, upper
