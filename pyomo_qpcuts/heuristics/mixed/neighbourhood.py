"""Large-neighbourhood search: fix most decisions, and solve the rest globally for a short while.

RENS fixes the integers that a relaxed point has whole. RINS fixes those on which that point and
the best one agree. Mutation frees a connected part of the model. Each frees more after a sub-solve
that ended early, and less after one that ran out of work.
"""

import math

import numpy as np

from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.cover import is_bilinear, small_cover
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray

FIRST_SHARE = 0.35
"""The share of the decisions that the first sub-solve leaves free."""
SHARES = (0.03, 0.9)
ADAPTATION = 1.3


def connected_part(context: Context, among: BoolArray, count: int) -> BoolArray:
    """Return `count` of the variables `among` that short rows tie closely to a few random ones."""
    incidence, random = context.incidence, context.random
    lengths = np.maximum(np.diff(incidence.indptr), 1)
    heat = np.zeros(len(among))
    heat[random.choice(np.flatnonzero(among), random.integers(1, 4))] = 1.0
    degrees = np.maximum(incidence.sum(axis=0), 1)
    for _ in range(6):
        heat += incidence.T @ (incidence @ heat / lengths) / degrees
    context.work += 1e-3 + 3e-8 * incidence.nnz
    return _highest((heat + 1e-12) * random.uniform(0.5, 1, len(heat)), among, count)


def _highest(scores: FloatArray, among: BoolArray, count: int) -> BoolArray:
    chosen = np.zeros(len(among), dtype=bool)
    chosen[np.argsort(np.where(among, -scores, np.inf), kind="stable")[:count]] = True
    return chosen & among


class _Neighbourhood(Heuristic):
    _share = FIRST_SHARE

    def applies(self) -> bool:
        """Return whether the model has rows and integers."""
        problem = self.context.problem
        return problem.row_count > 0 and bool(problem.integer.any())

    def _count(self, decisions: BoolArray) -> int:
        return math.ceil(self._share * decisions.sum())

    def _solve(self, free: BoolArray, point: FloatArray, warm: bool) -> None:
        context, problem = self.context, self.context.problem
        work, value = context.work, context.value
        point = np.where(problem.integer, np.round(point), point)
        found = context.solve_in(free, point, warm)
        ran_out = context.work - work >= context.effort
        reached = context.offer(found)
        if not context.value < value:
            self._share = np.clip(self._share * ADAPTATION ** (-1 if ran_out else 1), *SHARES)
        if found is not None and (not warm or reached < value or reached == math.inf):
            context.polish(found)


class Rens(_Neighbourhood):
    """Searches the roundings of a relaxed point."""

    name = "rens"
    priority = 0.5

    def search(self) -> None:
        """Solve one neighbourhood."""
        context, integer = self.context, self.context.problem.integer
        point = context.reference_point()
        doubt = np.abs(point - np.round(point)) + 0.01 * context.random.random(len(point))
        doubt += 0.005 * (np.abs(point) > 0.5)
        count = max(self._count(integer), int((integer & (doubt > 0.05)).sum()))
        self._solve(~integer | _highest(doubt, integer, count), point, warm=False)


class Rins(_Neighbourhood):
    """Searches between the best point and a relaxed one."""

    name = "rins"
    needs_point = True

    def search(self) -> None:
        """Solve one neighbourhood."""
        context, integer = self.context, self.context.problem.integer
        best, relaxed = context.best, context.relaxed
        assert best is not None
        if relaxed is None:
            relaxed = context.reference_point()
        distance = (np.abs(best - relaxed) + 0.02) * context.random.uniform(0.3, 1, len(best))
        self._solve(~integer | _highest(distance, integer, self._count(integer)), best, warm=True)


class Mutation(_Neighbourhood):
    """Searches a part of the model around the best point.

    In a bilinear model one factor of each product counts as a decision too, at least in every
    other call, so the model outside the part is linear.
    """

    name = "mutation"
    priority = 1.5
    needs_point = True

    def applies(self) -> bool:
        """Return whether the model has rows, and integers or bilinear terms."""
        self.priority = self.priority if super().applies() else 0.5
        return super().applies() or is_bilinear(self.context.problem)

    def search(self) -> None:
        """Solve one neighbourhood."""
        context, problem, best = self.context, self.context.problem, self.context.best
        assert best is not None
        decisions = problem.integer
        if is_bilinear(problem) and (context.random.random() < 0.5 or not decisions.any()):
            decisions = decisions | small_cover(context.product_graph, context.random)
        part = connected_part(context, decisions, self._count(decisions))
        # Where most binaries are 0, a choice can change only if its binary at 1 is free too.
        taken = problem.binary & (best > 0.5)
        if 3 * taken.sum() < problem.binary.sum():
            part |= taken & (context.incidence.T @ (context.incidence @ part) > 0)
        self._solve(~decisions | part, best, warm=True)
