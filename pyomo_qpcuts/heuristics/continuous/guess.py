"""A local descent from the user's initial values, and one from the point nearest to zero.

Modellers often know a good start, such as the flat voltages of a power grid.
"""

import numpy as np

from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.solver import FAR, NEAR


class Guess(Heuristic):
    """Tries each start once."""

    name = "guess"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        zero = np.clip(0.0, context.problem.lower, context.problem.upper)
        given = context.guess
        self.priority = 1.0 if given is None else 10.0
        self._starts = [zero] if given is None or (given == zero).all() else [zero, given]

    def applies(self) -> bool:
        """Return whether the model has rows. The other heuristics are quick without."""
        return self.context.problem.row_count > 0

    def is_ready(self) -> bool:
        """Return whether a start is left."""
        return bool(self._starts)

    def search(self) -> None:
        """Descend from the next start, with its integers. If the user's fails, stay closer."""
        context, start, self.priority = self.context, self._starts.pop(), 1.0
        context.offer(start)
        if context.polish(start, FAR) == np.inf and self._starts:
            context.polish(start, NEAR)
