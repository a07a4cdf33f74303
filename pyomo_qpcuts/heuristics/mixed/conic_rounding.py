"""The relaxation of a model with many cones on Clarabel: its bound, and points from it.

A rounding fixes all integers at once, which is quick and often enough. A dive fixes a part of
them and solves again, and so copes where the relaxation spreads one unit over many equal choices.
"""

import math

import numpy as np

from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.heuristics.rounding import fix_in_turn, surest_first
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm
from pyomo_qpcuts.relaxation.cone_form.interior import ConeRelaxation, Relaxed
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.run import Run

BOUND_SHARE, POINT_SHARE = 0.5, 0.6
"""The most of the remaining time for the relaxation, and then for each search for a point."""
GOOD_GAP = 0.01
"""While more is left, the next is tried: rounding to the nearest, rounding up, and a dive."""
DIVE_SHARE = 0.5
"""A step of a dive rounds up so many integers that their fractions are this share of all."""
TRACE = 1e-4
"""An interior point is this close to the value that it stands for."""


def solve_root(problem: Problem, relaxation: ConeRelaxation, run: Run) -> Relaxed | None:
    """Solve the relaxation of a problem, in a share of the time."""
    deadline = run.deadline.within(BOUND_SHARE * run.deadline.remaining)
    relaxed = relaxation.solve(deadline)
    if relaxed is None or relaxed.is_ray:
        return None
    run.incumbent.offer(relaxed.point[: problem.size])
    return relaxed


def prove_and_round(
    problem: Problem, relaxation: ConeRelaxation, relaxed: Relaxed, run: Run
) -> None:
    """Prove the bound of a solution, and look for points from it."""
    deadline = run.deadline
    if deadline.expired:
        return
    run.prove(TangentProgram(relaxation.linear, relaxation.cones, [], relaxed).direct_bound())
    points = ConicPoints(problem, relaxation)
    for search in (points.round_to_nearest, points.round_up, points.dive):
        if run.incumbent.value - run.bound <= GOOD_GAP * abs(run.bound) < np.inf:
            break
        search(relaxed.point, run.incumbent, deadline.within(POINT_SHARE * deadline.remaining))


def prove_and_round_form(problem: Problem, form: ExtendedForm, run: Run) -> None:
    """Solve the convex cone form of a problem, prove its bound, and look for points from it."""
    relaxation = ConeRelaxation(form.without_cones(), form.cones)
    if relaxed := solve_root(problem, relaxation, run):
        prove_and_round(problem, relaxation, relaxed, run)


class ConicPoints:
    """Each search starts from a solution of the relaxation, and offers what it finds."""

    def __init__(self, problem: Problem, relaxation: ConeRelaxation) -> None:
        self._problem, self._relaxation, self._linear = problem, relaxation, relaxation.linear
        self.propagator = Propagator(relaxation.linear)
        self._tried: set[bytes] = set()
        self.work = 0.0

    def round_to_nearest(self, point: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        """Fix each integer at its nearest value."""
        self._complete(self._linear, point, np.round(point), incumbent, deadline)

    def round_up(self, point: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        """Keep on every switch that is in use."""
        self._complete(self._linear, point, np.ceil(point - TRACE), incumbent, deadline)

    def dive(self, point: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        """Fix the whole integers, round up the largest fractions, and solve again."""
        part = self._linear
        while not deadline.expired:
            targets, order = np.ceil(point - TRACE), surest_first(part, point)
            fractions = point[order] - np.floor(point[order] + TRACE)
            whole, rest = order[fractions <= TRACE], fractions[fractions > TRACE]
            if len(rest) == 0:
                break
            if rest.sum() < 0.5:
                self._complete(part, point, np.round(point), incumbent, deadline)
            count = math.ceil(DIVE_SHARE * rest.sum())
            raised = order[np.argsort(-fractions, kind="stable")[:count]]
            box = self._fixed(part, targets, np.append(whole, raised), deadline)
            found = self.solve(box, deadline)
            if found is None or found.is_ray:
                break
            if part.objective_value(found.point) >= incumbent.cutoff:
                return
            part, point = part.with_bounds(*box), found.point
        self._complete(part, point, np.round(point), incumbent, deadline)

    def solve(self, box: Box, deadline: Deadline) -> Relaxed | None:
        """Solve the relaxation on a propagated box, of which only the decisions become bounds."""
        linear = self._linear
        matters = linear.integer | (box[0] == box[1])
        lower, upper = np.where(matters, box, (linear.lower, linear.upper))
        found = self._relaxation.solve(deadline, (lower, upper))
        self.work += found.work if found else 0.0
        return found

    def offer(self, point: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        """Offer a solution of the relaxation whose integers are whole."""
        problem, point = self._problem, point[: self._problem.size]
        incumbent.offer(point, repair=True)
        # An inaccurate solution is refused, or loses by its repair.
        if problem.objective_value(point) < incumbent.cutoff:
            incumbent.offer(polish(problem, point, deadline))

    def _fixed(
        self, part: Problem, targets: FloatArray, order: IntArray, deadline: Deadline
    ) -> Box:
        box, work = fix_in_turn(part, self.propagator, targets, order, deadline)
        self.work += work
        return box

    def _complete(
        self,
        part: Problem,
        point: FloatArray,
        targets: FloatArray,
        incumbent: Incumbent,
        deadline: Deadline,
    ) -> None:
        """Fix the integers at their targets as far as the rows allow, and solve for the rest."""
        key = (targets[part.integer] + 0.0).tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        box = self._fixed(part, targets, surest_first(part, point), deadline)
        is_fixed = (box[0] == box[1])[part.integer].all()
        if is_fixed and (found := self.solve(box, deadline)) and not found.is_ray:
            self.offer(np.clip(found.point, *box), incumbent, deadline)
