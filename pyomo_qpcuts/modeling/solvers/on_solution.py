"""The option `on_solution`: a callback for each better point."""

import math
from collections.abc import Callable

from pyomo.common.collections import ComponentMap

from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.loop import asks_to_stop
from pyomo_qpcuts.search.run import Run


class Solution(ComponentMap):
    """A feasible point: `solution[model.x]` is the value of a variable."""

    objective: float
    """Its value, in the sense of the model's objective."""
    seconds: float
    """The time since the call began."""


class SolutionReporter:
    """Passes each better point to `callback`, and stops the solve if that returns True."""

    def __init__(self, callback: Callable[[Solution], object], deadline: Deadline) -> None:
        self._callback, self._deadline, self._best = callback, deadline, math.inf

    def watch(self, source: SolverInput, run: Run) -> None:
        """Report the points of a run that beat those of all earlier ones."""

        def report(point: FloatArray, value: float) -> None:
            if not value < self._best:
                return
            self._best, solution = value, Solution(source.values(point))
            solution.objective = source.extraction.problem.sign * value + 0.0
            solution.seconds = self._deadline.elapsed
            if asks_to_stop(self._callback(solution)):
                self._deadline.interrupt()

        run.incumbent.on_better = report
