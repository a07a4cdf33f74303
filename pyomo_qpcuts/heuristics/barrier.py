"""A local minimum of a continuous problem, by an elastic primal-dual barrier method.

Each residual r is written as `excess − slack`, both positive. Excess is charged a penalty, and so
is the slack of an equation. The problem so relaxed has an interior and bounded multipliers, even
with dependent rows or more equations than variables, so no restoration phase is needed. For a
barrier weight μ the best excess and slack follow from r by a formula, which leaves a smooth merit
function of the variables alone. Newton steps descend on it along an arc that bends with the rows.
A row that stays violated gets a larger penalty and the objective less weight.
When none does, μ falls.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.heuristics.newton_system import NewtonSystem
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

MAX_ITERATIONS = 300
STAGE_ITERATIONS = 15
"""The most steps for one barrier weight and one set of penalties."""
PENALTY = 3.0
"""The first penalty, where the objective and each row have slopes of about 1."""
MAX_PENALTY = 1e6
"""A row that needs more is taken as a sign that no feasible point is near."""
MAX_WORK = 20.0
"""The most rough seconds for one descent."""
_LEAST_BARRIER = 1e-13
_REACH = 1e7
"""No variable moves further than this many of its units."""
_DRAG = 0.01
"""Keeps the barrier from pushing a variable far out along a direction that costs nothing."""
_OUTGROWN = 300.0
"""The descent is scaled anew once a row is this many times steeper than it was."""
_STEP_WORK, _TRIAL_WORK = 2.5e-4, 7e-5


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
        self._begin(start)

    def _begin(self, start: FloatArray) -> None:
        """Scale the variables, the rows and the objective as they are at `start`."""
        problem, system, (barrier, penalty) = self._problem, self._system, self._first
        self._barrier = barrier
        self.unit = unit = np.minimum(problem.upper - problem.lower, 1 + np.abs(start))
        """For each variable, a move that counts as a long one."""
        self._lower = np.maximum(problem.lower, start - _REACH * unit)
        self._upper = np.minimum(problem.upper, start + _REACH * unit)
        margin = min(0.1, barrier) * unit
        self.point = point = np.clip(start, self._lower + margin, self._upper - margin)
        self._slopes = system.slopes(point)
        self._residuals = system.residuals(point, self._slopes)
        below, above = point - self._lower, self._upper - point
        lopsided = np.maximum(below, above) > 1e4 * (unit + np.minimum(below, above))
        self._drag = _DRAG / unit * np.sign(above - below) * lopsided
        reach = np.abs(point) + 0.1 * unit
        steepest = ((2 * (abs(problem.quadratic) @ reach) + np.abs(problem.linear)) * unit).max()
        self._weight = 1 / steepest if steepest > 0 else 1.0
        self._row_sizes = sizes = system.row_sizes(reach, unit)
        self._penalty = penalty / sizes
        self._multipliers = np.where(system.is_equation, 0.0, min(barrier, penalty / 2) / sizes)
        self._lower_duals, self._upper_duals = barrier / below, barrier / above
        self._shift = 0.0

    def descend(self, deadline: Deadline, cutoff: float, accuracy: float) -> bool:
        """Move `point`; return False if it stays infeasible or cannot get under `cutoff`.

        It stops once the barrier explains a relative error in the objective of just `accuracy`.
        """
        system, stage, rescalings = self._system, 0, 0
        pairs = len(self.point) + len(self._row_sizes)
        work_limit = system.work + MAX_WORK
        for _ in range(MAX_ITERATIONS):
            if deadline.expired or system.work > work_limit:
                break
            decrease, stage, barrier = self._step(), stage + 1, self._barrier
            if not math.isfinite(decrease):
                break
            if decrease > barrier * (1 + 0.1 * pairs) and stage < STAGE_ITERATIONS:
                continue
            stage, sizes = 0, self._row_sizes
            outgrown = (
                np.abs(self._slopes) * self.unit[system.column] > _OUTGROWN * sizes[system.row]
            )
            if rescalings < 2 and outgrown.any():
                rescalings += 1
                self._begin(self.point)
                continue
            violation = np.where(system.is_equation, np.abs(self._residuals), self._residuals)
            explained = np.maximum(10 * barrier / self._penalty, max(barrier, 1e-10) * sizes)
            if (violated := violation > explained).any():
                self._penalty[violated] *= 4
                self._weight /= 4
                if (self._penalty * sizes).max() > MAX_PENALTY:
                    return bool((violation < 1e-6 * sizes).all())
                continue
            value = self._problem.objective_value(self.point)
            error = pairs * barrier / self._weight
            if value - 3 * error > cutoff and error < 0.01 * abs(value):
                return False
            if error <= accuracy * max(abs(value), 1e-2) or barrier <= _LEAST_BARRIER:
                break
            self._barrier = max(barrier * (0.2 if barrier > 1e-5 else 0.03), _LEAST_BARRIER)
        return True

    def _step(self) -> float:
        """Take a Newton step, and return the decrease of the merit that it promised."""
        system, problem, point, barrier = self._system, self._problem, self.point, self._barrier
        slopes, multipliers, quadratic = self._slopes, self._multipliers, problem.quadratic
        system.work += _STEP_WORK + 1e-7 * (len(point) + len(multipliers)) + 3e-9 * quadratic.nnz
        below, above = point - self._lower, self._upper - point
        self.unit = np.minimum(below + above, np.maximum(1 + np.abs(point), 0.7 * self.unit))
        floor = -self._penalty * system.is_equation
        span = self._penalty - floor
        excess, slack = _split(self._residuals, barrier / span)
        headroom = np.maximum(self._penalty - multipliers, 1e-14 * span)
        footroom = np.maximum(multipliers - floor, 1e-30 * span)
        softness = excess / headroom + slack / footroom
        estimate = barrier / slack + floor
        pull = problem.linear + 2 * (quadratic @ point) if quadratic.nnz else problem.linear
        pull = self._weight * pull + barrier * self._drag
        gradient = pull - barrier / below + barrier / above

        system.load(slopes, multipliers, self._weight)
        if not self._factor(self._lower_duals / below + self._upper_duals / above, softness):
            return math.nan
        step, change = system.solve(
            -gradient - system.transposed_times(slopes, multipliers),
            softness * (multipliers - estimate),
        )
        decrease = -float(gradient @ step + estimate @ system.times(slopes, step))
        keep = min(0.01, max(barrier, 1e-4))

        def merit_change(move: FloatArray, residuals: FloatArray) -> float:
            new_excess, new_slack = _split(residuals, barrier / span)
            logs = np.log((1 + move / below) * (1 - move / above)).sum()
            logs += np.log(new_excess * new_slack / (excess * slack)).sum()
            curve = self._weight * (move @ (quadratic @ move)) if quadratic.nnz else 0.0
            charge = self._penalty @ (new_excess - excess) - floor @ (new_slack - slack)
            return float(pull @ move + curve + charge - barrier * logs)

        length = self._advance(
            step, ((keep - 1) * below, (1 - keep) * above), decrease, merit_change
        )
        change = np.minimum(np.maximum(change, (keep - 1) * footroom), (1 - keep) * headroom)
        self._multipliers = multipliers + change
        step *= length
        lows, highs = self._lower_duals, self._upper_duals
        self._lower_duals = np.maximum((barrier - lows * step) / below, keep * lows)
        self._upper_duals = np.maximum((barrier + highs * step) / above, keep * highs)
        return abs(decrease)

    def _advance(
        self,
        step: FloatArray,
        room: tuple[FloatArray, FloatArray],
        decrease: float,
        merit_change: Callable[[FloatArray, FloatArray], float],
    ) -> float:
        """Backtrack along the arc until the merit falls; return the share of `step` taken."""
        system, point = self._system, self.point
        length = 1 / max(1.0, (step / room[0]).max(), (step / room[1]).max())
        bend = system.solve(np.zeros(len(point)), -system.bends(step))[0]
        bend_size, step_size = np.abs(bend / self.unit).max(), np.abs(step / self.unit).max()
        for attempt in range(12):
            move = length * (step + length * bend if length * bend_size < step_size else step)
            move = np.minimum(np.maximum(move, room[0]), room[1])
            trial = point + move
            trial = np.where((trial > self._lower) & (trial < self._upper), trial, point)
            slopes = system.slopes(trial)
            residuals = system.residuals(trial, slopes)
            system.work += _TRIAL_WORK
            if merit_change(move, residuals) <= 1e-14 - 1e-4 * length * decrease:
                self.point, self._slopes, self._residuals = trial, slopes, residuals
                break
            length *= 0.5 if attempt < 2 else 0.25
        if attempt >= 3:  # The model is poor this far out, so the next step is held shorter.
            self._shift = max(30 * self._shift, 1e-6)
        return float(length)

    def _factor(self, stiffness: FloatArray, softness: FloatArray) -> bool:
        """Factor the system, with a shift of the diagonal if the step would not descend."""
        metric, softness = self.unit**-2, softness + 1e-11 * self._row_sizes**2
        shift = self._shift / 4 if self._shift > 1e-9 else 0.0
        while not self._system.factor(stiffness + (shift + 1e-10) * metric, softness):
            shift = 8 * shift if shift else max(self._barrier / 10, 1e-8)
            if shift > 1e14:
                return False
        self._shift = shift
        return True


def _split(residuals: FloatArray, width: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return p and n with p − n = residuals and 1/p + 1/n = 1/width, free of cancellation."""
    half = np.abs(residuals) / 2
    smaller = width + width * width / (half + np.hypot(half, width))
    return smaller + np.maximum(residuals, 0.0), smaller - np.minimum(residuals, 0.0)
