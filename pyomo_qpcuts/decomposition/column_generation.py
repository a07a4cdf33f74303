"""Column generation: the Dantzig-Wolfe bound of a box."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.decomposition.lagrangian import Lagrangian, binary_box
from pyomo_qpcuts.decomposition.master import Master
from pyomo_qpcuts.decomposition.pricing import Pricer, PricingTask
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.budget import Budget, spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.problem.propagation import Box

COLUMNS_PER_BLOCK = 8
"""The most columns that a block offers in a round."""

SMOOTHING = 0.7
"""The share of the best multipliers so far in those that are priced (Wentges)."""

_CONVERGED = 1e-10
"""A bound within this share of the master's value ends the generation."""

_NO_VIOLATION = 1e-9


@dataclass
class BoxBound:
    """What column generation found out about a box."""

    proof: Lagrangian
    """The multipliers with the best bound, or those that prove the box infeasible."""
    infeasible: bool = False
    unbounded: bool = False
    """The master is unbounded, along variables outside the blocks."""
    converged: bool = False
    point: FloatArray | None = None
    """The last solution of the master, in the problem's variables."""
    value: float = math.inf
    """The master's value at `point`. The Dantzig-Wolfe bound lies between `bound` and this."""

    @property
    def bound(self) -> float:
        """A lower bound on the box, however the generation ended."""
        return math.inf if self.infeasible else self.proof.bound


class ColumnGeneration:
    """Bounds one box after another, keeping the columns and the basis between them."""

    def __init__(self, form: Reformulation, pricer: Pricer, seed: int = 0) -> None:
        self.form, self.master = form, Master(form)
        self.rounds = 0
        self._pricer, self._seed = pricer, seed
        self._smoothing, self._purges = SMOOTHING, True

    def solve(
        self,
        box: Box,
        deadline: Deadline,
        duals: FloatArray | None = None,
        cutoff: float = math.inf,
        enough: Callable[[BoxBound], bool] = lambda _: False,
        allowed: BoolArray | None = None,
    ) -> BoxBound:
        """Generate columns, starting from those that are best for `duals`.

        Stop when none is left, when the bound reaches `cutoff`, or when `enough` says so.
        `allowed` rules out some of the master's points, which only `ListedColumns` can do.
        """
        master = self.master
        master.restrict(*box, allowed)
        self._box, self._deadline = box, deadline
        self._boxes = [binary_box(box, block) for block in self.form.blocks]
        start = np.zeros(len(self.form.rows)) if duals is None else duals
        self._centre, points = self._price(start, exact=False)
        result = BoxBound(self._centre, infeasible=self._centre.bound == math.inf)
        if result.bound >= cutoff:
            return result
        master.add(points, only_improving=False)
        repairs = 0
        while not deadline.expired and result.bound < cutoff:
            status = master.solve(deadline)
            if status is LpStatus.INFEASIBLE and repairs < 2:
                repairs += 1
                if self._phase_one(result, allowance=(repairs - 1) * FEASIBILITY):
                    continue
            if status is not LpStatus.OPTIMAL:
                result.unbounded = status is LpStatus.UNBOUNDED
                break
            result.point, result.value = master.variable_values(), master.value
            if self._purges:
                master.purge()
            if enough(result) or not self._improve(result, cutoff):
                break
        return result

    def _phase_one(self, result: BoxBound, allowance: float) -> bool:
        """Generate columns that lower the rows' violation; return whether the master can go on."""
        master = self.master
        master.set_phase_one(True)
        while master.solve(self._deadline) is LpStatus.OPTIMAL and not self._deadline.expired:
            added = False
            for exact in (False, True) if master.value > _NO_VIOLATION else ():
                lagrangian, points = self._price(master.duals, exact)
                if lagrangian.bound > _NO_VIOLATION:
                    result.proof, result.infeasible = lagrangian, True
                    return False
                added = master.add(points) > 0
                if added or lagrangian.exact:
                    break
            if not added:
                master.set_phase_one(False, allowance)
                return True
        return False

    def _improve(self, result: BoxBound, cutoff: float) -> bool:
        """Price until the master has a new column; return False if there is no use in going on.

        Smoothed multipliers come before the master's own, and heuristics before exact search.
        """
        master, duals = self.master, self.master.duals
        smoothing = self._smoothing if math.isfinite(self._centre.estimate) else 0.0
        exact = False
        while not self._deadline.expired:
            trial = smoothing * self._centre.duals + (1 - smoothing) * duals
            lagrangian, points = self._price(trial, exact)
            if not (exact or lagrangian.exact) and lagrangian.estimate >= cutoff:
                lagrangian, points = self._price(trial, exact=True)
            if lagrangian.estimate > self._centre.estimate:
                self._centre = lagrangian
            if lagrangian.bound > result.bound:
                result.proof, result.infeasible = lagrangian, lagrangian.bound == math.inf
            if result.bound >= cutoff:
                return False
            if result.value - result.bound <= _CONVERGED * abs(result.value):
                result.converged = True
                return False
            if master.add(points):
                return True
            if smoothing:
                smoothing = 0.0
            elif exact or lagrangian.exact:
                result.converged = lagrangian.exact
                return False
            else:
                exact = True
        return False

    def _price(self, duals: FloatArray, exact: bool) -> tuple[Lagrangian, list[BoolArray]]:
        self.rounds += 1
        form, seed = self.form, self._seed + self.rounds
        lagrangian = Lagrangian(form, duals, self._box, self.master.phase_one)
        deadline, work = self._deadline, None
        if isinstance(deadline, Budget):
            searched = sum(points.table is None for points in form.sets)
            work = deadline.work_left / max(searched, 1) / 2
        weights = [lagrangian.weights[form.terms(index)] for index in range(len(self._boxes))]
        tasks = [
            PricingTask(index, weights[index], box, COLUMNS_PER_BLOCK, exact, seed, work)
            for index, box in enumerate(self._boxes)
        ]
        answers = self._pricer(tasks, deadline)
        spend(deadline, 1e-3 + 1e-6 * len(form.cost) + sum(answer.work for answer in answers))
        bounds = np.array([answer.bound for answer in answers])
        found = np.array([answer.least for answer in answers])
        lagrangian.record(bounds, found, all(answer.exact for answer in answers))
        return lagrangian, [answer.points for answer in answers]
