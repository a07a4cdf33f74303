"""Column generation on any blocks: the best multipliers for a box, and the bound that they prove.

For multipliers y, the bound is the least value of the master's own terms less y times its rows,
plus a proved lower bound on each block with its cost less y times its terms in those rows. Pricing
is a global search with a limit on its work. While better multipliers promise more than the
searches leave unproved, the limit stays low and pricing is no more than a heuristic. Then it grows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.decomposition.column_pool import ColumnPool
from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.safe_bound import safe_bound
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.lifted import box_bound

FIRST_WORK, WORK_GROWTH = 2e-3, 4.0
"""The limit on one pricing, in rough seconds, and how it grows."""
FIRST_RADIUS, RADIUS_GROWTH, MOST_RADIUS = 0.2, 2.5, 1e8
"""Of the multipliers' box, in units of the costs over a row's coefficients."""
SMOOTHING = 0.3
"""The share of the best multipliers so far in those that are priced (Wentges)."""
LOSS_SHARE = 0.05
"""Pricing gets more work once better multipliers promise under this share of what it leaves."""


_NOISE = 1e-12


class PricingTask(NamedTuple):
    """Minimise the objective of a block plus `added · x`, on a part of its box."""

    kind: int
    added: FloatArray
    changes: FloatArray
    start: FloatArray | None
    gap: float
    work: float
    """It goes on past this until it has a point, or has shown that there is none."""


class Priced(NamedTuple):
    """Feasible points, the best first, and a proved bound: infinite if the block has no point."""

    points: list[FloatArray]
    bound: float
    is_finished: bool
    """Whether more work would be of no use."""


Pricing = Callable[[Sequence[PricingTask], Deadline], list[Priced]]


@dataclass
class DualBound:
    """The best that a generation has proved on a box, and where it stands."""

    duals: FloatArray
    block_bounds: FloatArray
    bound: float = -math.inf
    value: float = math.inf
    """That of the master, if it keeps its rows. The Dantzig-Wolfe bound is no higher."""
    work: float = FIRST_WORK
    is_settled: bool = False
    """Whether the multipliers are as good as pricing with this work can tell."""
    is_stuck: bool = False
    """Whether an unbounded block or the master's numbers keep it from going on."""


