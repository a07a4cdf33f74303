"""The cutting-plane loop at the root."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.pool import CLOSE_PASSES, CutPool, Multipliers
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, Selection, Separation
from pyomo_qpcuts.relaxation.separator import Separator

LoopStatus = Literal[
    "converged",
    "tailing_off",
    "round_limit",
    "work_limit",
    "time_limit",
    "interrupted",
    "stopped",
    "infeasible",
    "unbounded",
    "numerical_trouble",
]

CLOSING_SHARE = 0.25
"""With sweeps, this share of the budget is kept to thin the cuts and solve closely."""
ROUGHNESS = 0.3
"""Between rounds, sweeps may leave an error of this share of the last round's gain."""
ROUGH_PASSES = 5
"""They stop after this many passes in any case."""
FAR_OFF = 1000
"""A loop has not converged while the sweeps' error is this many times what they resolve."""
IDLE_ROUNDS, SETTLING_ROUNDS = 2, 5
"""Sweeps gain no more if so many rounds leave the bound, but not among their first few."""
CHEAP_FINISH = 0.5
"""Once the sweeps gain no more, HiGHS takes over if a solve takes less work than this."""


@dataclass(frozen=True)
class LoopSettings:
    """When the loop stops, and how it keeps its LP small."""

    max_rounds: int | None = None
    tail_rounds: int = 10
    tail_tolerance: float = 1e-4
    """The loop tails off when `tail_rounds` rounds gain less than this share of all it gained."""
    max_age: int = 3
    """A row leaves the LP after this many rounds with slack."""
    selection: Selection = field(default_factory=Selection)


@dataclass(frozen=True)
class Round:
    """The state after a round. Round 0 is the relaxation before any separation."""

    number: int
    bound: float
    """The best bound so far, in the sense of the user's objective."""
    cuts: dict[str, int]
    """How many cuts each family added in this round."""
    seconds: float
    """The time since the start."""

    def __str__(self) -> str:
        cuts = ", ".join(f"{name} {count}" for name, count in self.cuts.items())
        line = f"round {self.number:4d} {self.seconds:8.2f}s  bound {self.bound:<16.9g} {cuts}"
        return line.rstrip()


@dataclass(frozen=True, eq=False)
class LoopOutcome:
    """How a cut loop ended."""

    status: LoopStatus
    bound: float
    """A valid bound on the minimised objective, whatever the status."""
    rounds: list[Round]
    cuts: Cuts
    """The separated cuts that the bound rests on."""
    point: FloatArray
    """The lifted point of the last LP that was solved to the end."""
    multipliers: Multipliers | None = None


def run_cut_loop(
    lifted: LiftedProblem,
    separators: Sequence[Separator],
    initial: Cuts | None = None,
    settings: LoopSettings | None = None,
    deadline: Deadline | None = None,
    on_round: Callable[[Round], object] | None = None,
    debug_point: FloatArray | None = None,
    known_bound: float = -math.inf,
) -> LoopOutcome:
    """Solve the LP of `lifted` with the `initial` rows, and add cuts until a limit is reached.

    Integrality is ignored. The loop stops when `on_round` returns True. If `deadline` is a
    `Budget`, it is charged with the work. `known_bound` is one that the initial rows prove.
    """
    settings, deadline, initial = settings or LoopSettings(), deadline or Deadline(), initial or {}
    separation = Separation(lifted, separators, settings.selection, debug_point)
    for name, rows in initial.items():
        separation.check(name, rows)
    pool = CutPool(lifted, separation.box, Rows.stack(initial.values(), lifted.width))
    rounds: list[Round] = []

    def report(added: Cuts) -> bool:
        counts = {name: len(rows) for name, rows in added.items()}
        sign = lifted.problem.sign
        bound = (
            sign * max(pool.bound, known_bound, *(sign * last.bound for last in rounds[-1:])) + 0.0
        )
        rounds.append(Round(len(rounds), bound, counts, deadline.elapsed))
        return on_round is not None and asks_to_stop(on_round(rounds[-1]))

    loop = _Loop(pool, separation, settings, Budget(deadline), report)
    status = loop.run(initial)
    cuts = pool.cuts(loop.solved is LpStatus.OPTIMAL, Budget(deadline))
    bound = max(pool.bound, known_bound)
    return LoopOutcome(status, bound, rounds, cuts, pool.point, pool.multipliers)


