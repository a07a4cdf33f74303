"""The linear relaxation of an extended form, scaled, on the simplex method with tangents."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.methods.cones import simplex_kernels as kernels
from pyomo_qpcuts.methods.cones.pseudocosts import fix_by_reduced_costs
from pyomo_qpcuts.methods.cones.simplex_kernels import Program, Vertex
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import Cone
from pyomo_qpcuts.relaxation.cone_form.units import balanced, column_units
from pyomo_qpcuts.relaxation.rows import Rows

PERTURBATION = 1e-8
"""A share of the largest cost. The bound may fall short of the optimum by some of these."""
SECONDS_PER_WORK = 5e-10
_SECONDS_PER_CALL = 4e-5
_PIVOTS_PER_CALL = 2000
"""The clock is read between calls."""
_REFRESH_PIVOTS = 1000
"""After so many pivots the edges are worked out anew, which clears their rounding errors."""
_NO_HINTS = np.empty(0)


class Basis(NamedTuple):
    """The constraints that meet at a vertex."""

    member: IntArray
    slope: FloatArray
    side: FloatArray


class Result(NamedTuple):
    """The end of a solve. Only `bound` may be relied on."""

    ending: int
    value: float
    bound: float


class TangentSimplex:
    """Minimises a linear problem under cones. Integer variables keep their scale."""

    def __init__(self, problem: Problem, cones: list[Cone], slopes: FloatArray | None) -> None:
        """`slopes` are hints: one tangent for each cone, which together nearly give its bound."""
        size = self._size = problem.size
        rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
        self._unit = column_units(problem, cones)
        rows = Rows.of(rows.matrix * self._unit, rows.lower, rows.upper)
        norms = np.sqrt(rows.total(rows.matrix.data**2))
        rows = rows.scaled(1 / power_of_two(np.where(norms > 0, norms, 1.0)))
        forms, constants, slope_units, _ = balanced(cones, self._unit)
        self._hints = _NO_HINTS if slopes is None else slopes * slope_units
        self.has_hints = slopes is not None
        matrix = sp.vstack([rows.matrix, forms.matrix], format="csr")
        cost = problem.linear * self._unit
        self._cost_unit = float(power_of_two(np.abs(cost).max(initial=0.0) or 1.0))
        self._constant = problem.constant
        self._program = Program(
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
            np.append(np.zeros(len(rows)), constants),
            np.append(np.ones(len(rows)), forms.largest(np.abs(forms.matrix.data))),
            cost / self._cost_unit,
            np.zeros(size),
            np.flatnonzero(problem.integer),
            np.append(problem.lower / self._unit, rows.lower),
            np.append(problem.upper / self._unit, rows.upper),
        )
        self.lower, self.upper = self._program.lower[:size], self._program.upper[:size]
        """The box of the current node. After widening it, call `move_to`."""
        self._vertex, self._spare = (_empty_vertex(size, len(rows)) for _ in range(2))
        self.scaled_point = self._vertex.point
        self._reduced, self._spare_reduced = np.zeros(size), np.zeros(size)
        self.limit_perturbation(math.inf)
        self.work = 0.0
        """Rough seconds, from counts."""
        self._age = _REFRESH_PIVOTS

    @property
    def point(self) -> FloatArray:
        """The current vertex."""
        return self.scaled_point * self._unit

    @property
    def basis(self) -> Basis:
        """What `move_to` needs to come back here."""
        vertex = self._vertex
        return Basis(vertex.member.copy(), vertex.slope.copy(), vertex.side.copy())

    def limit_perturbation(self, loss: float) -> None:
        """Perturb the costs so that a bound loses about `loss` at most. Old bases become poor."""
        size = min(PERTURBATION, 4 * loss / (self._cost_unit * self._size))
        program, width = self._program, self.upper - self.lower
        direction = np.where(program.cost < 0, -1.0, 1.0)
        noise = np.random.default_rng(0).uniform(0.1, 1.0, self._size) / np.maximum(width, 1.0)
        program.working_cost[:] = program.cost + size * direction * noise

    def fix_integers(self, room: float) -> bool:
        """Cut off what lifts the last bound by `room`; return whether there was any."""
        box = (self.scaled_point, self.lower, self.upper)
        return fix_by_reduced_costs(
            self._program.integers, *box, self._reduced, room / self._cost_unit
        )

    def first_basis(self) -> Basis:
        """Return the best corner of the box."""
        cost = self._program.working_cost
        nearer = np.where(np.abs(self.lower) <= np.abs(self.upper), 1.0, -1.0)
        resting = np.where(np.isinf(self.lower) & np.isinf(self.upper), 0.0, nearer)
        side = np.where(cost == 0, resting, np.sign(cost))
        return Basis(np.arange(self._size), np.zeros(self._size), side)

    def move_to(self, basis: Basis, fresh: bool = False) -> None:
        """Go to a vertex whose multipliers have the right signs."""
        vertex, size = self._vertex, self._size
        if fresh or self._age >= _REFRESH_PIVOTS:
            vertex.edges.fill(0.0)
            np.fill_diagonal(vertex.edges, 1.0)
            vertex.slot[size:] = -1
            vertex.member[:size] = vertex.slot[:size] = np.arange(size)
            vertex.side[:size] = self.first_basis().side
            self._age = 0
        self.work += SECONDS_PER_WORK * kernels.move_to(self._program, vertex, *basis)
        self._age += size // 8

    def solve(
        self, cutoff: float, least_gain: float, deadline: Deadline, hinted: bool = False
    ) -> Result:
        """Optimise until the bound reaches `cutoff`, or rounds of tangents gain too little.

        A `hinted` solve uses no tangents but the hints, if there are any.
        """
        pivots, hints = 200 + 10 * self._size, self._hints if hinted else _NO_HINTS
        while True:
            step = min(pivots, _PIVOTS_PER_CALL)
            result, done = self._run(self._vertex, self._reduced, cutoff, least_gain, step, hints)
            self._age += done
            pivots -= step
            if done < step or pivots <= 0 or deadline.expired:
                return result
            self.move_to(self.basis)

    def probe(
        self, variable: int, lower: float, upper: float, cutoff: float, gain: float, pivots: int
    ) -> Result:
        """Take a few pivots with other bounds for a fractional variable, and leave no trace."""
        for spare, array in zip(self._spare, self._vertex, strict=True):
            np.copyto(spare, array)
        self.work += SECONDS_PER_WORK * 2 * self._size**2
        before = self.lower[variable], self.upper[variable]
        self.lower[variable], self.upper[variable] = lower, upper
        result = self._run(self._spare, self._spare_reduced, cutoff, gain, pivots, _NO_HINTS)[0]
        self.lower[variable], self.upper[variable] = before
        return result

    def _run(
        self,
        vertex: Vertex,
        reduced: FloatArray,
        cutoff: float,
        least_gain: float,
        pivots: int,
        hints: FloatArray,
    ) -> tuple[Result, int]:
        unit, constant = self._cost_unit, self._constant
        cutoff = (cutoff - constant) / unit
        # A little beyond the cutoff, the bound reaches it in spite of the way back.
        cutoff += 1e-12 * (abs(cutoff) + abs(constant / unit))
        ending, value, bound, done, work = kernels.reoptimize(
            self._program, vertex, reduced, cutoff, least_gain / unit, pivots, hints
        )
        self.work += SECONDS_PER_WORK * work + _SECONDS_PER_CALL
        bound = -math.inf if math.isnan(bound) else bound * unit + constant
        if ending != kernels.INFEASIBLE:
            bound = math.nextafter(bound, -math.inf)
        return Result(ending, value * unit + constant, bound), done


def _empty_vertex(size: int, rows: int) -> Vertex:
    return Vertex(
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + rows, np.int64),
    )
