"""The cutting-plane loop at the root."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.pool import CutPool
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, Selection, Separation
from pyomo_qpcuts.relaxation.separator import Separator

LoopStatus = Literal[
    "converged",
    "tailing_off",
    "round_limit",
    "time_limit",
    "interrupted",
    "stopped",
    "infeasible",
    "unbounded",
    "numerical_trouble",
]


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


def run_cut_loop(
    lifted: LiftedProblem,
    separators: Sequence[Separator],
    initial: Cuts | None = None,
    settings: LoopSettings | None = None,
    deadline: Deadline | None = None,
    on_round: Callable[[Round], object] | None = None,
    debug_point: FloatArray | None = None,
) -> LoopOutcome:
    """Solve the LP of `lifted` with the `initial` rows, and add cuts until a limit is reached.

    Integrality is ignored. The loop stops when `on_round` returns True.
    """
    settings, deadline, initial = settings or LoopSettings(), deadline or Deadline(), initial or {}
    separation = Separation(lifted, separators, settings.selection, debug_point)
    for name, rows in initial.items():
        separation.check(name, rows)
    pool = CutPool(lifted, separation.box, Rows.stack(initial.values(), lifted.width))
    bounds: list[float] = []
    rounds: list[Round] = []
    added, every_rank = initial, False
    status: LoopStatus | None = None
    while status is None:
        solved, bound = pool.solve(deadline)
        bounds.append(max([bound, *bounds[-1:]]))
        counts = {name: len(rows) for name, rows in added.items()}
        user_bound = lifted.problem.sign * bounds[-1] + 0.0
        rounds.append(Round(len(rounds), user_bound, counts, deadline.elapsed))
        stop = on_round is not None and asks_to_stop(on_round(rounds[-1]))
        stalled = _has_stalled(bounds, settings)
        if solved is not LpStatus.OPTIMAL:
            status = _FAILURES.get(solved) or _expiry(deadline) or "numerical_trouble"
        elif stop:
            status = "stopped"
        elif settings.max_rounds is not None and len(rounds) > settings.max_rounds:
            status = "round_limit"
        elif stalled and every_rank:
            status = "tailing_off"
        else:
            # Before the loop gives up, the dear separators get a round beside the cheap ones.
            every_rank = stalled
            added = pool.unknown(separation.round(pool.point, deadline, every_rank))
            status = _expiry(deadline) or (None if added else "converged")
            if status is None:
                pool.age(settings.max_age, progress=len(bounds) > 1 and bounds[-1] > bounds[-2])
                pool.add(added)
    cuts = pool.cuts(only_active=solved is LpStatus.OPTIMAL)
    return LoopOutcome(status, bounds[-1], rounds, cuts, pool.point)


def asks_to_stop(answer: object) -> bool:
    """Read what `on_round` returned. Only True stops: a file's `write` returns a count."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


_FAILURES: dict[LpStatus, LoopStatus] = {
    LpStatus.INFEASIBLE: "infeasible",
    LpStatus.UNBOUNDED: "unbounded",
}


def _expiry(deadline: Deadline) -> LoopStatus | None:
    if deadline.interrupted:
        return "interrupted"
    return "time_limit" if deadline.expired else None


def _has_stalled(bounds: list[float], settings: LoopSettings) -> bool:
    if len(bounds) <= settings.tail_rounds or settings.tail_tolerance == 0:
        return False
    start = next((bound for bound in bounds if math.isfinite(bound)), None)
    if start is None:
        return True
    recent = bounds[-1] - bounds[-1 - settings.tail_rounds]
    return recent <= settings.tail_tolerance * (bounds[-1] - start) + 1e-12 * abs(start)
