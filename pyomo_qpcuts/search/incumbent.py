"""The best feasible point so far, and what it lets a search discard."""

import math
import threading
from typing import Any

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.objective_step import objective_step
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits

_STEP_SAFETY = 1e-6
"""A bound must pass a grid value by this share of a step before it rounds to the next."""
_GAP_SHARE = 1 - 1e-6
"""Keeps a closed gap within its limit when the user works it out again."""


class Incumbent:
    """Accepts only points that it has checked against the problem as the user wrote it."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.point: FloatArray | None = None
        self.value = math.inf
        self._problem = problem
        self._rel_gap, self._abs_gap = limits.rel_gap, limits.abs_gap
        self._step = objective_step(problem)
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def offer(self, point: FloatArray) -> bool:
        """Round and clip `point`; keep it and return True if it is feasible and better."""
        problem = self._problem
        point = np.clip(point, problem.lower, problem.upper)
        point = np.where(problem.integer, np.round(point), point) + 0.0
        value = problem.objective_value(point)
        if not (value < self.value and problem.is_feasible(point)):
            return False
        with self._lock:
            better = value < self.value
            if better:
                self.point, self.value = point, value
        return better

    @property
    def target(self) -> float:
        """The least bound that closes the gap."""
        if self.point is None:
            return math.inf
        return self.value - _GAP_SHARE * max(self._abs_gap, self._rel_gap * abs(self.value))

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this can be discarded: it rounds up to the target."""
        target = self.target
        if not self._step or math.isinf(target):
            return target
        steps = math.ceil((target - self._problem.constant) / self._step)
        below = self._problem.constant + (steps - 1) * self._step
        return min(target, below + 2 * self._grid_margin(below) * self._step)

    def round_up(self, bound: float) -> float:
        """Raise a bound to the next value that the objective can take."""
        if not self._step or math.isinf(bound):
            return bound
        steps = (bound - self._problem.constant) / self._step - self._grid_margin(bound)
        return max(bound, self._problem.constant + math.ceil(steps) * self._step)

    def closes_gap(self, bound: float) -> bool:
        """Return whether nothing worth finding lies above `bound`."""
        return self.round_up(bound) >= self.target

    def _grid_margin(self, value: float) -> float:
        return _STEP_SAFETY + 1e-12 * (abs(value) + abs(self._problem.constant)) / self._step
