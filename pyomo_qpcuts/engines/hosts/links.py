"""The engine for problems with links: variables that are tied to exp, log or a real power.

Without its links such a problem is only a relaxation. No reduction, heuristic or other engine knows
of them, so none ever sees the problem. SCIP searches it with the links as nonlinear constraints.
Its points are repaired on the links' Taylor expansions, and checked like any other.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pyomo_qpcuts.engines.hosts import rays
from pyomo_qpcuts.engines.hosts.faint_terms import FaintTerms
from pyomo_qpcuts.engines.hosts.huge_terms import is_huge
from pyomo_qpcuts.engines.hosts.interface import Answer, Care, Task
from pyomo_qpcuts.engines.hosts.scaling import objective_factor
from pyomo_qpcuts.engines.hosts.search import (
    ABS_GAP_SHARE,
    BOUND_MARGIN,
    CONTRADICTION,
    REL_GAP_SHARE,
)
from pyomo_qpcuts.engines.hosts.solve import load_host
from pyomo_qpcuts.heuristics.link_repair import offer_on_links
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import HUGE
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle
from pyomo_qpcuts.relaxation.row_scaling import with_rows_scaled
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run

NAME = "links"
_LIMITS = (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT)


def solve(
    problem: Problem, links: Sequence[Link], run: Run, options: Mapping[str, object]
) -> Outcome:
    """Return the outcome. The run's incumbent must check the links; `options` are SCIP's."""
    run.log.note(f"Method: {NAME} (the model has exp, log or a real power)")
    run.tell("method", NAME)
    with run.statistics.timed("engine", NAME) as tally:
        box = settle(problem.lower, problem.upper, problem.integer)
        search = box and _Search(problem.with_bounds(*box), links, run, options)
        outcome = search.solve() if search else run.outcome(math.inf, 0)
    tally.successes += outcome.status is Status.OPTIMAL
    return dataclasses.replace(outcome, method=NAME)


class _Search:
    """Runs SCIP with growing care, until its answer stands up to our checks."""

    def __init__(
        self, problem: Problem, links: Sequence[Link], run: Run, options: Mapping[str, object]
    ) -> None:
        self._problem, self._links, self._run, self._options = problem, links, run, options
        self._scale = scale = objective_factor(problem)
        self._hosted = dataclasses.replace(
            with_rows_scaled(problem, problem),
            quadratic=problem.quadratic * scale,
            linear=problem.linear * scale,
            constant=problem.constant * scale,
        )
        self._faint = FaintTerms(self._hosted, run.deadline)
        self._tied = np.isin(np.arange(problem.size), [link[:2] for link in links])
        self._nodes = 0

    def solve(self) -> Outcome:
        run, incumbent = self._run, self._run.incumbent
        bound, stop = -math.inf, None
        for care in (Care.USUAL, Care.TIGHT, Care.UTMOST):
            answer = self._attempt(care)
            if answer.status in MAYBE_UNBOUNDED:
                return self._without_floor(answer)
            bound = self._bound(answer)
            if answer.status in _LIMITS:
                stop = answer.status
            elif bound == math.inf and care is not Care.UTMOST:
                bound = -math.inf  # A verdict of infeasible must survive without SCIP's presolve.
            if stop or incumbent.closes_gap(bound) or run.deadline.expired:
                break
        return run.outcome(bound, self._nodes, stop)

    def _attempt(self, care: Care, has_objective: bool = True) -> Answer:
        run, scale = self._run, self._scale
        task = Task(
            self._hosted if has_objective else self._hosted.without_objective(),
            dataclasses.replace(
                run.limits.after(self._nodes),
                rel_gap=REL_GAP_SHARE * run.limits.rel_gap,
                abs_gap=ABS_GAP_SHARE * run.limits.abs_gap * scale,
            ),
            run.deadline,
            care,
            run.incumbent.point,
            run.incumbent.offer,
            lambda state: run.log.update(
                self._nodes + state.nodes,
                state.open_nodes,
                run.incumbent.value,
                state.bound / scale,
            ),
            options=self._options,
            links=self._links,
        )
        answer = load_host("scip")(task)
        self._nodes += answer.nodes
        for point in answer.points:
            offer_on_links(self._problem, self._links, point, run.incumbent, run.deadline)
        if answer.points and not run.incumbent.closes_gap(answer.bound / scale):
            offer_on_links(
                self._problem, self._links, answer.points[0], run.incumbent, run.deadline, True
            )
        return answer

    def _bound(self, answer: Answer) -> float:
        """Return what can be relied on of SCIP's bound."""
        incumbent = self._run.incumbent
        best = next(iter(answer.points), incumbent.point)
        if self._faint.culprit is not None or self._is_beyond_scip(best):
            return -math.inf
        if answer.status is Status.INFEASIBLE:
            return math.inf if incumbent.point is None else -math.inf
        if answer.status not in (Status.OPTIMAL, *_LIMITS) or not math.isfinite(answer.bound):
            return -math.inf
        bound = (answer.bound - self._faint.unseen_gain(best)) / self._scale
        size = max(abs(bound), min(1.0, 1 / self._scale))
        is_credible = incumbent.point is None or bound <= incumbent.value + CONTRADICTION * size
        return bound - BOUND_MARGIN * size if is_credible else -math.inf

    def _is_beyond_scip(self, point: FloatArray | None) -> bool:
        """Return whether a point has huge terms or has run far out; for none, whether all do."""
        problem = self._problem
        if point is None:
            point = np.clip(0.0, problem.lower, problem.upper)
        elif (
            self._tied
            & np.isinf(np.where(point > 0, problem.upper, problem.lower))
            & (np.abs(point) >= rays.FAR**2)
        ).any() or rays.is_far(problem, point):
            return True
        return is_huge(problem, point) or bool((np.abs(point[self._tied]) >= HUGE).any())

    def _without_floor(self, answer: Answer) -> Outcome:
        run, incumbent = self._run, self._run.incumbent
        if incumbent.point is None:
            answer = self._attempt(Care.TIGHT, has_objective=False)
        if incumbent.point is not None:
            return Outcome(
                Status.UNBOUNDED, incumbent.point, incumbent.value, -math.inf, self._nodes
            )
        bound = self._bound(answer) if answer.status is Status.INFEASIBLE else -math.inf
        return run.outcome(bound, self._nodes, Status.INFEASIBLE_OR_UNBOUNDED)
