"""The best feasible point so far, and what it lets a search discard."""

import dataclasses
import math
import os
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, FEASIBILITY, INFINITE_BOUND
from pyomo_qpcuts.problem.objective_step import objective_step
from pyomo_qpcuts.problem.offsets import blurred_rows
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.repair import repaired, rough_worth_of_violations
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.pool import SolutionPool

_STEP_SAFETY = 1e-6
"""A bound must pass a grid value by this share of a step before it rounds to the next."""
_GAP_SHARE = 1 - 1e-6
"""Keeps a closed gap within its limit when the user works it out again."""
_NEAR_MISS = 100
"""A point that misses by less than this many tolerances is worth a repair."""
_EXACT_SHARE = 1e-4
"""A point that holds within this share of the tolerance counts as exact."""

PointMap = Callable[[FloatArray], FloatArray]


class Incumbent:
    """Accepts only points that hold on the problem as the user wrote it.

    The incumbent of a reformulated problem has an `outer` one, and the map to its variables. It
    leaves the check to that one, and takes over its `value`. So `value` can be finite while
    `point` is None, where the best point has no counterpart in the reformulation.
    """

    def __init__(
        self, problem: Problem, limits: Limits, outer: "tuple[Incumbent, PointMap] | None" = None
    ) -> None:
        self.point: FloatArray | None = None
        self.value: float = math.inf if outer is None else outer[0].value
        self.pool = SolutionPool(limits.pool_size, problem.integer)
        """Filled only in the outermost incumbent."""
        self.holds: Callable[[FloatArray, float], bool] | None = None
        """A further check of a point and a tolerance, on the model before its reformulation."""
        self.complete: PointMap | None = None
        """Gives the variables that a reformulation added their exact values, before the checks."""
        self.on_better: Callable[[FloatArray, float], object] | None = None
        """Called with each better point and its value, in this process alone."""
        self.on_blurred: Callable[[BoolArray], object] | None = None
        """If set, it gets the rows that rounding hides at a point, and the point is refused."""
        self._problem, self._outer = problem, outer
        self._limits = dataclasses.replace(limits, executor=None)
        self._tolerance = limits.feasibility_tol
        self._lock, self._process = threading.RLock(), os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None, "on_better": None, "on_blurred": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    def offer(self, point: FloatArray, repair: bool = False) -> bool:
        """Round the integers of `point`; keep it and return True if it is feasible and better.

        A near miss is repaired. With `repair` any miss is, as a solver has called it feasible.
        """
        problem = self._problem
        if not (np.abs(point) < INFINITE_BOUND).all():
            return False
        point = np.where(problem.integer, np.round(point), point) + 0.0
        clipped = np.clip(point, problem.lower, problem.upper)
        clipped = np.where(problem.integer, np.round(clipped), clipped) + 0.0
        value = problem.objective_value(clipped)
        if not value < self._threshold:
            return False
        if self._outer is None:
            checked = self._checked(clipped, point, repair)
            return checked is not None and self.keep(checked, problem.objective_value(checked))
        outer, to_outer = self._outer
        if not (repair or problem.is_feasible(clipped, self._tolerance)):
            if not problem.is_feasible(clipped, _NEAR_MISS * self._tolerance):
                return False
            # Our rows are scaled. On the user's faint ones such a miss could pass, and gain much.
            mended = None if problem.integer.all() else repaired(problem, clipped, self._tolerance)
            if mended is not None:
                return self.offer(mended, repair=True)
        with self._lock:
            better = outer.offer(to_outer(clipped), repair=True)
            if not (better or np.array_equal(point, clipped)):
                better = repair and outer.offer(to_outer(point))
            if better:
                # Our own value is the one that our bounds and our grid refer to.
                same = abs(outer.value - value) <= CANCELLATION * abs(value)
                self._set_best(clipped, min(self.value, value if same else outer.value))
        return better

    def demand(self, cutoff: float) -> None:
        """Act as if there were a point that only those as good as `cutoff` beat by the gap."""
        self.value = cutoff + self._limits.gap_at(cutoff) / (1 - min(self._limits.rel_gap, 0.5))
        self.value += CANCELLATION * abs(cutoff)

    def adopt(self, point: FloatArray) -> None:
        """Take the outer incumbent's point, mapped to our variables, if it is feasible here."""
        problem = self._problem
        point = np.clip(point, problem.lower, problem.upper)
        if self._outer is not None:
            self.value = min(self.value, self._outer[0].value)
        if not self.offer(point) and problem.is_feasible(point, _NEAR_MISS * self._tolerance):
            value = problem.objective_value(point)
            if abs(value - self.value) <= CANCELLATION * abs(value):
                self.value = value
            if value <= self.value + self._tolerance * max(abs(value), 1.0):
                self._set_best(point, self.value)

    def report_to(
        self,
        on_better: Callable[[FloatArray, float], object],
        on_blurred: Callable[[BoolArray], object],
    ) -> None:
        """In a forked process, replace the callbacks by ones that are called there."""
        self.on_better, self.on_blurred = on_better, self.on_blurred and on_blurred
        self._process = os.getpid()

    @property
    def is_watched(self) -> bool:
        """Whether this incumbent or an outer one has an `on_better` callback."""
        return self.on_better is not None or (self._outer is not None and self._outer[0].is_watched)

    @property
    def rests_on_tolerance(self) -> bool:
        """Whether the best point is one of this problem, and breaks it by more than rounding."""
        return self.point is not None and not self._problem.is_feasible(self.point, CANCELLATION)

    @property
    def _threshold(self) -> float:
        if self._outer is not None:
            return self._outer[0]._threshold
        return self.pool.threshold if self.point is not None else self.value

    @cached_property
    def step(self) -> float:
        """The distance between the values that the objective can take; 0 if it has none."""
        return objective_step(self._problem)

    def _checked(self, clipped: FloatArray, point: FloatArray, repair: bool) -> FloatArray | None:
        """Try the clipped point, the point as given, and a repair; return the first feasible."""
        problem, tolerance = self._problem, self._tolerance
        for candidate in (clipped,) if np.array_equal(point, clipped) else (clipped, point):
            if (accepted := self._accepted(candidate)) is not None:
                return self._without_unearned_gain(accepted)
        if problem.integer.all():
            return None
        if not (repair or problem.is_feasible(point, _NEAR_MISS * tolerance)):
            return None
        # A point that only the further check refuses may pass it once it is more exact.
        exact = problem.is_feasible(clipped, tolerance)
        mended = repaired(problem, clipped, tolerance * (_EXACT_SHARE if exact else 1.0))
        accepted = None if mended is None else self._accepted(mended)
        return None if accepted is None else self._without_unearned_gain(accepted)

    def _without_unearned_gain(self, point: FloatArray) -> FloatArray:
        """Make a point exact if it leans on the allowance for rounding, or may gain half a gap."""
        problem, limits = self._problem, self._limits
        violation = problem.violations(point).max(initial=0.0)
        # A wider tolerance is there to be used.
        if self._tolerance > FEASIBILITY or violation <= _EXACT_SHARE * self._tolerance:
            return point
        value = problem.objective_value(point)
        # The default absolute gap shrinks with the objective, once presolve has shown its size.
        gap = limits.rel_gap * abs(value) if limits.abs_gap_is_default else limits.gap_at(value)
        if violation <= self._tolerance and rough_worth_of_violations(problem, point) <= gap / 2:
            return point
        # A step can end at a bound, and the point passes the check as it is, so several are taken.
        mended = repaired(problem, point, _EXACT_SHARE * self._tolerance, least_steps=3)
        accepted = None if mended is None else self._accepted(mended)
        if accepted is None or problem.violations(accepted).max() >= violation:
            return point
        return accepted

    def _accepted(self, point: FloatArray) -> FloatArray | None:
        point = point if self.complete is None else self.complete(point)
        if not self._problem.is_feasible(point, self._tolerance):
            return None
        report = self.on_blurred if os.getpid() == self._process else None
        if report and (rows := blurred_rows(self._problem, point, self._tolerance)).any():
            report(rows)
            return None
        return point if self.holds is None or self.holds(point, self._tolerance) else None

    def keep(self, point: FloatArray, value: float) -> bool:
        """Take a point that has passed the checks; return whether it is better."""
        with self._lock:
            self.pool.add(value, point)
            better = value < self.value
            if better:
                self._set_best(point, value)
                if self.on_better is not None and os.getpid() == self._process:
                    self.on_better(point, value)
        return better

    def _set_best(self, point: FloatArray, value: float) -> None:
        self.point, self.value = point, value

    @property
    def target(self) -> float:
        """The least bound that closes the gap."""
        if math.isinf(self.value):
            return math.inf
        return self.value - _GAP_SHARE * self._limits.gap_at(self.value)

    @property
    def ceiling(self) -> float:
        """A value between the target and the best, under which a host must find every point."""
        return (self.target + self.value) / 2

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this can be discarded: it rounds up to the target."""
        target = self.target
        if not self.step or math.isinf(target):
            return target
        steps = math.ceil((target - self._problem.constant) / self.step)
        below = self._problem.constant + (steps - 1) * self.step
        return min(target, below + 2 * self._grid_margin(below) * self.step)

    def round_up(self, bound: float) -> float:
        """Raise a bound to the next value that the objective can take."""
        if not self.step or math.isinf(bound):
            return bound
        steps = (bound - self._problem.constant) / self.step - self._grid_margin(bound)
        return max(bound, self._problem.constant + math.ceil(steps) * self.step)

    def closes_gap(self, bound: float) -> bool:
        """Return whether a lower bound proves the best point optimal within the gaps."""
        return self.round_up(bound) >= self.target

    def _grid_margin(self, value: float) -> float:
        return _STEP_SAFETY + 1e-12 * (abs(value) + abs(self._problem.constant)) / self.step
