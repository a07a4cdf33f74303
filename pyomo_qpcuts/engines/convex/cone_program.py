"""A continuous convex problem as Clarabel's cone program, and what its multipliers prove."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.interior_point import Cones, Ending, interior_point
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.convexity import curvatures, row_forms, square_root
from pyomo_qpcuts.problem.problem import Problem

_ZERO_SLOPE = 1e-9
"""Relative size under which the Lagrangian's slope along an open variable is rounding noise."""
_SHARP_ACCURACY = 1e-10
_SHARP_SETTINGS = {
    "static_regularization_constant": 1e-13,
    "dynamic_regularization_eps": 1e-20,
    "iterative_refinement_reltol": 1e-16,
    "iterative_refinement_abstol": 1e-16,
}
"""For a finer accuracy than that. By default, regularisation lets each row give by about 1e-8."""


class ConeSolution(NamedTuple):
    """Clarabel's last iterate, however it ended."""

    point: FloatArray
    multipliers: FloatArray
    """One for each entry of the cones, without those of the bounds."""
    claims_infeasible: bool


class ConeBound(NamedTuple):
    """A lower bound, and the part of its distance from the truth that no accuracy would remove."""

    value: float
    margin: float


class NoConesError(Exception):
    """The problem was not found convex before the deadline."""


class ConeProgram:
    """Minimise the objective with `sides − matrix·x` in a product of cones, within the bounds.

    The equations come first, then the linear inequalities, then the quadratic rows. The row
    `|Fx|² ≤ t` is the second-order cone `|(t − s, 2√s·Fx)| ≤ t + s`, for any s > 0.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        """Find the cones, or raise `NoConesError`."""
        if (least := curvatures(problem, deadline)) is None:
            raise NoConesError
        self._problem, self._curvature = problem, least.objective
        lower, upper, linear = problem.row_lower, problem.row_upper, problem.is_linear_row
        equations = np.flatnonzero(linear & (lower == upper))
        above, below = (
            np.flatnonzero(linear & (lower < upper) & np.isfinite(side)) for side in (upper, lower)
        )
        self._rows = np.concatenate([equations, above, below])
        self._signs = np.repeat([1.0, -1.0], [len(equations) + len(above), len(below)])
        self._equations = len(equations)
        has_side = np.isfinite(lower) | np.isfinite(upper)
        self._curved = np.flatnonzero(~linear & has_side)
        curved, sides, self._orders = _second_order_cones(
            problem, self._curved, least.rows, deadline
        )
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
        cones = Cones(
            self._equations,
            len(capped) + len(floored) + len(self._rows) - self._equations,
            self._orders.tolist(),
        )
        largest = np.abs(np.append(problem.linear, problem.quadratic.data)).max(initial=0.0)
        scale, at = float(power_of_two(largest or 1.0)), len(self._rows)
        matrix = sp.vstack([self._matrix[:at], eye[capped], -eye[floored], self._matrix[at:]])
        ends = np.append(problem.upper[capped], -problem.lower[floored])
        found = interior_point(
            problem.quadratic / scale,
            problem.linear / scale,
            matrix,
            np.insert(self._sides, at, ends),
            cones,
            deadline,
            tol_gap_abs=accuracy / 100,
            tol_gap_rel=accuracy,
            tol_feas=accuracy,
            **(_SHARP_SETTINGS if accuracy < _SHARP_ACCURACY else {}),
        )
        multipliers = scale * np.delete(found.multipliers, slice(at, at + len(ends)))
        point = np.clip(found.point, problem.lower, problem.upper)
        return ConeSolution(point, self._in_cones(multipliers), found.ending is Ending.INFEASIBLE)

    def worth_of_violations(self, solution: ConeSolution) -> float:
        """Return what the point gains by breaking rows: Σ |multiplier|·violation."""
        violations, at = self._problem.violations(solution.point), len(self._rows)
        heads = at + np.cumsum(self._orders) - self._orders
        prices = np.append(
            solution.multipliers[:at], solution.multipliers[heads] + solution.multipliers[heads + 1]
        )
        return float(np.abs(prices) @ violations[np.append(self._rows, self._curved)])

    def bound(self, solution: ConeSolution, weight: float = 1.0) -> ConeBound:
        """Return a lower bound on `weight` times the objective.

        The Lagrangian is at no feasible point above the objective, and nowhere under its tangent
        plane plus its least curvature. So the least value of that on the box is a bound. A positive
        one for weight 0 proves that no point is feasible. Towards a side with no bound, a slope or
        a concavity that is only noise counts for a distance of the point's own size.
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
        bend = weight * self._curvature
        room = np.array([point - problem.lower, problem.upper - point])
        descent = np.array([slope, -slope])
        is_moot = (descent <= 0) | is_noise
        room = np.where(np.isinf(room) & is_moot, extent, room)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            travel = np.where(bend > 0, np.clip(descent / (2 * bend), 0.0, room), room)
            loss = travel * (descent - np.where(bend != 0, bend * travel, 0.0))
        concavity = float(np.maximum(-bend, 0.0) @ np.where(bend < 0, room.max(axis=0), 0.0) ** 2)
        value = weight * problem.objective_value(point) + multipliers @ (
            matrix @ point - self._sides
        )
        sizes = np.abs(point)
        terms = weight * (sizes @ (square @ sizes + np.abs(problem.linear)) + abs(problem.constant))
        margin = ROUNDING * float(
            terms + np.abs(multipliers) @ (entries @ sizes + np.abs(self._sides))
        )
        bound = float(value - loss.max(axis=0, initial=0.0).sum() - margin)
        return ConeBound(bound if math.isfinite(bound) else -math.inf, margin + concavity)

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


def _second_order_cones(
    problem: Problem, rows: IntArray, curvature: FloatArray, deadline: Deadline
) -> tuple[sp.csr_array, FloatArray, np.ndarray]:
    """Return the entries and the sides of the quadratic rows' cones, and the order of each."""
    if len(rows) == 0:
        return sp.csr_array((0, problem.size)), np.empty(0), np.empty(0, dtype=np.int64)
    forms, has_upper = row_forms(problem), np.isfinite(problem.row_upper)
    assert forms is not None, "the rows must be convex"
    if (root := square_root(forms[0], deadline)) is None:
        raise NoConesError
    live = np.flatnonzero(np.diff(root.indptr))
    owner, root = np.searchsorted(rows, forms[1][live]), root[live]
    root = sp.csr_array(
        (root.data, forms[2][root.indices], root.indptr), shape=(len(live), problem.size)
    )
    sign = np.where(has_upper, 1.0, -1.0)[rows]
    side = np.where(has_upper, problem.row_upper, -problem.row_lower)[rows]
    # The cone of a row that is just short of convex is tighter than the row.
    reach = np.nan_to_num(problem.reach, posinf=1.0)[forms[2]]
    side = side + np.bincount(forms[1], np.maximum(-curvature, 0.0) * reach**2)[rows]
    level = np.where(side > 0, side, 1.0)
    linear = sp.diags_array(sign) @ problem.matrix[rows]
    matrix = sp.vstack(
        [linear, linear, sp.diags_array(2 * np.sqrt(level[owner])) @ root], format="csr"
    )
    cone = np.concatenate([np.arange(len(rows)), np.arange(len(rows)), owner])
    order = np.argsort(cone, kind="stable")
    sides = np.concatenate([side + level, side - level, np.zeros(len(live))])
    return matrix[order], sides[order], np.bincount(cone)
