"""Running a host, and checking what it claims."""

import dataclasses
import logging
import math
from collections.abc import Callable, Mapping

import numpy as np

from pyomo_qpcuts.engines.hosts import rays, stall
from pyomo_qpcuts.engines.hosts.faint_terms import FaintTerms
from pyomo_qpcuts.engines.hosts.formulation import Formulation
from pyomo_qpcuts.engines.hosts.interface import Answer, Care, Host, Task, TreeState
from pyomo_qpcuts.engines.hosts.separation import HostSeparation
from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.problem.big_m import guilty_integer
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem, box_bound
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run

BOUND_MARGIN = 1e-9
"""A host's bound is lowered by this share of its size."""
CAUTION = 1e-5
"""With products it is lowered by up to this share, as far as the gap allows: the host's own
tolerances can lift it past the optimum."""
RESOLUTION = 1e-8
"""A point that gains less than this share of the best value is not worth a repair."""
CONTRADICTION = 1e-4
"""A bound that lies this share above the value of a strictly feasible point is wrong."""

REL_GAP_SHARE, ABS_GAP_SHARE = 0.98, 0.5
"""What the host gets of our gaps. The rest is for the error in its values of our points."""
_SIDE_NODES = 200
"""The nodes for a repair or a search for a ray."""
_REPAIR_RADIUS = 1e-3
_GRACE_SECONDS = 0.2
"""A repair may take this long past the deadline, or the best point of all would be lost."""
_POLISH_SHARE = 0.1
"""Of the time so far."""
_LIMITS = (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT)
_logger = logging.getLogger("pyomo_qpcuts")


