"""Refining a point that is nearly optimal, with its multipliers, until the KKT conditions hold.

The conditions are ∇f = J'y + z, where J is the rows' Jacobian, and y and z are zero off the sides,
positive only on a lower side and negative only on an upper. A linear program near the point guesses
which sides are active. Newton's method then solves the equations of that guess, and corrects it.

Each equation is judged against its own terms, so a large penalty elsewhere hides no error in it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, row_maxima
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem

ACCURACY = 1e-10
"""The largest error of a condition, relative to its terms."""
_RADII = (1e-4, 1e-6, 1e-2)
"""How far the linear program may move a variable, in its unit; each is one attempt."""
_MAX_STEPS = 60
_MAX_STEPS_ON_ONE_SET = 8
"""Where multipliers exist, Newton's method converges fast. Elsewhere they double at each step."""
_SHORT_STEP = 1e-3
"""A step under this is taken whole, and makes all the sides active that it crosses."""
_PRIMAL_DAMPING, _DUAL_DAMPING = 1e-10, 1e-14
_NOISE = 1e-14
"""The share of the largest equation's terms that rounding carries into every other."""


class KktPoint(NamedTuple):
    """A point with the multipliers of its rows and of its bounds."""

    point: FloatArray
    rows: FloatArray
    bounds: FloatArray


def units_at(problem: Problem, point: FloatArray) -> FloatArray:
    """Return the size against which a move of each variable is measured."""
    unit = np.maximum(np.abs(point), np.minimum(problem.reach, 1.0))
    return np.where(unit > 0, unit, 1.0)


def kkt_points(problem: Problem, point: FloatArray, deadline: Deadline) -> Iterator[KktPoint]:
    """Yield the result of each attempt that converges."""
    for radius in _RADII:
        search = _ActiveSet(problem, point)
        if search.guess(radius, deadline) and (found := search.refine(deadline)):
            yield found


