"""Independent parts, solved apart under one gap and one time limit."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.driver.start import give_heuristics
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Statistics
from pyomo_qpcuts.numerics.workers import Workers
from pyomo_qpcuts.presolve.parts import Part
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run

Solve = Callable[[Problem, Run, Settings], Outcome]

MAX_PASSES = 4
"""A later pass spends the time that is left, or narrows the gaps of parts whose values cancel."""
DOMINANT_SHARE = 0.7
"""If one part has this share of all variables, the workers serve its tree and not the parts."""
_GRACE_SECONDS = 0.5


class _PartTask(NamedTuple):
    """The number of a part to solve, its limits, and a warm start with NaN for what is unknown."""

    part: int
    limits: Limits
    seconds: float
    start: FloatArray | None


def solve_parts(
    problem: Problem, parts: Sequence[Part], run: Run, settings: Settings, solve: Solve
) -> Outcome:
    """Return the outcome for the whole, whose bound is the sum of theirs."""
    run.log.note(
        f"Presolve: {len(parts)} independent parts of up to {parts[-1].problem.size} variables"
    )
    if run.incumbent.is_watched:  # Otherwise a callback gets no point before the last part.
        give_heuristics(problem, run)
        run.heuristics.start(run.deadline)
    whole = _PartResults(problem, parts, run, settings, solve)
    limits = dataclasses.replace(run.limits, abs_gap=run.limits.abs_gap / len(parts), pool_size=1)
    waiting = list(range(len(parts)))
    for _ in range(MAX_PASSES):
        whole.solve(waiting, limits)
        if whole.is_decided or run.incumbent.closes_gap(whole.bound) or run.deadline.expired:
            break
        waiting = whole.parts_with(Status.TIME_LIMIT)
        if not waiting and math.isfinite(run.incumbent.value):
            share = (run.incumbent.value - run.incumbent.target) / (2 * len(parts))
            limits = dataclasses.replace(
                limits, rel_gap=0.0, abs_gap=share, abs_gap_is_default=False
            )
            waiting = whole.parts_with(Status.OPTIMAL, least_gap=share)
    if run.deadline.interrupted:
        whole.fill_in(limits)
    outcome = whole.outcome()
    if outcome.status is Status.NUMERICAL_TROUBLE and whole.are_all_optimal:
        run.log.note("The parts' points do not hold together; solving the model as one.")
        run.prove(outcome.bound)
        rest = run.stage(run.limits.after(outcome.nodes))
        ending = solve(problem, rest, dataclasses.replace(settings, presolve=False))
        return dataclasses.replace(ending, nodes=outcome.nodes + ending.nodes)
    return outcome


class _PartResults:
    """The outcome of each part so far. Their best points, joined, are offered to the run."""

    def __init__(
        self, problem: Problem, parts: Sequence[Part], run: Run, settings: Settings, solve: Solve
    ) -> None:
        self._problem, self._parts, self._run = problem, parts, run
        self._shared = parts, settings, solve
        known = run.incumbent.point
        self._point = np.full(problem.size, np.nan) if known is None else known.copy()
        self._outcomes = [Outcome(Status.TIME_LIMIT, None, math.inf, -math.inf, 0)] * len(parts)
        self._nodes = 0

    @property
    def bound(self) -> float:
        bounds = [outcome.bound for outcome in self._outcomes]
        return math.inf if math.inf in bounds else math.fsum([*bounds, self._problem.constant])

    @property
    def is_decided(self) -> bool:
        """Whether a part is infeasible, or one may be unbounded and the whole has a point."""
        return self.bound == math.inf or (
            any(o.status in MAYBE_UNBOUNDED for o in self._outcomes)
            and math.isfinite(self._run.incumbent.value)
        )

    @property
    def are_all_optimal(self) -> bool:
        return len(self.parts_with(Status.OPTIMAL)) == len(self._parts)

    def parts_with(self, status: Status, least_gap: float = -math.inf) -> list[int]:
        return [
            part
            for part, outcome in enumerate(self._outcomes)
            if outcome.status is status and outcome.objective - outcome.bound > least_gap
        ]

    def solve(self, waiting: list[int], limits: Limits) -> None:
        run = self._run
        sizes = np.array([self._parts[part].problem.size for part in waiting], dtype=float)
        has_workers = limits.threads > 1 or limits.executor is not None
        if (
            has_workers
            and limits.node_limit is None
            and len(waiting) > 1
            and sizes.max() < DOMINANT_SHARE * sizes.sum()
        ):
            self._solve_on_workers(waiting, limits)
            return
        for place, part in enumerate(waiting):
            if self.bound < math.inf:
                # A small part may be the hard one, so it gets no less than an even share.
                share = max(sizes[place] / sizes[place:].sum(), 1 / (len(waiting) - place))
                task = self._task(part, limits.after(self._nodes), share * run.deadline.remaining)
                self._take(part, _solve_part(self._shared, task, run.deadline, self._offer))

    def fill_in(self, limits: Limits) -> None:
        """After an interrupt, briefly seek a point for each part that has none.

        Without one the whole has no point, and the work on the other parts is lost.
        """
        lacking = [
            k for k, part in enumerate(self._parts) if np.isnan(self._point[part.variables]).any()
        ]
        for part in lacking if len(lacking) < len(self._parts) else ():
            task = self._task(
                part,
                dataclasses.replace(limits, threads=1, executor=None),
                _GRACE_SECONDS / len(lacking),
            )
            self._take(part, _solve_part(self._shared, task, Deadline()))

    def _solve_on_workers(self, waiting: list[int], limits: Limits) -> None:
        deadline, alone = self._run.deadline, dataclasses.replace(limits, threads=1, executor=None)
        with Workers(self._shared, limits.executor, limits.threads, fork=True) as workers:
            while True:
                while waiting and workers.has_room:
                    seconds = deadline.remaining / math.ceil(len(waiting) / workers.slots)
                    workers.submit(_solve_part, self._task(waiting.pop(), alone, seconds), deadline)
                if not (tasks := workers.collect()):
                    return
                for ended in tasks:
                    if ended.result is not None:
                        self._take(ended.argument.part, ended.result)
                if self.bound == math.inf:
                    return

    def _task(self, part: int, limits: Limits, seconds: float) -> _PartTask:
        return _PartTask(part, limits, seconds, self._point[self._parts[part].variables])

    def _offer(self, part: int, point: FloatArray) -> None:
        self._point[self._parts[part].variables] = point
        self._run.incumbent.offer(self._point.copy(), repair=True)

    def _take(self, part: int, result: tuple[Outcome, Statistics]) -> None:
        (outcome, statistics), run = result, self._run
        run.statistics.add(statistics)
        self._nodes += outcome.nodes
        self._outcomes[part] = dataclasses.replace(
            outcome, bound=max(outcome.bound, self._outcomes[part].bound)
        )
        if outcome.point is not None:
            self._offer(part, outcome.point)
        run.log.update(self._nodes, 0, run.incumbent.value, self.bound)

    def outcome(self) -> Outcome:
        run, statuses = self._run, [outcome.status for outcome in self._outcomes]
        method = next((o.method for o in reversed(self._outcomes) if o.method), "presolve")
        run.log.note(f"Method: {method} (for the largest part)")
        if self.bound < math.inf and any(status in MAYBE_UNBOUNDED for status in statuses):
            proved = Status.UNBOUNDED in statuses and math.isfinite(run.incumbent.value)
            status = Status.UNBOUNDED if proved else Status.INFEASIBLE_OR_UNBOUNDED
            return Outcome(
                status, run.incumbent.point, run.incumbent.value, -math.inf, self._nodes, method
            )
        stop = next((status for status in statuses if status is not Status.OPTIMAL), None)
        return dataclasses.replace(run.outcome(self.bound, self._nodes, stop), method=method)


def _solve_part(
    shared: tuple[Sequence[Part], Settings, Solve],
    task: _PartTask,
    deadline: Deadline,
    on_better: Callable[[int, FloatArray], None] | None = None,
) -> tuple[Outcome, Statistics]:
    parts, settings, solve = shared
    problem = parts[task.part].problem
    run = Run(problem, task.limits, deadline=deadline.within(task.seconds))
    if task.start is not None:
        run.incumbent.offer(task.start)
    if on_better is not None:
        run.incumbent.on_better = lambda point, _: on_better(task.part, point)
    return solve(problem, run, settings), run.statistics
