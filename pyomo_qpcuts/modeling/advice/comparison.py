"""The transformations side by side on one model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyomo.core import TransformationFactory
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.driver.solve import solve
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.advice.analysis import analyze
from pyomo_qpcuts.modeling.advice.tables import Tabular
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.lifting.accessors import Lifting
from pyomo_qpcuts.modeling.lifting.record import record_of
from pyomo_qpcuts.modeling.loop_options import AUTO_WORK
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.convex_bound import convex_bound
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run

_BASE = "qpcuts.mccormick"


@dataclass(frozen=True)
class Entry:
    """One transformation's result. If it refused the model, `note` says why."""

    name: str
    bound: float | None = None
    gap_closed: float | None = None
    """The share of the gap between `qpcuts.mccormick` and the best point."""
    variables: int | None = None
    constraints: int | None = None
    seconds: float | None = None
    """To transform the model and to solve the relaxation."""
    note: str = ""


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """What `compare` measured.

    Attributes
    ----------
    entries:
        Each transformation's `name`, `bound`, `gap_closed`, `variables`, `constraints`,
        `seconds` and `note`. The gap is that between `qpcuts.mccormick` and the best point.
    objective:
        The value of the best point that the solver found, or None.
    optimal:
        Whether that point is proved optimal.
    """

    entries: list[Entry]
    objective: float | None
    optimal: bool

    _has_header = True

    def _cells(self) -> list[list[str]]:
        last = Entry("optimum" if self.optimal else "best point found", self.objective)
        forms = ("", ".7g", ".1%", "d", "d", ".2f", "")
        rows = [["", "bound", "gap closed", "variables", "constraints", "seconds", ""]]
        for entry in [*self.entries, last]:
            values = zip(vars(entry).values(), forms, strict=True)
            rows.append(["" if value is None else format(value, form) for value, form in values])
        return rows


def compare(
    model: BlockData, transformations: Sequence[str] | None = None, time_limit: float = 10
) -> Comparison:
    """Apply each transformation to a copy of the model, and tabulate bound, size and time.

    By default the transformations are all that apply. `time_limit` is in seconds, for each
    transformation, for each relaxation, and for one solve that finds the optimum. Bounds ignore
    the model's integrality, and are valid even when time runs out.
    """
    time_limit = non_negative_number(time_limit)
    given = analyze(model).applicable if transformations is None else transformations
    names = [transformation_name(name) for name in ([given] if isinstance(given, str) else given)]
    original = model.clone()
    if record_of(original) is not None:
        Lifting(original).revert()
    problem = extract(original).problem
    with single_blas_thread():
        limits = Limits(abs_gap_is_default=True, time_limit=time_limit)
        outcome = solve(problem, Run(problem, limits))
    best = problem.sign * outcome.objective + 0.0 if math.isfinite(outcome.objective) else None
    entries: list[Entry] = []
    for name in dict.fromkeys([_BASE, *names]):
        entries.append(_entry(original, name, time_limit, entries[0] if entries else None, best))
    return Comparison(entries, best, outcome.status is Status.OPTIMAL)


def transformation_names() -> list[str]:
    """Return the registered names of our transformations, sorted."""
    return sorted(name for name in TransformationFactory if name.startswith("qpcuts."))


def transformation_name(name: str) -> str:
    """Return the registered name of one of our transformations, given with or without prefix."""
    known = transformation_names()
    full = "qpcuts." + str(name).removeprefix("qpcuts.")
    if full not in known:
        raise ValueError(f"Unknown transformation '{name}'; choose from {', '.join(known)}.")
    return full


def _entry(
    model: BlockData, name: str, time_limit: float, base: Entry | None, best: float | None
) -> Entry:
    transformation, clock = TransformationFactory(name), Deadline()
    limits = {"time_limit": time_limit, "work_limit": AUTO_WORK}
    options = {key: limit for key, limit in limits.items() if key in transformation.CONFIG}
    try:
        relaxed = transformation.create_using(model, **options)
    except ModelError as error:
        return Entry(name, note=str(error))
    problem, deadline = extract(relaxed).problem, Deadline(time_limit)
    proved = None if record_of(relaxed) is None else Lifting(relaxed).bound
    known = -math.inf if proved is None else problem.sign * proved
    bound = problem.sign * max(convex_bound(problem, deadline), known) + 0.0
    start, closed = bound if base is None else base.bound, None
    if start is not None and best is not None and math.isfinite(start - bound):
        is_open = abs(best - start) > 1e-6 * max(1.0, abs(best))
        closed = round((bound - start) / (best - start), 6) + 0.0 if is_open else None
    note = "cut short" if clock.elapsed > time_limit else ""
    return Entry(name, bound, closed, problem.size, problem.row_count, clock.elapsed, note)