class _ActiveSet:
    """A point, and for each row and variable the side that it is held at: −1, +1, or 0 for none."""

    def __init__(self, problem: Problem, point: FloatArray) -> None:
        self._problem, self._unit = problem, units_at(problem, point)
        self._is_fixed = problem.lower == problem.upper
        self._is_equation = problem.row_lower == problem.row_upper
        self._duals = np.zeros(problem.row_count)
        self._row_side, self._side = np.zeros(problem.row_count), np.zeros(problem.size)
        self._move_to(point)

    def _move_to(self, point: FloatArray) -> None:
        problem = self._problem
        self._point = point = np.clip(point, problem.lower, problem.upper)
        self._slope = 2 * (problem.quadratic @ point) + problem.linear
        self._values, self._jacobian = problem.row_values(point), problem.jacobian(point)
        self._norms = abs(self._jacobian) @ (self._unit * ~self._is_fixed)
        self._noise = ROUNDING * problem.row_sums(np.abs(problem.terms.at(point)))

    def guess(self, radius: float, deadline: Deadline) -> bool:
        """Take the sides and multipliers of the best linear step within a radius, if any."""
        problem, reach, live = self._problem, radius * self._unit, self._norms > 0
        cost = self._slope * self._unit * ~self._is_fixed
        sizes = np.abs(cost[cost != 0])
        scale = max(np.median(sizes), sizes.max() * 1e-9) if len(sizes) else 1.0
        lower, upper = ((end - self._point) / reach for end in (problem.lower, problem.upper))
        program = LinearProgram(cost / scale, np.maximum(lower, -1.0), np.minimum(upper, 1.0))
        norms = np.where(live, self._norms, 1.0)
        rows = sp.diags_array(live / norms) @ self._jacobian @ sp.diags_array(self._unit)
        values = np.clip(self._values, problem.row_lower, problem.row_upper)
        program.add_rows(
            rows @ sp.diags_array(1.0 * ~self._is_fixed),
            np.maximum((problem.row_lower - values) / norms / radius, -2.0),
            np.minimum((problem.row_upper - values) / norms / radius, 2.0),
        )
        program.set_option("presolve", "on")
        if program.solve(deadline) is not LpStatus.OPTIMAL:
            return False
        self._duals = program.duals * live * scale / norms
        self._row_side = np.where(self._is_equation & live, 1.0, -np.sign(self._duals))
        step, reduced = program.point, program.cost - program.duals @ program.matrix
        self._side = 1.0 * ((step >= upper) & (reduced < 0)) - ((step <= lower) & (reduced > 0))
        self._side[self._is_fixed] = 1.0
        return True

    def refine(self, deadline: Deadline) -> KktPoint | None:
        """Run Newton's method, and add and drop sides, until all conditions hold."""
        problem, steps = self._problem, 0
        for _ in range(_MAX_STEPS):
            ends = np.where(self._side > 0, problem.upper, problem.lower)
            self._move_to(np.where(self._side == 0, self._point, ends))
            sides = np.where(self._row_side > 0, problem.row_upper, problem.row_lower)
            misses = np.where(self._row_side == 0, 0.0, sides - self._values)
            misses[np.abs(misses) <= self._noise] = 0.0
            reduced, allowed = self._reduced(self._duals), ACCURACY * self._sizes()
            is_stationary = (np.abs(reduced) <= allowed)[self._side == 0].all()
            if is_stationary and (np.abs(misses) <= ACCURACY / 100 * self._norms).all():
                if found := self._with_right_signs(allowed):
                    return found
                self._drop_wrong_signs(reduced, allowed)
                steps = 0
            elif (
                steps == _MAX_STEPS_ON_ONE_SET
                or deadline.expired
                or (step := self._newton_step(reduced, misses)) is None
            ):
                break
            else:
                steps = 0 if self._advance(*step) else steps + 1
        return None

    def _reduced(self, duals: FloatArray) -> FloatArray:
        return self._slope - duals @ self._jacobian

    def _sizes(self) -> FloatArray:
        """Return the sum of the absolute terms in each variable's equation, with a floor."""
        problem, unit = self._problem, self._unit
        sizes = np.abs(problem.linear) + np.abs(self._duals) @ abs(self._jacobian)
        sizes += 2 * (abs(problem.quadratic) @ np.abs(self._point))
        sizes += _NOISE / ACCURACY * (abs(self._hessian()) @ unit)
        largest = (sizes * unit)[self._side == 0].max(initial=0.0) or 1e-100
        return sizes + _NOISE / ACCURACY / 10 * largest / unit

    def _hessian(self) -> sp.csr_array:
        problem, products = self._problem, self._problem.row_products
        half = sp.csr_array(
            (products.value * self._duals[products.row], (products.first, products.second)),
            shape=problem.quadratic.shape,
        )
        return 2 * problem.quadratic - half - half.T

    def _wrong_rows(self) -> BoolArray:
        return (self._row_side * self._duals > 0) & ~self._is_equation

    def _with_right_signs(self, allowed: FloatArray) -> KktPoint | None:
        duals = np.where(self._wrong_rows(), 0.0, self._duals)
        reduced = self._reduced(duals)
        held = self._is_fixed | (self._side * reduced < 0)
        if (np.abs(reduced) > allowed)[~held].any():
            return None
        return KktPoint(self._point, duals, np.where(np.abs(reduced) > allowed, reduced, 0.0))

    def _drop_wrong_signs(self, reduced: FloatArray, allowed: FloatArray) -> None:
        wrong = self._wrong_rows()
        self._row_side[wrong] = self._duals[wrong] = 0.0
        self._side[(self._side * reduced > allowed) & ~self._is_fixed] = 0.0

    def _newton_step(
        self, reduced: FloatArray, misses: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Return the changes of the point and of the multipliers; None if there are none."""
        free, active = np.flatnonzero(self._side == 0), np.flatnonzero(self._row_side)
        scale = np.sqrt(self._unit / self._sizes())[free]
        columns = sp.diags_array(scale)
        rows = sp.coo_array(self._jacobian[active][:, free] @ columns)
        largest = row_maxima(rows.row, np.abs(rows.data), len(active))
        weight = np.divide(1.0, largest, out=np.zeros(len(active)), where=largest > 0)
        rows = sp.diags_array(weight) @ rows
        square = columns @ self._hessian()[free][:, free] @ columns
        system = sp.block_array(
            [
                [square + _PRIMAL_DAMPING * sp.eye_array(len(free)), rows.T],
                [rows, -_DUAL_DAMPING * sp.eye_array(len(active))],
            ],
            format="csc",
        )
        try:
            change = splu(system).solve(np.append(-scale * reduced[free], weight * misses[active]))
        except RuntimeError:
            return None
        move, shift = np.zeros(len(reduced)), np.zeros(len(misses))
        move[free], shift[active] = scale * change[: len(free)], -weight * change[len(free) :]
        return (move, shift) if np.isfinite(change).all() else None

    def _advance(self, move: FloatArray, shift: FloatArray) -> bool:
        """Go along a step as far as the other sides allow; return whether one became active."""
        problem, rates = self._problem, self._jacobian @ move
        slack = ACCURACY * self._norms + self._noise
        by_rows = _ratios(self._values, rates, problem.row_lower - slack, problem.row_upper + slack)
        by_rows[self._row_side != 0] = np.inf
        by_bounds = _ratios(self._point, move, problem.lower, problem.upper)
        short = _SHORT_STEP / max(np.abs(move / self._unit).max(initial=0.0), _SHORT_STEP)
        length = min(1.0, max(short, np.append(by_rows, by_bounds).min(initial=1.0)))
        new_rows, new_bounds = by_rows <= length, by_bounds <= length
        self._row_side[new_rows] = np.sign(rates[new_rows])
        self._side[new_bounds] = np.sign(move[new_bounds])
        self._duals += length * shift
        self._point = self._point + length * move
        return bool(new_rows.any() or new_bounds.any())


def _ratios(
    values: FloatArray, rates: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Return after what share of a step each value reaches a side."""
    room = np.where(rates > 0, upper, lower) - values
    with np.errstate(over="ignore"):
        return np.divide(room, rates, out=np.full(len(rates), np.inf), where=rates != 0)
