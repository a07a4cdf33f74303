"""Where the time of a solve went."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_WORTH_A_LINE = 0.005


@dataclass
class Tally:
    """The counters of one reduction, bound, heuristic or engine."""

    seconds: float = 0.0
    calls: int = 0
    successes: int = 0

    def add(self, other: "Tally") -> None:
        """Add another's counters."""
        self.seconds += other.seconds
        self.calls += other.calls
        self.successes += other.successes


class Statistics:
    """Tallies by kind of step and by name, in the order of their first use."""

    def __init__(self) -> None:
        self._tallies: dict[str, dict[str, Tally]] = {}

    def tally(self, kind: str, name: str) -> Tally:
        """Return the counters of a step; `kind` is "reduction", "heuristic", "bound", "engine"."""
        return self._tallies.setdefault(kind, {}).setdefault(name, Tally())

    @contextmanager
    def timed(self, kind: str, name: str) -> Iterator[Tally]:
        """Count and time one call. The caller counts its success."""
        tally, start = self.tally(kind, name), time.perf_counter()
        tally.calls += 1
        try:
            yield tally
        finally:
            tally.seconds += time.perf_counter() - start

    def add(self, other: "Statistics") -> None:
        """Add the counters of a solve that ran apart."""
        for kind, tallies in other._tallies.items():
            for name, theirs in tallies.items():
                self.tally(kind, name).add(theirs)

    def as_dict(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return plain data: kind, then name, then "seconds", "calls" and "successes"."""
        return {
            kind: {name: dict(vars(tally)) for name, tally in tallies.items()}
            for kind, tallies in self._tallies.items()
        }

    def table(self) -> str:
        """Return the closing table of the log, less quick steps that found nothing."""
        lines = [f"{'':<10} {'':<24} {'seconds':>8} {'calls':>7} {'successes':>10}"]
        for kind, tallies in self._tallies.items():
            lines += [
                f"{kind:<10} {name:<24} {tally.seconds:8.3f} {tally.calls:7d} {tally.successes:10d}"
                for name, tally in tallies.items()
                if tally.successes or tally.seconds >= _WORTH_A_LINE or kind == "engine"
            ]
        return "\n".join(lines)
