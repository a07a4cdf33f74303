"""Shrinking a box without losing its least value."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator, settle
from pyomo_qpcuts.problem.tightening import linear_part

_FIXING_ROUNDS = 10


class Reductions:
    """Uses the rows, and first-order conditions for the variables that are in no row."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._propagator = Propagator(problem, patient=True)
        terms = problem.row_products
        in_rows = np.concatenate([problem.matrix.indices, terms.first, terms.second])
        self._unconstrained = np.bincount(in_rows, minlength=problem.size) == 0
        self._squares = problem.quadratic.diagonal()
        self._pairs = 2 * (problem.quadratic.toarray() - np.diag(self._squares))
        self._pair_sizes = np.abs(self._pairs)
        self.two_valued = self._unconstrained & (self._squares <= 0)
        """Variables with a minimum at an end of their range, whatever the others are."""

    def tighten(self, lower: FloatArray, upper: FloatArray, deadline: Deadline) -> Box | None:
        """Return a smaller box with the same least value; None if nothing in it is feasible."""
        problem = self._problem
        if problem.row_count == 0:
            box = settle(lower, upper, problem.integer)
        else:
            box = self._propagator.tighten(lower, upper)
        if box is None:
            return None
        if problem.is_linear_row.sum() > 1:
            program = linear_part(problem.with_bounds(*box))
            if program.solve(deadline) is LpStatus.INFEASIBLE and program.proves_infeasible():
                return None
        for _ in range(_FIXING_ROUNDS if self._unconstrained.any() else 0):
            free = (box[0] < box[1]).sum()
            box = self._follow_slopes(*box)
            if (box[0] < box[1]).sum() == free:
                break
        return box

    def break_symmetry(self, lower: FloatArray, upper: FloatArray) -> Box:
        """Fix one variable if mirroring the box keeps the objective, as in a maximum cut."""
        problem = self._problem
        candidates = (self.two_valued | problem.binary) & (lower < upper)
        slopes = problem.quadratic @ (lower + upper) + problem.linear
        if problem.row_count or not candidates.any() or slopes[lower < upper].any():
            return lower, upper
        heaviest = np.where(candidates, self._pair_sizes @ (upper - lower), -1.0).argmax()
        return lower, np.where(np.arange(problem.size) == heaviest, lower, upper)

    def _follow_slopes(self, lower: FloatArray, upper: FloatArray) -> Box:
        """Keep of each range what can minimise a·x² + b·x, for any b that the others give."""
        problem, squares = self._problem, self._squares
        centre, reach = (lower + upper) / 2, np.maximum(np.abs(lower), np.abs(upper))
        slope = problem.linear + self._pairs @ centre
        noise = np.abs(problem.linear) + self._pair_sizes @ reach + 2 * np.abs(squares) * reach
        spread = self._pair_sizes @ ((upper - lower) / 2) + ROUNDING * noise
        with np.errstate(all="ignore"):
            low, high = -(slope + spread) / (2 * squares), -(slope - spread) / (2 * squares)
        low = np.where(problem.integer, np.ceil(low - 0.5), low)
        high = np.where(problem.integer, np.floor(high + 0.5), high)
        chord = slope + 2 * squares * centre
        low = np.where(squares > 0, low, np.where(chord + spread < 0, upper, lower))
        high = np.where(squares > 0, high, np.where(chord - spread >= 0, lower, upper))
        return (
            np.where(self._unconstrained, np.clip(low, lower, upper), lower),
            np.where(self._unconstrained, np.clip(high, lower, upper), upper),
        )
