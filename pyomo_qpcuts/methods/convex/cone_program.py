"""A continuous convex problem as Clarabel's cone program, and what its multipliers prove."""

import math
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.convexity import row_forms, square_root
from pyomo_qpcuts.problem.problem import Problem

_ZERO_SLOPE = 1e-9
"""Relative size under which the Lagrangian's slope along an open variable is rounding noise."""


class ConeSolution(NamedTuple):
    """Clarabel's last iterate, however it ended."""

    point: FloatArray
    multipliers: FloatArray
    """One for each entry of the cones, without those of the bounds."""
    claims_infeasible: bool


class ConeProgram:
    """Minimise the objective with `sides − matrix·x` in a product of cones, within the bounds.

    The equations come first, then the linear inequalities, then the quadratic rows. The row
    `|Fx|² ≤ t` is the second-order cone `|(t − s, 2√s·Fx)| ≤ t + s`, for any s > 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        lower, upper, linear = problem.row_lower, problem.row_upper, problem.is_linear_row
        equations = np.flatnonzero(linear & (lower == upper))
        above, below = (
            np.flatnonzero(linear & (lower < upper) & np.isfinite(side)) for side in (upper, lower)
        )
        self._rows = np.concatenate([equations, above, below])
        self._signs = np.repeat([1.0, -1.0], [len(equations) + len(above), len(below)])
        self._equations = len(equations)
        curved, sides, self._orders = _second_order_cones(problem)
        self._matrix = sp.vstack(
            [sp.diags_array(self._signs) @ problem.matrix[self._rows], curved], format="csr"
        )
        self._sides = np.concatenate([upper[equations], upper[above], -lower[below], sides])

    def solve(self, deadline: Deadline, accuracy: float) -> ConeSolution:
        """Run Clarabel's interior-point method."""
        problem = self._problem
        capped, floored = (
            np.flatnonzero(np.isfinite(end)) for end in (problem.upper, problem.lower)
        )
        eye = sp.eye_array(problem.size, format="csr")
        cones = [
            clarabel.ZeroConeT(self._equations),
            clarabel.NonnegativeConeT(len(self._rows) - self._equations),
            *map(clarabel.SecondOrderConeT, self._orders.tolist()),
            clarabel.NonnegativeConeT(len(capped) + len(floored)),
        ]
        largest = np.abs(np.append(problem.linear, problem.quadratic.data)).max(initial=0.0)
        scale = float(power_of_two(largest or 1.0))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, deadline.remaining, 1
        settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = (
            accuracy / 100,
            accuracy,
            accuracy,
        )
        solver = clarabel.DefaultSolver(
            sp.triu(problem.quadratic * (2 / scale), format="csc"),
            problem.linear / scale,
            sp.vstack([self._matrix, eye[capped], -eye[floored]], format="csc"),
            np.concatenate([self._sides, problem.upper[capped], -problem.lower[floored]]),
            cones,
            settings,
        )
        found = solver.solve()
        point, multipliers = (
            np.nan_to_num(values, posinf=0.0, neginf=0.0) for values in (found.x, found.z)
        )
        point = np.clip(point, problem.lower, problem.upper)
        infeasible = str(found.status).endswith("PrimalInfeasible")
        return ConeSolution(
            point, self._in_cones(scale * multipliers[: len(self._sides)]), infeasible
        )

    def row_multipliers(self, solution: ConeSolution) -> FloatArray:
        """Return those of the linear rows: positive on an upper side, negative on a lower."""
        values = self._signs * solution.multipliers[: len(self._rows)]
        return np.bincount(self._rows, values, self._problem.row_count).astype(float)

    def bound(self, solution: ConeSolution, weight: float = 1.0) -> tuple[float, float]:
        """Return a lower bound on `weight` times the objective, and the rounding margin in it.

        The Lagrangian is convex, and at no feasible point above the objective. So the least value
        of its tangent plane on the box is a bound. A positive one for weight 0 proves that no
        point is feasible.
        """
        problem, matrix = self._problem, self._matrix
        point, multipliers, _ = solution
        square, entries = abs(problem.quadratic), abs(matrix)
        slope = weight * (2 * (problem.quadratic @ point) + problem.linear) + multipliers @ matrix
        extent = np.maximum(np.abs(point), 1.0)
        size = (
            weight * (2 * (square @ extent) + np.abs(problem.linear))
            + np.abs(multipliers) @ entries
        )
        carried = np.minimum(entries.sum(axis=0), 1.0) * np.abs(multipliers).max(initial=0.0)
        is_noise = np.abs(slope) <= _ZERO_SLOPE * np.maximum(size, carried)
        # A cost that nothing cancels is no noise, however faint.
        bare = (weight * problem.linear != 0) & ~problem.is_factor
        is_noise &= ~bare | (np.abs(slope) <= 1e-3 * np.abs(problem.linear))
        travel = np.where(
            slope > 0, point - problem.lower, np.where(slope < 0, problem.upper - point, 0.0)
        )
        travel = np.where(is_noise, np.minimum(travel, extent), travel)
        value = weight * problem.objective_value(point) + multipliers @ (
            matrix @ point - self._sides
        )
        sizes = np.abs(point)
        terms = weight * (sizes @ (square @ sizes + np.abs(problem.linear)) + abs(problem.constant))
        margin = ROUNDING * float(
            terms + np.abs(multipliers) @ (entries @ sizes + np.abs(self._sides))
        )
        bound = float(value - np.abs(slope) @ travel - margin)
        return (bound if math.isfinite(bound) else -math.inf), margin

    def _in_cones(self, multipliers: FloatArray) -> FloatArray:
        start = len(self._rows)
        multipliers[self._equations : start] = np.maximum(multipliers[self._equations : start], 0.0)
        heads = np.cumsum(self._orders) - self._orders
        tails = multipliers[start:] ** 2
        tails[heads] = 0.0
        if len(heads):
            norms = np.sqrt(np.add.reduceat(tails, heads))
            multipliers[start + heads] = np.maximum(multipliers[start + heads], norms)
        return multipliers


def _second_order_cones(problem: Problem) -> tuple[sp.csr_array, FloatArray, np.ndarray]:
    """Return the entries and the sides of the quadratic rows' cones, and the order of each."""
    has_upper = np.isfinite(problem.row_upper)
    rows = np.flatnonzero(~problem.is_linear_row & (has_upper | np.isfinite(problem.row_lower)))
    if len(rows) == 0:
        return sp.csr_array((0, problem.size)), np.empty(0), np.empty(0, dtype=np.int64)
    forms = row_forms(problem)
    root = forms and square_root(forms[0])
    assert forms is not None and root is not None, "the rows must be convex"
    live = np.flatnonzero(np.diff(root.indptr))
    owner, root = np.searchsorted(rows, forms[1][live]), root[live]
    root = sp.csr_array(
        (root.data, forms[2][root.indices], root.indptr), shape=(len(live), problem.size)
    )
    sign = np.where(has_upper, 1.0, -1.0)[rows]
    side = np.where(has_upper, problem.row_upper, -problem.row_lower)[rows]
    level = np.where(side > 0, side, 1.0)
    linear = sp.diags_array(sign) @ problem.matrix[rows]
    matrix = sp.vstack(
        [linear, linear, sp.diags_array(2 * np.sqrt(level[owner])) @ root], format="csr"
    )
    cone = np.concatenate([np.arange(len(rows)), np.arange(len(rows)), owner])
    order = np.argsort(cone, kind="stable")
    sides = np.concatenate([side + level, side - level, np.zeros(len(live))])
    return matrix[order], sides[order], np.bincount(cone)
