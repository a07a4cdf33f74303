"""The progress log of a solve."""

import math
from collections.abc import Callable

from pyomo_qpcuts.numerics.deadline import Deadline

_SECONDS_BETWEEN_LINES, _LONGEST_SILENCE = 1.0, 3.0
_HEADER = f"{'time':>8} {'nodes':>9} {'open':>7} {'objective':>16} {'bound':>16} {'gap':>9}"


class ProgressLog:
    """Writes a line for each better point, and otherwise about one a second."""

    def __init__(self, write: Callable[[str], object] | None, start: Deadline, sign: float) -> None:
        self._write, self._start, self._sign = write, start, sign
        self._last_time, self._last_note = -math.inf, 0.0
        self._last_objective: float | None = None

    @property
    def enabled(self) -> bool:
        """Whether anybody reads the log."""
        return self._write is not None

    def redirect(self, write: Callable[[str], object]) -> None:
        """Write somewhere else from now on, if anybody reads the log."""
        self._write = self._write and write

    def note(self, text: str) -> None:
        """Write one line of text."""
        if self._write is not None:
            self._last_note = self._start.elapsed
            self._write(text + "\n")

    def update(self, nodes: int, open_nodes: int, objective: float, bound: float) -> None:
        """Report the state of the search, with values for the minimised objective."""
        if self._write is None:
            return
        now = self._start.elapsed
        if objective == self._last_objective and now < self._last_time + _SECONDS_BETWEEN_LINES:
            return
        if self._last_objective is None:
            self.note(_HEADER)
        self._last_time, self._last_objective = now, objective
        self.note(
            f"{now:7.2f}s {nodes:9d} {open_nodes:7d} {self.number(objective):>16} "
            f"{self.number(min(bound, objective)):>16} {format_gap(objective, bound):>9}"
        )

    def remind(self, objective: float, bound: float = -math.inf) -> None:
        """Say that the solve goes on, if the log has been silent for long."""
        if (now := self._start.elapsed) > self._last_note + _LONGEST_SILENCE:
            proved = f", bound {self.number(min(bound, objective))}" * math.isfinite(bound)
            self.note(f"{now:7.2f}s  in a long step; objective {self.number(objective)}{proved}")

    def number(self, value: float) -> str:
        """Format an objective value or bound in the user's sense."""
        return f"{self._sign * value + 0.0:.9g}" if math.isfinite(value) else "-"


def format_gap(objective: float, bound: float) -> str:
    """Format the gap between a minimised objective and its bound, relative to the objective."""
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return "-"
    if bound >= objective:
        return "0.00%"
    gap = (objective - bound) / abs(objective) if objective else math.inf
    return f"{gap:.2%}" if gap < 100 else "large"
