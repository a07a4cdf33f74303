"""Short depth-first searches of the whole model, for any point at all.

Where feasibility is the hard part, the time to a first point varies wildly with the order of the
decisions. So many short searches, each with its own seed, do better than one long one.
"""

from pyomo_qpcuts.heuristics.interface import Heuristic

PATIENCE = 2.5
GROWTH, MAX_PRIORITY = 5.0, 60.0
"""The priority grows with each call, since the other heuristics succeed early or hardly ever."""


class Plunge(Heuristic):
    """Drops the objective in every other search, since it can lead away from the points."""

    name = "plunge"
    priority = 1.5
    _calls = 0

    def applies(self) -> bool:
        """Return whether the model has rows and integers."""
        problem = self.context.problem
        return problem.row_count > 0 and bool(problem.integer.any())

    def is_ready(self) -> bool:
        """Return whether there is still no point."""
        return not self.context.has_point

    def search(self) -> None:
        """Search once, and polish the point."""
        context, self._calls = self.context, self._calls + 1
        self.priority = min(GROWTH * self.priority, MAX_PRIORITY)
        problem = context.problem if self._calls % 2 else context.problem.without_objective()
        found = context.solve(problem, patience=PATIENCE, plunge=True)
        if found is not None:
            context.offer(found)
            context.polish(found)
