"""A problem rewritten for a host."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from pyomo_qpcuts.engines.hosts.solve import HostSettings, solve_on_host
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run


@dataclass(frozen=True)
class Reformulated:
    """An equivalent problem with the same objective value. The given variables come first."""

    problem: Problem
    extend: Callable[[FloatArray], FloatArray]
    """Returns a point of the given problem with values for the new variables."""
    scip_options: Mapping[str, object] = field(default_factory=dict)
    """Parameters that suit the new form. The user's own win."""

    def solve(self, size: int, run: Run, host: HostSettings) -> Outcome:
        """Solve on a host; return the outcome for the given problem, which has `size` variables."""
        if host.name == "scip":
            host = replace(host, options={**self.scip_options, **host.options})
        inner = run.nested(self.problem, lambda point: point[:size], self.extend)
        inner.heuristics = _OnGivenProblem(self, size, run, inner)
        outcome = solve_on_host(self.problem, inner, host)
        refused = None if outcome.refused is None else outcome.refused[:size]
        return replace(run.ending_with(outcome), refused=refused)


class _OnGivenProblem(HeuristicTurns):
    """Lets the heuristics go on with the given problem, which is the smaller one."""

    def __init__(self, form: Reformulated, size: int, outer: Run, inner: Run) -> None:
        self._form, self._size, self._outer, self._inner = form, size, outer, inner

    def step(
        self,
        work: float,
        bound: float,
        relaxed_point: Callable[[], FloatArray | None],
        deadline: Deadline,
    ) -> None:
        def shortened() -> FloatArray | None:
            point = relaxed_point()
            return None if point is None else point[: self._size]

        found = self._outer.incumbent
        before = found.value
        self._outer.heuristics.step(work, bound, shortened, deadline)
        if found.point is not None and found.value < before:
            self._inner.incumbent.adopt(self._form.extend(found.point))
