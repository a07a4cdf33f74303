"""A local optimum over the continuous variables, with sparse and exact derivatives."""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.heuristics.local.barrier import PENALTY, BarrierRun
from pyomo_qpcuts.heuristics.local.newton_system import NewtonSystem
from pyomo_qpcuts.heuristics.restriction import Restriction
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

NEAR, FAR = 1e-4, 1e-1
"""First barrier weights: for a start that is worth staying close to, and for one that is not."""
ACCURACY, ROUGH = 1e-9, 1e-2
"""Relative errors in the objective: of a result, and of a point that only guides a search."""
MAX_WORK = 20.0
"""The most rough seconds for one descent."""
ROW_ACCURACY = 1e-9
_PROJECTION_STEPS = 8
_SNAP = 1e-8
"""A variable within this many of its units of a bound is put on it."""


def polish(
    problem: Problem, point: FloatArray, deadline: Deadline, is_hot: bool = False
) -> FloatArray:
    """Return a point near `point`, with the same integers, that is usually feasible and better."""
    point = np.clip(point, problem.lower, problem.upper)
    free = ~problem.integer & (problem.lower < problem.upper)
    if not free.any() or not np.isfinite(point).all() or deadline.expired:
        return point
    part = Restriction(problem, free, point)
    solver, start = LocalSolver(part.problem, is_hot), point[free]
    found = [solver.solve(start, deadline, NEAR), solver.project(start, deadline)]
    if min(map(solver.violation, found)) > 10 * ROW_ACCURACY:
        found.append(solver.solve(start, deadline, FAR))

    def rank(candidate: FloatArray) -> tuple[float, float]:
        violation = max(solver.violation(candidate), 10 * ROW_ACCURACY)
        return violation, part.problem.objective_value(candidate)

    return part.expand(min(found, key=rank))


class LocalSolver:
    """Solves one problem from many starts. It ignores integrality, and no variable may be fixed."""

    def __init__(self, problem: Problem, is_hot: bool = False) -> None:
        """With `is_hot`, compiled code is loaded even for a tiny problem."""
        self.problem = problem
        self._system = NewtonSystem(problem, is_hot)

    @property
    def work(self) -> float:
        """The effort so far, in rough seconds."""
        return self._system.work

    def solve(
        self,
        start: FloatArray,
        deadline: Deadline,
        barrier: float = FAR,
        *,
        penalty: float = PENALTY,
        cutoff: float = math.inf,
        accuracy: float = ACCURACY,
        linear: FloatArray | float | None = None,
        work: float = MAX_WORK,
    ) -> FloatArray:
        """Return a point within the bounds: a local minimum, or where the descent gave up.

        With `linear`, that replaces the linear part of the objective.
        """
        problem = self.problem
        if linear is not None:
            problem = dataclasses.replace(problem, linear=linear + np.zeros(problem.size))
        with np.errstate(all="ignore"):
            start = np.clip(start, problem.lower, problem.upper)
            run = BarrierRun(problem, self._system, start, barrier, penalty)
            converged = run.descend(deadline, cutoff, accuracy, work)
        point = np.clip(run.at.point, problem.lower, problem.upper)
        if not converged or accuracy > ACCURACY:
            return point
        snapped = np.where(point - problem.lower < _SNAP * run.at.unit, problem.lower, point)
        snapped = np.where(problem.upper - point < _SNAP * run.at.unit, problem.upper, snapped)
        snapped = self.project(snapped, deadline)
        if self.violation(snapped) <= ROW_ACCURACY:
            return snapped
        return min(snapped, self.project(point, deadline), key=self.violation)

    @np.errstate(all="ignore")
    def violation(self, point: FloatArray) -> float:
        """Return the largest absolute violation of a row."""
        system = self._system
        residuals = system.evaluate(point)[1]
        worst = np.where(system.is_equation, np.abs(residuals), residuals).max(initial=0.0)
        return float(worst) if np.isfinite(worst) else math.inf

    @np.errstate(all="ignore")
    def project(self, point: FloatArray, deadline: Deadline) -> FloatArray:
        """Remove small violations by short Newton steps, which spare variables near a bound."""
        problem, system = self.problem, self._system
        best, least = point, self.violation(point)
        unit = np.minimum(problem.upper - problem.lower, 1 + np.abs(point))
        sizes = system.row_sizes(np.abs(point) + 1e-3 * unit, unit)
        for _ in range(_PROJECTION_STEPS):
            if least <= ROW_ACCURACY / 10 or deadline.expired:
                break
            slopes, residuals = system.evaluate(point)
            slack = np.where(system.is_equation, 0.0, np.maximum(-residuals, 0.0))
            room = np.minimum(point - problem.lower, problem.upper - point) / unit
            stiffness, softness = (
                unit**-2 / np.clip(room, 1e-10, 1.0),
                sizes * (slack + 1e-14 * sizes),
            )
            step = system.shortest_step(slopes, -residuals - slack, stiffness, softness)
            if step is None:
                break
            point = np.clip(point + step, problem.lower, problem.upper)
            violation = self.violation(point)
            if violation < least:
                best, least = point, violation
            elif violation > 1e3 * least:
                break
        return best
