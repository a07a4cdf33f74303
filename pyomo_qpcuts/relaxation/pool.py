"""The LP of a lifted problem, with a pool of rows that enter and leave it."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.conditioning import (
    can_bind,
    magnitude,
    power_of_two,
    rounding_error,
    without_negligible_terms,
)
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, by_name, is_new
from pyomo_qpcuts.relaxation.unit_box import UnitBox

LP_TOLERANCE = 1e-8
"""HiGHS's primal and dual tolerance, on rows of norm 1 in the unit box."""

_VIOLATED = 5 * LP_TOLERANCE
_SLACK = 1e-6
_LEAST_DUAL = 1e-8
_LASTING = ""
_ROUNDS_IN_RESERVE = 20


class CutPool:
    """Every row of a relaxation. Only those that have mattered lately are in the LP.

    Lasting rows define the relaxation, and `solve` ends only when all of them hold. Cuts leave
    the LP when they have been slack for a while, and are forgotten some rounds later.
    """

    def __init__(self, lifted: LiftedProblem, box: UnitBox, lasting: Rows) -> None:
        """Start with the problem's rows, its envelope and the further `lasting` rows."""
        self._lifted, self._box = lifted, box
        cost = lifted.cost @ box.matrix
        self._cost_scale = float(power_of_two(np.abs(cost).max(initial=0.0) or 1.0))
        self._program = LinearProgram(cost / self._cost_scale, box.lower, box.upper)
        self._program.set_option("primal_feasibility_tolerance", LP_TOLERANCE)
        self._program.set_option("dual_feasibility_tolerance", LP_TOLERANCE)
        self._resolver = Resolver(self._program)
        self._new_rows = 0

        self._rows = self._unit = Rows.empty(lifted.width)
        self._names = np.empty(0, dtype=object)
        self._error = np.empty(0)
        self._age = np.empty(0, dtype=np.int64)
        self._loaded = np.empty(0, dtype=np.int64)
        """The pool's row behind each row of the LP."""
        self._unit_point = np.zeros(lifted.width)
        self._load(self._store(_LASTING, lifted.rows))
        others = self._store(_LASTING, Rows.stack([lifted.envelope, lasting], lifted.width))
        # Without finite bounds, an LP on some of the lasting rows could be unbounded.
        self._is_bounded = bool(np.isfinite(box.upper - box.lower).all())
        self._load(others[self._is_likely_tight(self._rows[others]) | (not self._is_bounded)])

    @property
    def point(self) -> FloatArray:
        """The lifted point of the last LP that was solved to the end."""
        return self._box.point(self._unit_point)

    def unknown(self, cuts: Cuts) -> Cuts:
        """Return the cuts that the pool lacks. One that it has can only be violated by noise."""
        fresh = {
            name: rows[is_new(rows, self._rows[self._names == name])] for name, rows in cuts.items()
        }
        return {name: rows for name, rows in fresh.items() if len(rows)}

    def add(self, cuts: Cuts) -> None:
        """Put cuts into the LP."""
        self._new_rows = 0
        for name, rows in cuts.items():
            self._load(self._store(name, rows))

    def solve(self, deadline: Deadline) -> tuple[LpStatus, float]:
        """Optimise until no row of the pool is violated; return a bound that holds in any case."""
        bound = -math.inf
        while True:
            status = self._resolver.solve(self._new_rows, deadline)
            if status is LpStatus.INFEASIBLE:
                proved = self._is_infeasible(deadline)
                return (status, math.inf) if proved else (LpStatus.STOPPED, bound)
            bound = max(bound, self._bound())
            if status is not LpStatus.OPTIMAL:
                return status, bound
            self._unit_point = self._program.point
            violation = self._unit.violation(self._unit_point)
            violated = np.flatnonzero((violation > _VIOLATED) & ~self._is_loaded())
            if len(violated) == 0:
                return status, bound
            if deadline.expired:
                return LpStatus.STOPPED, bound
            worst = np.argsort(-violation[violated], kind="stable")[: self._lifted.width]
            self._load(violated[worst])

    def age(self, max_age: int, progress: bool) -> None:
        """Count a round, and take the rows out of the LP that were slack in `max_age` of them.

        Cuts are forgotten only after `progress` of the bound, so that the loop cannot cycle.
        """
        self._age += 1
        self._age[self._loaded[self._is_active()]] = 0
        old = self._age[self._loaded] >= max_age
        if not self._is_bounded:
            old &= self._names[self._loaded] != _LASTING
        if old.any():
            self._program.delete_rows(np.flatnonzero(old))
            self._loaded = self._loaded[~old]
        kept = (self._names == _LASTING) | (self._age < max_age + _ROUNDS_IN_RESERVE)
        if progress and not kept.all():
            self._rows, self._unit = self._rows[kept], self._unit[kept]
            self._names, self._error = self._names[kept], self._error[kept]
            self._age, self._loaded = self._age[kept], (np.cumsum(kept) - 1)[self._loaded]

    def cuts(self, only_active: bool) -> Cuts:
        """Return the cuts in the LP, or just those that are tight at its optimum."""
        chosen = np.sort(self._loaded[self._is_active()] if only_active else self._loaded)
        chosen = chosen[self._names[chosen] != _LASTING]
        return by_name(self._rows[chosen], self._names[chosen])

    def _store(self, name: str, rows: Rows) -> IntArray:
        box, lifted = self._box, self._lifted
        unit = without_negligible_terms(box.rows(rows), box.lower, box.upper)
        useful = can_bind(unit, box.lower, box.upper)
        rows, unit = rows[useful], unit[useful]
        error = rounding_error(rows, *box.implied) / box.norms(rows)
        start = len(self._rows)
        self._rows = Rows.stack([self._rows, rows], lifted.width)
        self._unit = Rows.stack([self._unit, unit], lifted.width)
        self._names = np.append(self._names, np.full(len(rows), name, dtype=object))
        self._error = np.append(self._error, error)
        self._age = np.append(self._age, np.zeros(len(rows), dtype=np.int64))
        return np.arange(start, len(self._rows))

    def _load(self, chosen: IntArray) -> None:
        rows = self._unit[chosen]
        self._program.add_rows(rows.matrix, rows.lower, rows.upper)
        self._loaded = np.append(self._loaded, chosen)
        self._age[chosen] = 0
        self._new_rows += len(chosen)

    def _is_likely_tight(self, rows: Rows) -> BoolArray:
        """Return the equations, and the rows on one product that the objective pushes against."""
        products = rows.matrix[:, self._lifted.size :]
        push = products @ self._lifted.cost[self._lifted.size :]
        resists = np.where(push > 0, np.isfinite(rows.lower), np.isfinite(rows.upper) & (push < 0))
        return (rows.lower == rows.upper) | (resists & (np.diff(products.indptr) == 1))

    def _is_loaded(self) -> BoolArray:
        return np.bincount(self._loaded, minlength=len(self._rows)) > 0

    def _is_active(self) -> BoolArray:
        tight = self._unit.violation(self._unit_point)[self._loaded] > -_SLACK
        return tight | (np.abs(self._program.duals) > _LEAST_DUAL)

    def _proved(self, program: LinearProgram) -> float:
        """Return the LP's dual bound less what rounding in the rows may have added to it."""
        reach = np.full(len(program.cost), np.inf)
        reach[: self._lifted.width] = self._box.reach
        return program.dual_bound(reach) - float(np.abs(program.duals) @ self._error[self._loaded])

    def _bound(self) -> float:
        lifted, constant = self._lifted, self._lifted.problem.constant
        size = np.abs(lifted.cost) @ magnitude(*self._box.implied) + abs(constant)
        offset = math.fsum(lifted.cost * self._box.offset) + constant
        return self._cost_scale * self._proved(self._program) + offset - ROUNDING * float(size)

    def _is_infeasible(self, deadline: Deadline) -> bool:
        """Check HiGHS's claim: the least total violation of the rows must be provably positive."""
        program, count = self._program, len(self._loaded)
        elastic = LinearProgram(np.zeros(len(program.cost)), program.lower, program.upper)
        elastic.add_rows(program.matrix, program.row_lower, program.row_upper)
        slacks = sp.hstack([sp.eye_array(count), -sp.eye_array(count)])
        ones = np.ones(2 * count)
        elastic.add_columns(ones, 0 * ones, np.inf * ones, slacks)
        elastic.solve(deadline)
        return self._proved(elastic) > LP_TOLERANCE
