"""A local minimum of a continuous problem, by an elastic primal-dual barrier method.

Each residual r is written as `excess − slack`, both positive. Excess is charged a penalty, and so
is the slack of an equation. The problem so relaxed has an interior and bounded multipliers, even
with dependent rows or more equations than variables, so no restoration phase is needed. For a
barrier weight μ the best excess and slack follow from r by a formula, which leaves a smooth merit
function of the variables alone. Newton steps descend on it along an arc that bends with the rows.
A row that stays violated gets a larger penalty, and when none does, μ falls.
"""

import numpy as np

from pyomo_qpcuts.heuristics.local.barrier_arrays import Iterate
from pyomo_qpcuts.heuristics.local.barrier_kernels import BARRIER, BROKEN, GOING, WEIGHT
from pyomo_qpcuts.heuristics.local.newton_system import NewtonSystem
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

MAX_STAGES = 60
STAGE_STEPS = 40
"""The most steps for one barrier weight and one set of penalties."""
PENALTY = 3.0
"""The first penalty, where the objective and each row have slopes of about 1."""
PENALTY_GROWTH = 3.0
PATIENT_RAISINGS = 6
"""After so many, all penalties rise together: in a chain of rows, a violation only moves along."""
STUBBORN_PENALTY = 1e3
"""From here on the objective gives way too, which costs quality but finds a feasible point."""
MAX_PENALTY = 1e6
"""A row that needs more is taken as a sign that no feasible point is near."""
_WORK_BETWEEN_CHECKS = 0.05
_LEAST_BARRIER = 1e-13
_CRAWLING_BARRIER = 1e-8
"""Under this weight, a stage that uses up its steps shows that the next ones would too."""
_REACH = 1e7
"""No variable moves further than this many of its units."""
_DRAG = 0.01
"""Keeps the barrier from pushing a variable far out along a direction that costs nothing."""
_OUTGROWN = 300.0
"""The descent is scaled anew once a row is this many times steeper than it was."""


class BarrierRun:
    """One descent. A smaller `barrier` weight keeps it closer to `start`."""

    def __init__(
        self,
        problem: Problem,
        system: NewtonSystem,
        start: FloatArray,
        barrier: float,
        penalty: float,
    ) -> None:
        self._problem, self._system, self._first = problem, system, (barrier, penalty)
        self.at = self._scaled_at(start)

    def descend(self, deadline: Deadline, cutoff: float, accuracy: float, work: float) -> bool:
        """Move `at`; return False if it stays infeasible or cannot get under `cutoff`.

        It stops once the barrier explains a relative error in the objective of just `accuracy`.
        """
        system, model, rescalings, raisings = self._system, self._system.model, 0, 0
        end = system.work + work
        for _ in range(MAX_STAGES):
            at = self.at
            if system.work > end or (outcome := self._take_stage(deadline)) == BROKEN:
                break
            steepness = np.abs(at.slopes) * at.unit[model.column] / at.sizes[model.row]
            if rescalings < 2 and steepness.max(initial=0.0) > _OUTGROWN:
                self.at, rescalings = self._scaled_at(at.point), rescalings + 1
                continue
            barrier, value = at.numbers[BARRIER], self._problem.objective_value(at.point)
            # Only the bounds and rows that are nearly tight push the value up.
            error = min(len(at.point) + len(at.sizes), 2 * len(at.point)) * barrier
            error /= at.numbers[WEIGHT]
            if outcome != GOING and value - 2 * error > cutoff and error < 0.1 * abs(value):
                return False  # Larger penalties would only raise the value further.
            violation = np.where(system.is_equation, np.abs(at.residuals), at.residuals)
            explained = np.maximum(10 * barrier / at.penalty, max(barrier, 1e-10) * at.sizes)
            if (violated := violation > explained).any():
                at.penalty[violated] *= PENALTY_GROWTH
                largest, raisings = (at.penalty * at.sizes).max(), raisings + 1
                if raisings > PATIENT_RAISINGS:
                    np.maximum(at.penalty, largest / PENALTY_GROWTH / at.sizes, out=at.penalty)
                if largest > STUBBORN_PENALTY:
                    at.numbers[WEIGHT] /= PENALTY_GROWTH
                if largest > MAX_PENALTY:
                    return bool((violation < 1e-6 * at.sizes).all())
                continue
            if error <= accuracy * max(abs(value), 1e-2) or barrier <= _LEAST_BARRIER:
                break
            if outcome == GOING and barrier < _CRAWLING_BARRIER:
                break
            at.numbers[BARRIER] = max(barrier * (0.2 if barrier > 1e-5 else 0.03), _LEAST_BARRIER)
        return True

    def _take_stage(self, deadline: Deadline) -> int:
        """Step until this barrier weight is done with. A deadline ends it as `BROKEN`."""
        system = self._system
        steps = int(min(max(_WORK_BETWEEN_CHECKS / system.step_work, 1), STAGE_STEPS))
        for _ in range(STAGE_STEPS // steps):
            if deadline.expired:
                return BROKEN
            if (outcome := system.take_steps(self.at, steps)) != GOING:
                return outcome
        return GOING

    def _scaled_at(self, start: FloatArray) -> Iterate:
        """Scale the variables, the rows and the objective as they are at `start`."""
        problem, system, (barrier, penalty) = self._problem, self._system, self._first
        unit = np.minimum(problem.upper - problem.lower, 1 + np.abs(start))
        lower = np.maximum(problem.lower, start - _REACH * unit)
        upper = np.minimum(problem.upper, start + _REACH * unit)
        margin = min(0.1, barrier) * unit
        point = np.clip(start, lower + margin, upper - margin)
        below, above = point - lower, upper - point
        lopsided = np.maximum(below, above) > 1e4 * (unit + np.minimum(below, above))
        reach = np.abs(point) + 0.1 * unit
        steepest = ((2 * (abs(problem.quadratic) @ reach) + np.abs(problem.linear)) * unit).max()
        sizes = system.row_sizes(reach, unit)
        system.work += 3e-4
        return Iterate(
            np.array([barrier, 1 / steepest if steepest > 0 else 1.0, 0, 0, 0, 0]),
            point,
            lower,
            upper,
            unit,
            problem.linear.copy(),
            _DRAG / unit * np.sign(above - below) * lopsided,
            barrier / below,
            barrier / above,
            *system.evaluate(point),
            system.is_equation.astype(float),
            sizes,
            penalty / sizes,
            np.where(system.is_equation, 0.0, min(barrier, penalty / 2) / sizes),
        )