class HostSearch:
    """Solves with growing care until a host's answer stands up to our own checks."""

    def __init__(
        self,
        problem: Problem,
        separation: HostSeparation,
        run: Run,
        host: Host,
        options: Mapping[str, object],
        gives_up: Callable[[TreeState], bool] | None = None,
    ) -> None:
        self._problem, self._separation, self._run, self._host = problem, separation, run, host
        self._formulation = separation.formulation()
        self._options, self._gives_up, self._has_given_up = options, gives_up, False
        self._faint = FaintTerms(self._formulation.problem, run.deadline)
        self._has_continuous_factor = bool((problem.is_factor & ~problem.integer).any())
        self._refused: FloatArray | None = None
        self._floor = max(box_bound(problem), separation.root_bound, run.bound)
        """A bound that owes nothing to the host."""
        run.tell("bound", self._floor)
        self._nodes = 0
        self._watch = stall.StallWatch()

    def solve(self) -> Outcome:
        """Return the outcome for the user's problem."""
        problem, run = self._problem, self._run
        if problem.size == 0:
            run.incumbent.offer(np.empty(0))
            return run.outcome(run.incumbent.value, 0)
        if self._floor == -math.inf and rays.open_factors(problem).any():
            if self._has_ray():
                return self._unbounded()
            self._warn_of_open_factor()
        self._note_faint_terms()
        bound, stop, claims = self._floor, None, []
        for care in Care:
            if care is Care.AFTER_STALL and not self._watch.is_stalled:
                continue
            if run.deadline.expired or run.incumbent.closes_gap(bound):
                break
            if care is not Care.USUAL:
                fault = "bound has stalled" if self._watch.is_stalled else "answer fails our checks"
                run.log.note(f"The host's {fault}; solving again more tightly.")
            answer = self._attempt(care)
            if answer.status is Status.INFEASIBLE:
                self._seek_counterexample()
            if outcome := self._without_floor(answer):
                return outcome
            claims.append(self._bound(answer, care))
            bound = max(bound if self._is_credible(bound) else self._floor, claims[-1])
            if care is Care.USUAL:
                bound = self._within_tolerance(bound)
            if answer.status in _LIMITS and not self._watch.is_stalled:
                stop = answer.status
                break
            if self._refused is not None:
                break  # No tolerance is tight enough for every M.
        if stop is None and not run.incumbent.closes_gap(bound):
            # No run has stood up to our checks, and the tightest may be the one that has erred.
            weakest = min((claim for claim in claims if claim > -math.inf), default=bound)
            bound = max(min(bound, weakest), self._floor)
        outcome = run.outcome(self._cautious(bound), self._nodes, stop)
        return dataclasses.replace(outcome, refused=self._refused)

    def _note_faint_terms(self) -> None:
        if (culprit := self._faint.culprit) is not None:
            name = self._problem.variable_names[min(culprit, self._problem.size - 1)]
            self._run.log.note(
                f"'{name}' has coefficients too far apart for any scaling, so the host's bound is "
                "not used. Give it bounds, or drop the faint ones."
            )

    def _warn_of_open_factor(self) -> None:
        problem, run = self._problem, self._run
        name = problem.variable_names[int(np.argmax(rays.open_factors(problem)))]
        message = f"'{name}' is in a product and has no bound, so the search may not end."
        run.log.note(message)
        if run.limits.time_limit is None and run.limits.node_limit is None:
            _logger.warning("%s Give it bounds, or set a time limit.", message)

    def _within_tolerance(self, bound: float) -> float:
        """Keep a gap open that is finer than the host's usual tolerance can tell."""
        incumbent = self._run.incumbent
        error = Care.USUAL.value / 2 * self._size(incumbent.value)
        if self._has_continuous_factor and incumbent.value - incumbent.target < error:
            return max(min(bound, incumbent.value - error), self._floor)
        return bound

    def _cautious(self, bound: float) -> float:
        incumbent = self._run.incumbent
        if not (math.isfinite(bound) and self._problem.is_factor.any()):
            return bound
        lowered = max(min(bound, incumbent.value) - CAUTION * self._size(bound), self._floor)
        return (
            min(bound, max(lowered, incumbent.target)) if incumbent.closes_gap(bound) else lowered
        )

    def _attempt(self, care: Care) -> Answer:
        """Run the host once and offer its points; the answer is in the user's terms."""
        run, formulation = self._run, self._formulation
        limits, scale, start = run.limits, formulation.scale, run.incumbent.point
        limits = dataclasses.replace(
            limits.after(self._nodes),
            rel_gap=REL_GAP_SHARE * limits.rel_gap,
            abs_gap=ABS_GAP_SHARE * limits.abs_gap * scale,
        )
        self._watch = stall.StallWatch()
        task = Task(
            formulation.problem,
            limits,
            run.deadline,
            care,
            None if start is None else formulation.host_point(start),
            lambda point: run.incumbent.offer(formulation.user_point(point), repair=True),
            lambda state: self._follow(state, care),
            self._separate if self._separation.is_needed else None,
            self._improve,
            self._options,
            has_root_bound=math.isfinite(self._separation.root_bound),
            is_given_up=lambda: self._watch.is_stalled or self._has_given_up,
            cutoff=math.inf if start is not None else scale * run.incumbent.ceiling,
        )
        answer = self._host(task)
        self._nodes += answer.nodes
        points = [formulation.user_point(point) for point in answer.points]
        for point in points:
            run.incumbent.offer(point)
        bound = answer.bound - self._faint.unseen_gain(next(iter(answer.points), None))
        answer = Answer(answer.status, points, bound / scale, answer.nodes)
        self._refused = None
        if (
            points
            and answer.status not in MAYBE_UNBOUNDED
            and not run.incumbent.closes_gap(answer.bound)
        ):
            self._repair(points[0])
        elif answer.status is Status.OPTIMAL and self._has_continuous_factor:
            self._polish_incumbent()
        is_relaxed = formulation.whole is not formulation.problem
        if is_relaxed and care is Care.USUAL and answer.status is Status.OPTIMAL:
            # Terms so far apart call for a second opinion, and a dropped one may decide its row.
            brief = dataclasses.replace(limits, node_limit=answer.nodes + _SIDE_NODES)
            for point in self._host(
                Task(formulation.whole, brief, run.deadline, Care.TIGHT)
            ).points:
                run.incumbent.offer(formulation.user_point(point), repair=True)
        return answer

    def _polish_incumbent(self) -> None:
        """Descend from the best point: a host can cut off a slightly better one beside it."""
        run = self._run
        if run.incumbent.point is not None:
            deadline = run.deadline.within(_POLISH_SHARE * run.deadline.elapsed + _GRACE_SECONDS)
            run.incumbent.offer(polish(self._problem, run.incumbent.point, deadline))

    def _follow(self, state: TreeState, care: Care) -> None:
        run, state = self._run, self._in_our_terms(state)
        may_stall = self._has_continuous_factor and self._problem.size <= stall.MAX_VARIABLES
        if may_stall and care.value > Care.TIGHT.value:
            self._watch.follow(state, run.incumbent.value)
        run.log.update(
            self._nodes + state.nodes, state.open_nodes, run.incumbent.value, state.bound
        )

    def _separate(self, state: TreeState, read_point: Callable[[], FloatArray]) -> Rows:
        formulation = self._formulation
        cuts = self._separation.in_tree(
            self._in_our_terms(state), lambda: formulation.lifted_point(read_point())
        )
        return formulation.host_rows(cuts)

    def _improve(
        self, state: TreeState, read_point: Callable[[], FloatArray | None]
    ) -> FloatArray | None:
        run, formulation = self._run, self._formulation
        own = dataclasses.replace(state, bound=state.bound / formulation.scale)
        self._has_given_up |= self._gives_up is not None and self._gives_up(own)
        state = self._in_our_terms(state)

        def relaxed_point() -> FloatArray | None:
            point = read_point()
            return None if point is None else formulation.user_point(point)

        before = run.incumbent.value
        run.heuristics.step(state.work, state.bound, relaxed_point, run.deadline)
        point = run.incumbent.point
        is_new = point is not None and run.incumbent.value < before
        return formulation.host_point(point) if is_new and point is not None else None

    def _in_our_terms(self, state: TreeState) -> TreeState:
        bound = max(state.bound / self._formulation.scale, self._floor)
        return dataclasses.replace(state, bound=bound)

    def _bound(self, answer: Answer, care: Care) -> float:
        """Return what can be relied on of the host's bound."""
        incumbent = self._run.incumbent
        value = incumbent.value
        if self._faint.culprit is not None:
            return -math.inf
        if answer.status is Status.INFEASIBLE:
            bound = math.inf
        elif answer.status in (Status.OPTIMAL, *_LIMITS) and math.isfinite(answer.bound):
            size = self._size(answer.bound)
            bound = answer.bound - BOUND_MARGIN * size
            # With continuous products, a tighter tolerance may still find a better point.
            can_tell_more = care is not Care.UTMOST and self._has_continuous_factor
            if answer.status is Status.OPTIMAL and not can_tell_more:
                # Its tree is done, so the margin need not reopen a gap that its own bound closes.
                is_same = abs(value - answer.bound) <= CANCELLATION * size
                bound = max(bound, min(value if is_same else answer.bound, incumbent.target))
        else:
            return -math.inf
        return bound if self._is_credible(bound) else -math.inf

    def _size(self, value: float) -> float:
        return max(abs(value), min(1.0, 1 / self._formulation.scale))

    def _is_credible(self, bound: float) -> bool:
        point, value = self._run.incumbent.point, self._run.incumbent.value
        if point is None or bound <= value + CONTRADICTION * self._size(value):
            return True
        formulation = self._formulation
        return not formulation.problem.is_feasible(formulation.host_point(point), Care.UTMOST.value)

    def _repair(self, point: FloatArray) -> None:
        """Solve next to a good point that we reject, with its integers fixed."""
        problem, incumbent = self._problem, self._run.incumbent
        point = np.clip(point, problem.lower, problem.upper)
        point = np.where(problem.integer, np.round(point), point)
        value = problem.objective_value(point)
        if not value < incumbent.value - RESOLUTION * self._size(value):
            return
        if guilty_integer(problem, point) is not None:
            self._refused = point
        if problem.integer.all():
            return
        incumbent.offer(
            polish(problem, point, Deadline(_GRACE_SECONDS + self._run.deadline.remaining)),
            repair=True,
        )
        if incumbent.closes_gap(value):
            return
        radius = np.where(problem.is_factor, _REPAIR_RADIUS * (1 + np.abs(point)), np.inf)
        radius[problem.integer] = 0.0
        near = problem.with_bounds(
            np.maximum(problem.lower, point - radius), np.minimum(problem.upper, point + radius)
        )
        repaired = self._good_point(near)
        if repaired is not None:
            incumbent.offer(repaired, repair=True)

    def _without_floor(self, answer: Answer) -> Outcome | None:
        """Return the outcome if the host calls the problem unbounded, or its point is far out."""
        problem, run = self._problem, self._run
        if self._floor > -math.inf:
            return None
        if answer.status in MAYBE_UNBOUNDED:
            status = self._find_feasible_point()
            if math.isfinite(run.incumbent.value):
                if self._faint.culprit is None or self._has_ray():
                    return self._unbounded()
                return run.outcome(-math.inf, self._nodes)
            if status is Status.INFEASIBLE and self._faint.culprit is None:
                return run.outcome(math.inf, self._nodes)
            return run.outcome(-math.inf, self._nodes, Status.INFEASIBLE_OR_UNBOUNDED)
        far = [point for point in answer.points[:1] if rays.is_far(problem, point)]
        if not far or rays.is_convex_at_infinity(problem):
            return None
        origin = run.incumbent.point
        if origin is not None and rays.descends_along(problem, origin, far[0]):
            return self._unbounded()
        run.log.note(
            "The best point is so far out that the model may be unbounded, and the host's bound "
            "is not used. Give bounds to the variables in products."
        )
        stop = answer.status if answer.status in _LIMITS else Status.NUMERICAL_TROUBLE
        return run.outcome(-math.inf, self._nodes, stop)

    def _has_ray(self) -> bool:
        self._find_feasible_point(_SIDE_NODES)
        point = self._run.incumbent.point
        return point is not None and rays.has_ray(self._problem, point, self._good_point)

    def _unbounded(self) -> Outcome:
        incumbent = self._run.incumbent
        return Outcome(Status.UNBOUNDED, incumbent.point, incumbent.value, -math.inf, self._nodes)

    def _seek_counterexample(self) -> None:
        """Test a verdict of infeasible on the plain model, and then with next to no presolve."""
        self._find_feasible_point(_SIDE_NODES)
        if not self._problem.is_linear_row.all():
            self._find_feasible_point(_SIDE_NODES, Care.UTMOST)

    def _find_feasible_point(
        self, node_limit: int | None = None, care: Care = Care.TIGHT
    ) -> Status:
        problem, run = self._problem, self._run
        if run.incumbent.point is not None:
            return Status.OPTIMAL
        aimless = problem.without_objective()
        answer = solve_aside(self._host, aimless, run, node_limit or run.limits.node_limit, care)
        for point in answer.points:
            run.incumbent.offer(point, repair=True)
        return answer.status

    def _good_point(self, problem: Problem) -> FloatArray | None:
        return next(iter(solve_aside(self._host, problem, self._run, _SIDE_NODES).points), None)


def solve_aside(
    host: Host, problem: Problem, run: Run, node_limit: int | None, care: Care = Care.TIGHT
) -> Answer:
    """Solve an auxiliary problem, whose nodes and bound do not count."""
    limits = Limits(node_limit=node_limit, memory_limit=run.limits.memory_limit)
    formulation = Formulation(LiftedProblem(problem))
    answer = host(Task(formulation.problem, limits, run.deadline, care))
    return dataclasses.replace(answer, points=list(map(formulation.user_point, answer.points)))