class _Loop:
    """Alternates solves and rounds of separation, and decides when that ends."""

    def __init__(
        self,
        pool: CutPool,
        separation: Separation,
        settings: LoopSettings,
        budget: Budget,
        report: Callable[[Cuts], bool],
    ) -> None:
        self._pool, self._separation, self._settings = pool, separation, settings
        self._budget, self._report = budget, report
        self._before_closing = budget.share(1 - CLOSING_SHARE)
        self._bounds: list[float] = []
        self._every_rank, self._swept_rounds = False, 0
        self.solved = LpStatus.STOPPED

    def run(self, added: Cuts) -> LoopStatus:
        pool = self._pool
        while True:
            self.solved = self._solve_roughly()
            self._bounds.append(pool.bound)
            status = self._limit()
            if status is not None and pool.is_swept and not self._budget.expired:
                pool.thin_out(self._budget.share(0.75))
                self.solved = pool.solve(self._budget)
            stop = self._report(added)
            if status is not None or stop:
                return status or "stopped"
            added = self._separate()
            if not added and pool.is_swept:
                added = self._separate_closely()
                if not added and pool.bound > self._bounds[-1]:
                    self._report({})
            if self.solved in _FAILURES or self._budget.expired or not added:
                status = self._failure() or "converged"
                if pool.thin_out(self._budget):
                    pool.solve(self._budget, passes=CLOSE_PASSES // 5)
                return status
            progress = len(self._bounds) > 1 and self._bounds[-1] > self._bounds[-2]
            pool.age(self._settings.max_age, progress)
            pool.add(added, self._allowed)

    @property
    def _allowed(self) -> Budget:
        """The budget of the rounds."""
        return self._before_closing if self._pool.is_swept else self._budget

    def _solve_roughly(self) -> LpStatus:
        """Solve as well as the gains call for; each round without a gain asks for more."""
        bounds, pool = self._bounds, self._pool
        gain = bounds[-1] - bounds[-2] if len(bounds) > 1 else 0.0
        accuracy = ROUGHNESS * gain if math.isfinite(gain) else 0.0
        idle = sum(bound >= pool.bound - pool.resolution for bound in bounds[:-1])
        self._swept_rounds += pool.is_swept
        if idle >= IDLE_ROUNDS and self._swept_rounds > SETTLING_ROUNDS:
            self._hand_over(self._cheap_work)
        return pool.solve(self._allowed, accuracy, ROUGH_PASSES * (1 + idle))

    def _limit(self) -> LoopStatus | None:
        """Return why no further round is due, if none is."""
        settings = self._settings
        if self.solved is not LpStatus.OPTIMAL or (self._pool.is_swept and self._allowed.expired):
            return self._failure()
        if settings.max_rounds is not None and len(self._bounds) > settings.max_rounds:
            return "round_limit"
        stalled = _has_stalled(self._bounds, settings)
        if stalled and self._every_rank:
            return "tailing_off"
        # Before the loop gives up, the dear separators get a round beside the cheap ones.
        self._every_rank = stalled
        return None

    def _failure(self) -> LoopStatus | None:
        if self.solved in _FAILURES:
            return _FAILURES[self.solved]
        limit = expiry(self._allowed)
        return limit if limit or self.solved is LpStatus.OPTIMAL else "numerical_trouble"

    def _separate(self, every_rank: bool = False) -> Cuts:
        pool = self._pool
        found = self._separation.round(pool.point, self._allowed, every_rank or self._every_rank)
        return pool.unknown(found)

    def _separate_closely(self) -> Cuts:
        """Solve closely and separate again, since a rough point may hide cuts."""
        pool, budget = self._pool, self._budget
        self._hand_over(self._cheap_work)
        self.solved = pool.solve(budget)
        if self.solved is LpStatus.OPTIMAL and (added := self._separate(every_rank=True)):
            return added
        needs_highs = pool.error > FAR_OFF * pool.resolution or math.isinf(budget.work_left)
        if needs_highs and self._hand_over(budget.work_left):
            self.solved = pool.solve(budget)
            return self._separate() if self.solved is LpStatus.OPTIMAL else {}
        while pool.error > FAR_OFF * pool.resolution and self.solved is LpStatus.OPTIMAL:
            self.solved = pool.solve(budget)
        return {}

    @property
    def _cheap_work(self) -> float:
        return min(CHEAP_FINISH, self._budget.work_left / 4)

    def _hand_over(self, most_work: float) -> bool:
        """Let HiGHS take over from the sweeps if one of its solves takes less work than this."""
        pool = self._pool
        takes_over = pool.is_swept and not self._budget.expired and pool.exact_work < most_work
        if takes_over:
            pool.solve_exactly_from_now_on()
        return takes_over


def asks_to_stop(answer: object) -> bool:
    """Read what `on_round` returned. Only True stops: a file's `write` returns a count."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


_FAILURES: dict[LpStatus, LoopStatus] = {
    LpStatus.INFEASIBLE: "infeasible",
    LpStatus.UNBOUNDED: "unbounded",
}


def expiry(budget: Budget) -> LoopStatus | None:
    """Return what has ended a budget, if it has ended."""
    if budget.interrupted:
        return "interrupted"
    if budget.exhausted:
        return "work_limit"
    return "time_limit" if budget.expired else None


def _has_stalled(bounds: list[float], settings: LoopSettings) -> bool:
    if len(bounds) <= settings.tail_rounds or settings.tail_tolerance == 0:
        return False
    start = next((bound for bound in bounds if math.isfinite(bound)), None)
    if start is None:
        return True
    recent = bounds[-1] - bounds[-1 - settings.tail_rounds]
    return recent <= settings.tail_tolerance * (bounds[-1] - start) + 1e-12 * abs(start)
