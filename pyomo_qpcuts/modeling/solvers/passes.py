"""Searching a model, and again from a better place if rounding hides the answer.

Most offsets show in a model's numbers. The rest show only at a point: a row or the objective is a
sum of huge terms there. The model is then read again, around that point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.centring import moved, unexpanded
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.offsets import FAR, rounded
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

MAX_PASSES = 3


class Pass(NamedTuple):
    """One reading of the model, and the search on it."""

    source: SolverInput
    run: Run
    outcome: Outcome


def search_in_passes(
    source: SolverInput,
    read: Callable[[Frame], SolverInput],
    begin: Callable[[SolverInput], Run],
    search: Callable[[SolverInput, Run, FloatArray | None], Outcome],
    start: FloatArray | None,
    deadline: Deadline,
) -> Pass:
    """Return the last pass. `begin` makes a run whose deadline can be interrupted on its own."""
    reading_time, best = deadline.elapsed, None
    for left in reversed(range(MAX_PASSES)):
        run = begin(source)
        blurred: list[Any] = []

        def has_time(left: int = left) -> bool:
            return left > 0 and deadline.remaining > 2 * reading_time

        run.incumbent.on_blurred = _collector(source, run, blurred, has_time)
        if best is not None:
            start = source.start(best)
        outcome = search(source, run, start)
        frame = _better_frame(source, outcome, blurred)
        if frame == source.extraction.frame or not (blurred or has_time()) or deadline.interrupted:
            break
        run.log.note("Huge terms cancel at the best point, so the model is read again from there.")
        best = source.values(outcome.point) if outcome.point is not None else _given(source, start)
        source, start = read(frame), None
    return Pass(source, run, outcome)


def _given(source: SolverInput, start: FloatArray | None) -> ComponentMap | None:
    return None if start is None else source.values(start)


def _collector(
    source: SolverInput, run: Run, owners: list[Any], has_time: Callable[[], bool]
) -> Callable[[BoolArray], None]:
    """Return a callback that notes the constraints of blurred rows, and ends the pass for them."""
    extraction = source.extraction

    def collect(rows: BoolArray) -> None:
        found = [extraction.constraints[row] for row in np.flatnonzero(rows)]
        if unexpanded(extraction.frame, found) != extraction.frame and has_time():
            owners.extend(found)
            run.deadline.interrupt()

    return collect


def _better_frame(source: SolverInput, outcome: Outcome, blurred: list[Any]) -> Frame:
    extraction, point = source.extraction, outcome.point
    if blurred or point is None:
        return unexpanded(extraction.frame, blurred)
    if outcome.status is not Status.NUMERICAL_TROUBLE:
        return extraction.frame
    own = source.own_variables
    moves = rounded(extraction.problem, np.where(np.abs(point) >= FAR, point, 0.0))
    return moved(extraction.frame, own, moves[: len(own)])