class MultiplierSearch:
    """Bounds one box after another, and keeps the columns between them."""

    def __init__(self, form: BlockForm, price: Pricing) -> None:
        self.form, self._price, problem = form, price, form.problem
        reach = np.clip(np.nan_to_num(problem.reach, posinf=1.0), 1e-3, 1e3)
        slopes = np.abs(problem.linear) + abs(problem.quadratic) @ reach
        usual = float(slopes[slopes > 0].mean()) if slopes.any() else 1.0
        self.pool = ColumnPool(form, float(power_of_two(10 / usual)))
        entries = abs(form.coupling).max(axis=1).toarray().ravel()
        self._unit = usual / np.where(entries > 0, entries, 1.0)
        turned = replace(
            problem,
            quadratic=-problem.quadratic,
            linear=-problem.linear,
            constant=-problem.constant,
        )
        most = -box_bound(turned)
        self._ceiling = most + 1e-6 * (1 + abs(most))
        """A box whose bound passes the most that the objective can be has no point."""
        self.centre = form.first_duals()
        """The multipliers that seem best for the last box."""

    def solve(
        self,
        box: Box,
        slack: Callable[[DualBound], float],
        deadline: Deadline,
        after_round: Callable[[DualBound], bool] = lambda _: False,
        work: float = FIRST_WORK,
    ) -> DualBound:
        """Generate columns until the bound is within `slack` of the master's value.

        `after_round` may end that by returning True.
        """
        pool, duals = self.pool, self.centre
        pool.restrict(box)
        found = DualBound(duals, np.full(len(self.form.blocks), -np.inf), work=work)
        radius, at_centre, idle = FIRST_RADIUS * self._unit, -math.inf, 0
        while not deadline.expired:
            bound, is_finished = self._evaluate(duals, box, slack(found), found, deadline)
            if found.bound == math.inf or found.is_stuck or deadline.expired:
                break
            level, previous = self._estimate(duals, box), self._estimate(self.centre, box)
            is_step = level >= previous - _NOISE * abs(level) or duals is self.centre
            if is_step:
                self.centre, at_centre, previous = duals, bound, level
            idle = 0 if is_step else idle + 1
            if not self._solve_master(radius, is_step, found, deadline):
                break
            promise, loss = pool.value - previous, previous - at_centre
            found.is_settled = promise <= max(LOSS_SHARE * loss, slack(found) / 3) < math.inf
            found.is_settled &= found.value < math.inf
            if after_round(found) or found.value - found.bound <= slack(found):
                break
            if found.is_settled and is_finished and duals is self.centre:
                break  # Pricing has proved all that it was asked to.
            if found.is_settled:
                found.work, duals = found.work * (1 if is_finished else WORK_GROWTH), self.centre
            else:
                share = SMOOTHING * (idle % 2 == 1 and previous > -math.inf)
                duals = share * self.centre + (1 - share) * pool.duals
        return found

    def added_costs(self, duals: FloatArray) -> FloatArray:
        """Return what the multipliers add to the cost of each variable of each block."""
        return -(duals @ self.form.coupling)

    def tasks(self, added: FloatArray, box: Box, gap: float, work: float) -> list[PricingTask]:
        """Return a task for each block, which starts from its best known point."""
        form, best = self.form, self.pool.best_at(added)[0]
        is_changed = (box[0] != form.problem.lower) | (box[1] != form.problem.upper)
        tasks = []
        for number, (variables, _, kind) in enumerate(form.blocks):
            own = np.flatnonzero(is_changed[variables])
            changes = np.column_stack([own, box[0][variables[own]], box[1][variables[own]]])
            start = self.pool.point(best[number]) if best[number] >= 0 else None
            span = slice(form.starts[number], form.starts[number + 1])
            tasks.append(PricingTask(kind, added[span], changes, start, gap, work))
        return tasks

    def price(self, tasks: list[PricingTask], deadline: Deadline) -> list[Priced]:
        """Price the blocks, those with the same problem and task only once."""
        keys = [(task.kind, task.added.tobytes(), task.changes.tobytes()) for task in tasks]
        distinct = dict(zip(keys, tasks, strict=True))
        results = dict(zip(distinct, self._price(list(distinct.values()), deadline), strict=True))
        return [results[key] for key in keys]

    def _evaluate(
        self, duals: FloatArray, box: Box, slack: float, found: DualBound, deadline: Deadline
    ) -> tuple[float, bool]:
        """Price; return the bound that the multipliers prove, and whether all searches ended."""
        form, added = self.form, self.added_costs(duals)
        gap = slack / 2 / len(form.blocks)
        results = self.price(self.tasks(added, box, gap, found.work), deadline)
        self.pool.add([(k, point) for k, result in enumerate(results) for point in result.points])
        bounds = np.array([result.bound for result in results])
        if (bounds == np.inf).any():
            found.bound = math.inf
            return math.inf, True
        found.is_stuck = any(
            one.is_finished and not (one.points and one.bound > -np.inf) for one in results
        )
        sizes = np.abs(duals) @ abs(form.coupling) @ self._extents()
        bound = (
            self._own_bound(duals, box)
            + math.fsum(bounds)
            - ROUNDING * (sizes + np.abs(bounds).sum())
        )
        if bound > found.bound:
            bound = bound if bound <= self._ceiling else math.inf
            found.bound, found.duals, found.block_bounds = bound, duals, bounds
        return bound, all(result.is_finished for result in results)

    def _extents(self) -> FloatArray:
        """Return how large each variable of a block is, for the rounding in its added cost."""
        form, points = self.form, self.pool.points
        extents = np.zeros(points.shape[1])
        np.maximum.at(extents, points.indices, np.abs(points.data))
        reach = np.nan_to_num(form.problem.reach[form.copied], posinf=0.0)
        extents[form.columns] = np.maximum(extents[form.columns], reach)
        return extents

    def _own_bound(self, duals: FloatArray, box: Box) -> float:
        master, own = self.form.master, self.form.master_variables
        sides, ranges = (master.row_lower, master.row_upper), (box[0][own], box[1][own])
        bound = safe_bound(master.linear, master.matrix, sides, ranges, duals, self.pool.own_values)
        return math.nextafter(bound + master.constant, -math.inf)

    def _estimate(self, duals: FloatArray, box: Box) -> float:
        """Return what the multipliers would prove if the known points were the best."""
        return self._own_bound(duals, box) + float(
            self.pool.best_at(self.added_costs(duals))[1].sum()
        )

    def _solve_master(
        self, radius: FloatArray, is_step: bool, found: DualBound, deadline: Deadline
    ) -> bool:
        """Solve, and widen the box where it is in the way; return False if that fails."""
        pool = self.pool
        if is_step:
            radius[pool.misses > 0] *= RADIUS_GROWTH
        while (status := pool.solve(self.centre, radius, deadline)) is LpStatus.UNBOUNDED:
            radius *= 10
            if (radius >= MOST_RADIUS * self._unit).all():
                break
        is_solved = status is LpStatus.OPTIMAL and (radius < MOST_RADIUS * self._unit).all()
        found.is_stuck = not (is_solved or deadline.expired)
        found.value = pool.value if is_solved and not pool.misses.any() else math.inf
        return bool(is_solved)


def root_bound(
    search: MultiplierSearch, gap_at: Callable[[float], float], deadline: Deadline
) -> DualBound:
    """Return the Dantzig-Wolfe bound of the whole box, to within a gap at its own value."""
    problem = search.form.problem

    def slack(found: DualBound) -> float:
        return gap_at(next((v for v in (found.value, found.bound) if math.isfinite(v)), 0.0))

    return search.solve((problem.lower, problem.upper), slack, deadline)
