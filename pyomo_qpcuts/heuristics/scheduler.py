"""When the heuristics run, and which one.

The engine's work earns them credit, at a rate that is high without a point or with a wide gap, and
that falls while they find nothing better. The next to run is the one that has had the least for its
weight, and a success raises its weight. All work is counted and not timed, so that one thread and
a seed give the same result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_qpcuts.heuristics import completion
from pyomo_qpcuts.heuristics.context import Context, SubSolve
from pyomo_qpcuts.heuristics.continuous.alternation import Alternation
from pyomo_qpcuts.heuristics.continuous.basin_hopping import BasinHopping
from pyomo_qpcuts.heuristics.continuous.discretisation import Discretisation
from pyomo_qpcuts.heuristics.continuous.guess import Guess
from pyomo_qpcuts.heuristics.continuous.multistart import Multistart
from pyomo_qpcuts.heuristics.discrete.annealing import Annealing
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.newton_system import MIN_VARIABLES
from pyomo_qpcuts.heuristics.mixed.all_on import AllOn
from pyomo_qpcuts.heuristics.mixed.dive import Dive
from pyomo_qpcuts.heuristics.mixed.exchange import Exchange
from pyomo_qpcuts.heuristics.mixed.linearisation import (
    Envelopes,
    Restoration,
    Tangents,
    TrustRegion,
)
from pyomo_qpcuts.heuristics.mixed.neighbourhood import Mutation, Rens, Rins
from pyomo_qpcuts.heuristics.mixed.plunge import Plunge
from pyomo_qpcuts.heuristics.mixed.pump import Pump
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.run import Run

HEURISTICS: tuple[type[Heuristic], ...] = (
    Guess,
    Annealing,
    Multistart,
    BasinHopping,
    Tangents,
    AllOn,
    Restoration,
    Plunge,
    TrustRegion,
    Envelopes,
    Exchange,
    Mutation,
    Rens,
    Dive,
    Rins,
    Alternation,
    Pump,
    Discretisation,
)
"""In the order of their first turns."""

FIRST_CREDIT = 0.04
"""The credit for the first turn, which a model that is soon solved never earns."""
MAX_QUICK_BOX = 1000
"""On a box up to this size, the engines soon descend from random points themselves."""
START_PRODUCTS = 100
"""With fewer products an engine gives its first turn soon enough."""
START_WORK_PER_PRODUCT, MAX_START_WORK = 1e-5, 0.6
SEEK_WORK = 0.7
RATE_WITHOUT_POINT, FULL_RATE, LEAST_RATE = 4.0, 2.5, 0.02
"""Credit for each unit of the engine's work."""
RAMP = 0.6
"""With a point, the rate reaches its full value after this much of the engine's work."""
WIDE_GAP = 0.08
"""Under this relative gap the rate falls with its square, since little is left to find."""
SLOW_WORK, LEAST_ROOM = 0.3, 0.08
"""After so much of the engine's work it falls no further than to this share: a proof may be
waiting for a point that is only a little better."""
HOPELESS_GAP, HOPELESS_WORK, HOPELESS_FACTOR = 0.3, 0.7, 3.0
"""If so much of the engine's work leaves such a gap as it is, the rate is this much higher."""
PROGRESS = 0.03
"""A bound has moved if it closes this share of the gap."""
TRUSTED_WORK = 0.4
"""Under quadratic rows many starts end at one poor minimum, so they confirm nothing until then."""
EASY_SIZE = 150
"""On a smaller continuous model with linear rows, the engines soon meet the optimum themselves."""
PATIENCE = 1.5
"""The rate falls to a half after this much fruitless work, plus the work before the last find."""
EFFORTS = (0.12, 5.0)
"""The least and the most work for one long step. In between it is a share of all so far."""
TURN_SHARE, _LAST_SECONDS = 0.6, 0.5
"""One turn ends after this share of the time left plus these seconds, so that a bound has some."""
GAIN = 1e-4
"""A point must be better by this share to count as progress."""


@dataclass
class _Account:
    heuristic: Heuristic
    debt: float = 0.0
    """Its work so far, each part divided by its weight at the time."""
    merit: float = 1.0
    has_run: bool = False


