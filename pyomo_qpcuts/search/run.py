"""Everything that the steps of one solve share."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Statistics
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.checkpoint import NoCheckpoint
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.incumbent import Incumbent, PointMap
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.progress import ProgressLog


def ignore(*news: object) -> None:
    """Tell nobody."""


class Run:
    """One solve. A method is a function `(problem, run) -> Outcome`.

    The problem that a method gets may have tighter bounds than the one given here, but it has
    the same variables and objective. A method that changes those works in a `nested` run.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits | None = None,
        write: Callable[[str], object] | None = None,
        deadline: Deadline | None = None,
    ) -> None:
        self._problem, self.limits = problem, limits or Limits()
        self.deadline = deadline or Deadline(self.limits.time_limit)
        self.incumbent = Incumbent(problem, self.limits)
        self.log = ProgressLog(write, self.deadline, problem.sign)
        self.statistics = Statistics()
        self.heuristics = HeuristicTurns()
        self.bound = -math.inf
        """The best bound that any step has proved, which outlives a change of engine."""
        self.cuts: Problem | None = None
        """The cuts that an engine hands on, as the rows of a problem on the same variables."""
        self.guess: FloatArray | None = None
        """The user's initial values, which need not be feasible."""
        self.checkpoint = NoCheckpoint()
        self.tell: Callable[..., None] = ignore
        """Passes the "method" at work and each "bound" to a process that supervises this one."""

    def nested(
        self, problem: Problem, to_outer: PointMap, to_inner: PointMap, limits: Limits | None = None
    ) -> "Run":
        """Return a run on a reformulation with the same objective, whose points come back here."""
        inner = self._sharing(problem, limits or self.limits)
        inner.incumbent = Incumbent(problem, inner.limits, (self.incumbent, to_outer))
        inner.guess = None if self.guess is None else to_inner(self.guess)
        if self.incumbent.point is not None:
            inner.incumbent.adopt(to_inner(self.incumbent.point))
        return inner

    def stage(self, limits: Limits, deadline: Deadline | None = None) -> "Run":
        """Return a run for one step on the same problem, with limits of its own."""
        stage = self._sharing(self._problem, limits)
        stage.incumbent, stage.heuristics, stage.cuts = self.incumbent, self.heuristics, self.cuts
        stage.deadline, stage.guess = deadline or self.deadline, self.guess
        return stage

    def branch(self, problem: Problem, limits: Limits) -> "Run":
        """Return a run on a part of the box. Its points come back here, and its bounds do not."""
        branch = self.nested(problem, np.asarray, np.asarray, limits)
        branch.tell, branch.checkpoint = ignore, NoCheckpoint()
        return branch

    def _sharing(self, problem: Problem, limits: Limits) -> "Run":
        run = Run(problem, limits, deadline=self.deadline)
        run.log, run.statistics, run.bound = self.log, self.statistics, self.bound
        run.tell, run.checkpoint = self.tell, self.checkpoint
        return run

    def ending_with(self, inner: Outcome) -> Outcome:
        """Return the outcome of a nested run in this run's variables."""
        point, value = self.incumbent.point, self.incumbent.value
        # The two values differ by rounding, which must not open a gap that was closed.
        bound = inner.bound if inner.bound < inner.objective else value
        if 0 < value - inner.objective <= CANCELLATION * abs(value) < math.inf:
            bound += value - inner.objective
        bound = min(bound, value)
        return dataclasses.replace(inner, point=point, objective=value, bound=bound, refused=None)

    def apart(self, problem: Problem) -> "Run":
        """Return a run on an auxiliary problem, with the same limits, no log and no points."""
        run = Run(problem, self.limits, deadline=self.deadline)
        run.statistics = self.statistics
        return run

    def prove(self, bound: float) -> None:
        """Keep a valid lower bound on the whole problem."""
        self.bound = max(self.bound, bound)
        self.tell("bound", bound)
        self.checkpoint.keep_bound(bound)

    def outcome(self, bound: float, nodes: int, stop: Status | None = None) -> Outcome:
        """End the solve with a valid `bound`, which alone decides whether it is optimal.

        `stop` is the reason to give if the gap is open and the deadline is not the cause.
        """
        incumbent = self.incumbent
        bound = incumbent.round_up(max(self.bound, bound))
        if bound == math.inf and incumbent.rests_on_tolerance:
            bound = -math.inf  # That no exact point exists says nothing on those within tolerance.
        bound = min(bound, incumbent.value)
        if bound == math.inf:
            status = Status.INFEASIBLE
        elif incumbent.closes_gap(bound):
            status = Status.OPTIMAL
        elif self.deadline.interrupted:
            status = Status.INTERRUPTED
        elif stop is not None:
            status = stop
        else:
            status = Status.TIME_LIMIT if self.deadline.expired else Status.NUMERICAL_TROUBLE
        return Outcome(status, incumbent.point, incumbent.value, bound, nodes)
