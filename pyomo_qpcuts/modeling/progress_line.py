"""One line that shows how far a long transformation or cut loop has come."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_qpcuts.numerics.budget import Budget

SILENT_SECONDS = 3.0
"""Shorter work shows nothing."""
REFRESH_SECONDS = 0.5


@contextmanager
def progress_line(budget: Budget, is_wanted: bool = True) -> Iterator[None]:
    """Rewrite a line on standard error as the budget is spent, and clear it at the end.

    Only a terminal or a notebook gets it, so logs and pipes stay clean.
    """
    due, width = SILENT_SECONDS, 0

    def show() -> None:
        nonlocal due, width
        if budget.elapsed >= due:
            text = _describe(budget)
            due, width = budget.elapsed + REFRESH_SECONDS, max(width, len(text))
            print(f"\r{text:{width}}", end="", file=sys.stderr, flush=True)

    budget.on_spend = show if is_wanted and _is_watched() else None
    try:
        yield
    finally:
        budget.on_spend = None
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _describe(budget: Budget) -> str:
    text = f"qpcuts: working for {budget.elapsed:.0f} s"
    if 0 < budget.work_limit < math.inf:
        text += f", {min(budget.work / budget.work_limit, 1):.0%} of the work limit"
    if math.isfinite(budget.remaining):
        text += f", at most {budget.remaining:.0f} s left"
    return text