class Scheduler(HeuristicTurns):
    """Runs the heuristics that suit `problem`, and offers their points to `run`."""

    def __init__(self, problem: Problem, run: Run, sub_solve: SubSolve) -> None:
        self._problem, self._run, self._sub_solve = problem, run, sub_solve
        self._credit = -FIRST_CREDIT
        self._reported = self._engine_work = 0.0
        self._spent = self._spent_at_gain = 0.0
        self._value_at_gain = math.inf
        self._confirmations = 0
        self._bound_at_progress, self._work_at_progress = -math.inf, 0.0

    def start(self, deadline: Deadline) -> None:
        """Look for a first point, if the model has so many products that engines start slowly."""
        problem = self._problem
        products = problem.quadratic.nnz // 2 + len(problem.row_products)
        if products < START_PRODUCTS or problem.size < MIN_VARIABLES:
            return
        if problem.row_count == 0 and not problem.integer.any() and problem.size <= MAX_QUICK_BOX:
            return
        end = min(START_WORK_PER_PRODUCT * products, MAX_START_WORK)
        while self._spent < end and self._confirmations < 2 and self._may_run(deadline, -math.inf):
            if not self._take_turn(deadline, (Guess, Annealing, Multistart)):
                break

    def seek(self, deadline: Deadline) -> None:
        """Look for any point, for a while, because a bound or a choice of engine hangs on it."""
        end = self._spent + SEEK_WORK
        while self._spent < end and self._run.incumbent.value == math.inf and not deadline.expired:
            if not self._take_turn(deadline, HEURISTICS):
                break

    def step(
        self,
        work: float,
        bound: float,
        relaxed_point: Callable[[], FloatArray | None],
        deadline: Deadline,
    ) -> None:
        """Take turns while there is credit. An engine that starts anew may count from zero."""
        earned = work - self._reported if work >= self._reported else work
        self._reported, self._engine_work = work, self._engine_work + earned
        self._note_gain()
        if bound - self._bound_at_progress > PROGRESS * (self._run.incumbent.value - bound):
            self._bound_at_progress, self._work_at_progress = bound, self._engine_work
        rate = self._rate(bound)
        self._credit += earned * rate
        while self._credit > 0 and self._may_run(deadline, bound):
            context, before, value = self._context, self._spent, self._value_at_gain
            context.read_relaxed = relaxed_point
            try:
                if not self._take_turn(deadline, HEURISTICS):
                    self._credit = -max(FIRST_CREDIT, self._engine_work)
            finally:
                context.read_relaxed = lambda: None
            if self._value_at_gain == value:  # A gain is often followed by another, so it is free.
                self._credit -= self._spent - before
            if self._credit > 0 and (lower := self._rate(bound)) < rate:
                self._credit, rate = self._credit * lower / rate, lower

    def complete(self, start: FloatArray, deadline: Deadline) -> bool:
        """Offer a feasible point near `start`, where NaN means no value; say if one was found."""
        if deadline.expired:
            return False
        context = self._context
        context.deadline, context.effort = deadline, completion.EFFORT
        with self._run.statistics.timed("heuristic", "completion") as tally:
            found = completion.complete(
                context, context.inward(np.where(np.isinf(start), np.nan, start))
            )
            tally.successes += found
        return found

    @cached_property
    def _context(self) -> Context:
        return Context(self._problem, self._run, self._sub_solve)

    @cached_property
    def _accounts(self) -> list[_Account]:
        if not self._context.problem.is_factor.any():  # A host needs no help with a linear model.
            return []
        heuristics = (kind(self._context) for kind in HEURISTICS)
        return [_Account(heuristic) for heuristic in heuristics if heuristic.applies()]

    def _may_run(self, deadline: Deadline, bound: float) -> bool:
        incumbent = self._run.incumbent
        is_closed = incumbent.closes_gap(max(bound, self._run.bound))
        return not (deadline.expired or is_closed)

    def _rate(self, bound: float) -> float:
        value = self._run.incumbent.value
        idle = (self._spent - self._spent_at_gain) / (PATIENCE + self._spent_at_gain)
        if value == math.inf:
            return max(RATE_WITHOUT_POINT / (1 + idle), LEAST_RATE)
        gap = (value - max(bound, self._run.bound)) / max(abs(value), 1e-9)
        room = max(min(1.0, gap / WIDE_GAP) ** 2, LEAST_ROOM * (self._engine_work > SLOW_WORK))
        rate = FULL_RATE * min(1.0, 0.1 + self._engine_work / RAMP) * room
        if gap > HOPELESS_GAP and self._engine_work - self._work_at_progress > HOPELESS_WORK:
            rate *= HOPELESS_FACTOR
        has_linear_rows = self._problem.is_linear_row.all()
        if has_linear_rows and not self._problem.integer.any():
            rate *= min(1.0, self._problem.size / EASY_SIZE) ** 2
        if has_linear_rows or self._spent > TRUSTED_WORK:
            rate *= 0.5**self._confirmations
        return max(rate / (1 + idle**2), LEAST_RATE)

    def _note_gain(self) -> bool:
        value = self._run.incumbent.value
        gained = value < math.inf and self._value_at_gain - value > GAIN * abs(value)
        if gained:
            self._value_at_gain, self._spent_at_gain = value, self._spent
            self._confirmations = 0
        return gained

    def _take_turn(self, deadline: Deadline, kinds: tuple[type[Heuristic], ...]) -> bool:
        """Run the heuristic that is furthest behind; return False if none is ready."""
        context, incumbent = self._context, self._run.incumbent
        ready = [
            account
            for account in self._accounts
            if isinstance(account.heuristic, kinds) and account.heuristic.is_ready()
        ]
        if not ready:
            return False
        # One that has not run yet is taken to cost a usual step, so the weighty ones go first.
        account = min(
            ready,
            key=lambda one: one.debt + (not one.has_run) * EFFORTS[0] / one.heuristic.priority,
        )
        context.deadline = deadline.within(TURN_SHARE * deadline.remaining + _LAST_SECONDS)
        context.work, context.confirmations = 1e-4, 0
        context.effort = float(np.clip(self._spent / 12, *EFFORTS))
        value = incumbent.value
        with self._run.statistics.timed("heuristic", account.heuristic.name) as tally:
            account.heuristic.search()
            tally.successes += incumbent.value < value
        self._spent += context.work
        self._run.log.remind(incumbent.value)
        self._confirmations += context.confirmations
        if self._note_gain():
            account.merit = min(max(2 * account.merit, 2.0), 4.0)
        else:
            account.merit = max(account.merit * 0.8 ** (context.work / context.effort), 0.25)
        account.debt += context.work / (account.heuristic.priority * account.merit)
        account.has_run = True
        return True
