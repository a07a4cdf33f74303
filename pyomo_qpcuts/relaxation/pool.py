"""The LP of a lifted problem, with a pool of rows that enter and leave it.

The simplex method solves it for as long as that is quick. After that, row sweeps solve it roughly
between the rounds of cuts, and closely at the end.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.row_sweeps import RowSweeps
from pyomo_qpcuts.relaxation.lazy_program import LazyProgram
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.resolving import USUAL_INTERIOR_STEPS, interior_step_work
from pyomo_qpcuts.relaxation.row_store import LASTING, RowStore
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts
from pyomo_qpcuts.relaxation.unit_box import UnitBox

MIN_SWEPT_COLUMNS = 300
"""HiGHS is quick on any smaller LP, and needs no compiled kernel."""
SIMPLEX_WORK, SIMPLEX_WORK_PER_COLUMN = 0.02, 1.2e-5
"""The simplex method gives way once a solve takes more work than these two allow."""
OPENING_WORK_PER_COLUMN = 2.4e-4
"""On an LP with few rows it also has this much for its first two solves, which are its dearest."""
SWEPT_ACCURACY = 1e-7
"""Sweeps count as exact once their error is this share of the objective."""
THINNING_LOSS = 1e-6
"""The share of the bound that may be given up for far fewer cuts."""
MIN_PASSES, CLOSE_PASSES = 2, 150
"""The fewest passes of sweeps in a solve, and the most in a close one."""

_ROUNDS_IN_RESERVE = 20
_WORTH_FORGETTING = 0.1
_KEPT, _THINNING_PASSES = 0.6, 20


class Multipliers(NamedTuple):
    """Some rows, and a multiplier for each: positive on a lower side, negative on an upper."""

    rows: Rows
    values: FloatArray


class CutPool:
    """Every row of a relaxation, and the best bound that they have given.

    Lasting rows define the relaxation. Cuts leave the LP when they have been slack for a while,
    and are forgotten some rounds later.
    """

    def __init__(self, lifted: LiftedProblem, box: UnitBox, lasting: Rows) -> None:
        """Start with the problem's rows, its envelope and the further `lasting` rows."""
        self._store = store = RowStore(lifted, box)
        own = store.append({LASTING: lifted.rows})
        store.append({LASTING: Rows.stack([lifted.envelope, lasting], lifted.width)})
        first_rows = self._is_likely_tight(store.rows)
        first_rows[own] = True
        self._method: LazyProgram | RowSweeps = LazyProgram(store, first_rows)
        # Generous bounds would turn the least error in a reduced cost into a useless bound.
        self._box = np.maximum(box.lower, -2 * box.reach), np.minimum(box.upper, 2 * box.reach)
        self._may_sweep = lifted.width >= MIN_SWEPT_COLUMNS and bool(np.isfinite(self._box).all())
        is_short = 4 * first_rows.sum() < lifted.width
        self._opening_work = float(is_short * OPENING_WORK_PER_COLUMN * lifted.width)
        self._solves = 0
        self._age = np.zeros(len(store), dtype=np.int64)
        self._in_proof = np.zeros(len(store), dtype=bool)
        self.bound = -math.inf
        """The best bound so far on the minimised objective; dropping cuts may lower it slightly."""

    @property
    def point(self) -> FloatArray:
        """The lifted point of the last solve."""
        return self._store.box.point(self._method.point)

    @property
    def multipliers(self) -> Multipliers:
        """The rows that had a multiplier in the last solve."""
        store, values = self._store, self._method.multipliers
        used = np.flatnonzero(values) if len(values) == len(store) else np.empty(0, dtype=np.int64)
        rows = store.rows[used]
        return Multipliers(rows, store.cost_scale * values[used] / store.box.norms(rows))

    @property
    def is_swept(self) -> bool:
        """Whether the LP is solved by sweeps, and so only up to `error`."""
        return isinstance(self._method, RowSweeps)

    @property
    def error(self) -> float:
        """An estimate of how far the last solve was from the LP's value."""
        method = self._method
        return method.error * self._store.cost_scale if isinstance(method, RowSweeps) else 0.0

    @property
    def resolution(self) -> float:
        """The least difference of objective values that sweeps are asked to tell."""
        size = abs(self.bound) if math.isfinite(self.bound) else 0.0
        return SWEPT_ACCURACY * max(size, self._store.cost_scale)

    @property
    def exact_work(self) -> float:
        """An estimate of the work that HiGHS would take for the rows that matter now."""
        rows = self._store.unit[self._age == 0]
        return USUAL_INTERIOR_STEPS * interior_step_work(rows.matrix.nnz, *rows.matrix.shape)

    def unknown(self, cuts: Cuts) -> Cuts:
        """Return the cuts that the pool lacks."""
        return self._store.unknown(cuts)

    def add(self, cuts: Cuts, budget: Budget) -> None:
        """Put cuts into the LP."""
        old = np.ones(len(self._store), dtype=bool)
        added = self._store.append(cuts)
        budget.spend(2e-8 * self._store.unit.matrix.nnz)
        self._age = np.append(self._age, np.zeros(len(added), dtype=np.int64))
        self._in_proof = np.append(self._in_proof, np.zeros(len(added), dtype=bool))
        if isinstance(self._method, RowSweeps):
            self._give_rows(self._method, old)
        else:
            self._method.add(added)

    def solve(self, budget: Budget, accuracy: float = 0.0, passes: int = CLOSE_PASSES) -> LpStatus:
        """Update `bound` and `point`. Sweeps end at the error `accuracy`, or after `passes`."""
        method = self._method
        if isinstance(method, LazyProgram):
            self._solves += 1
            allowance = SIMPLEX_WORK + SIMPLEX_WORK_PER_COLUMN * len(method.point)
            allowance += self._opening_work if self._solves <= 2 else 0.0
            trial = Budget(budget, allowance if self._may_sweep else math.inf)
            status = method.solve(trial, simplex_only=self._may_sweep)
            self._opening_work = max(self._opening_work - trial.work, 0.0)
            self._offer(method.bound, method.multipliers)
            if status is LpStatus.INFEASIBLE:
                self.bound, self._in_proof = math.inf, np.ones(len(self._store), dtype=bool)
            if status is not LpStatus.STOPPED or not self._may_sweep or budget.expired:
                return status
            method = self._start_sweeps(method)
        return self._sweep(method, budget, accuracy, passes)

    def solve_exactly_from_now_on(self) -> None:
        """Hand the LP back to HiGHS, with the rows that the sweeps have used lately."""
        self._method, self._may_sweep = LazyProgram(self._store, self._age == 0), False

    def age(self, max_age: int, progress: bool) -> None:
        """Count a round, and take the rows out of the LP that were slack in `max_age` of them.

        Cuts are forgotten only after `progress` of the bound, so that the loop cannot cycle.
        """
        method, store = self._method, self._store
        self._age += 1
        self._age[self._method.active | self._in_proof] = 0
        if isinstance(method, LazyProgram):
            method.unload(self._age >= max_age)
        # Sweeps read every stored row in each pass, so they keep a shorter reserve.
        reserve = max_age if self.is_swept else _ROUNDS_IN_RESERVE
        kept = ~store.is_cut | (self._age < max_age + reserve)
        if progress and (~kept).sum() > _WORTH_FORGETTING * store.is_cut.sum():
            store.keep(kept)
            self._age, self._in_proof = self._age[kept], self._in_proof[kept]
            if isinstance(method, RowSweeps):
                self._give_rows(method, kept)
            else:
                method.keep(kept)

    def thin_out(self, budget: Budget) -> bool:
        """Drop the lightest cuts for as long as the rest prove the bound; return whether any went.

        On a degenerate LP sweeps spread the multipliers over many more cuts than a basis has, and
        these would slow every solver down.
        """
        store, sweeps, count = self._store, self._method, len(self._store)
        goal = self.bound - THINNING_LOSS / SWEPT_ACCURACY * self.resolution
        while isinstance(sweeps, RowSweeps) and not budget.expired:
            weights = np.abs(sweeps.multipliers) * store.is_cut
            if np.count_nonzero(weights) <= len(store.cost):
                break
            heaviest = np.argsort(-weights, kind="stable")[: int(_KEPT * np.count_nonzero(weights))]
            kept = ~store.is_cut
            kept[heaviest] = True
            trial, unit = copy.deepcopy(sweeps), store.unit[kept]
            trial.set_rows(unit.matrix, unit.lower, unit.upper, kept)
            proof, bound = np.zeros(len(store)), -math.inf
            for _ in range(_THINNING_PASSES):
                budget.spend(trial.run_pass())
                proof[kept] = trial.multipliers
                bound = store.problem_bound(trial.bound(trial.multipliers), proof)
                if bound >= goal or budget.expired:
                    break
            if bound < goal:
                break
            store.keep(kept)
            self._method = sweeps = trial
            self.bound, self._in_proof, self._age = bound, trial.multipliers != 0, self._age[kept]
        return len(store) < count

    def cuts(self, solved: bool, budget: Budget) -> Cuts:
        """Return the cuts that prove `bound`, and those tight at an LP that HiGHS has `solved`.

        If more are tight than a basis can hold, only those of one basis are returned.
        """
        store, method = self._store, self._method
        if not (solved and isinstance(method, LazyProgram)):
            return store.cuts(self._in_proof)
        chosen = self._in_proof | method.active
        if (chosen & store.is_cut).sum() > len(store.cost) and self.exact_work < budget.work_left:
            method.solve_to_basis(budget)
            if method.bound >= self.bound - 1e-2 * self.resolution:
                self.bound, chosen = method.bound, method.multipliers != 0
        return store.cuts(chosen)

    def _start_sweeps(self, program: LazyProgram) -> RowSweeps:
        self._method = sweeps = RowSweeps(self._store.cost, *self._box, program.point)
        self._give_rows(sweeps, np.empty(0, dtype=bool))
        sweeps.start_from(program.multipliers)
        return sweeps

    def _give_rows(self, sweeps: RowSweeps, kept: BoolArray) -> None:
        unit = self._store.unit
        sweeps.set_rows(unit.matrix, unit.lower, unit.upper, kept)

    def _sweep(self, sweeps: RowSweeps, budget: Budget, accuracy: float, passes: int) -> LpStatus:
        store = self._store
        ceiling = float(np.abs(store.cost) @ np.maximum(-self._box[0], self._box[1]))
        best, proof, status = -math.inf, sweeps.multipliers, LpStatus.OPTIMAL
        for done in range(1, passes + 1):
            if budget.expired:
                status = LpStatus.STOPPED
                break
            budget.spend(sweeps.run_pass())
            if not (math.isfinite(sweeps.error) and sweeps.estimate <= ceiling):
                # No point of the box has such a value. HiGHS can tell whether there is none.
                self._age[sweeps.active] = 0
                self.solve_exactly_from_now_on()
                return self.solve(budget)
            if sweeps.estimate > best:
                best, proof = sweeps.estimate, sweeps.multipliers.copy()
            if done >= MIN_PASSES and self.error <= max(accuracy, self.resolution):
                break
        self._offer(store.problem_bound(sweeps.bound(proof), proof), proof)
        return status

    def _offer(self, bound: float, multipliers: FloatArray) -> None:
        if bound > self.bound:
            self.bound, self._in_proof = bound, multipliers != 0

    def _is_likely_tight(self, rows: Rows) -> BoolArray:
        """Return the equations, and the rows on one product that the objective pushes against.

        A product in an equation is often held by that alone, so its rows wait to be violated.
        """
        lifted = self._store.lifted
        products, is_equation = rows.matrix[:, lifted.size :], rows.lower == rows.upper
        is_loose = is_equation @ abs(products) == 0
        push = products @ (lifted.cost[lifted.size :] * is_loose)
        resists = np.where(push > 0, np.isfinite(rows.lower), np.isfinite(rows.upper) & (push < 0))
        return is_equation | (resists & (np.diff(products.indptr) == 1))
