"""A bound that is valid however inaccurate the semidefinite solver is.

Every feasible point keeps `v'Xv >= 0` for any vector v and any block X, and every tangent of a
cone. With the eigenvectors of the solver's dual blocks and its tangents, a linear program has the
semidefinite bound, and any multipliers of that give a bound that is valid in floating point. The
solver's own come first. Where a variable has no bound they are repaired, or the simplex
method finds better ones.
The margins of both cover the rounding in the rows' coefficients.
"""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, power_of_two
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.dual_repair import cancelling_move
from pyomo_qpcuts.numerics.linear_program import LinearProgram
from pyomo_qpcuts.numerics.safe_bound import safe_bound, usable_duals
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.cone_form.forms import StackedCones
from pyomo_qpcuts.relaxation.cone_form.interior import Relaxed
from pyomo_qpcuts.relaxation.convex_bound import tangent_plane
from pyomo_qpcuts.relaxation.rows import Rows

_HEADROOM = 0.1
"""The ceiling lies this share above the solver's value."""
_AGREEMENT = 1e-3
_FAR = 1e3
"""A bound is far if it lies this many times a variable's size from it."""
_CLEAR_SLOPE = 1e-5
"""A reduced cost with this share of its terms keeps its sign in a repair."""
_FENCE_SHARES = (1e-7, 1e-5, 1e-3)
"""The weights that are tried on a cone's fences, as shares of that on its tangent."""
_FAINT = 1e-12
"""An eigenvalue under this share of the largest of all blocks gives no row."""


class TangentProgram:
    """Bounds on a problem with linear rows, under cones and semidefinite blocks.

    A quadratic objective must be convex, and counts as its tangent plane at `point`.
    """

    def __init__(
        self, linear: Problem, cones: StackedCones, blocks: list[IntArray], found: Relaxed
    ) -> None:
        self._linear, size, slopes = linear, linear.size, found.slopes
        self.point, self._value = found.point, linear.objective_value(found.point)
        # Along a form with no bound, one tangent with a rounded slope lets the LP run away.
        fenced = cones.open_squares(np.logical_or(*self._is_far))
        steep = 2 * np.abs(slopes[fenced]) + 1
        fences = np.append(-steep, steep)
        self._fences = linear.row_count + np.arange(len(fences))
        self._beside_fences = np.tile(found.tangent_duals[fenced], 2)
        tangents = cones.tangents(
            np.concatenate([fenced, fenced, np.arange(len(slopes))]), np.append(fences, slopes)
        )
        directions, eigenvalues = _eigenvector_rows(blocks, found.block_duals, size)
        own = Rows(linear.matrix, linear.row_lower, linear.row_upper)
        self.cuts = Rows.stack([tangents, directions], size)
        """The tangents and the rows of the eigenvectors."""
        self._rows = Rows.stack([own, self.cuts], size)
        self._duals = np.concatenate(
            [found.row_duals, np.zeros(len(fences)), found.tangent_duals, eigenvalues]
        )

    @cached_property
    def _is_far(self) -> BoolArray:
        """Which lower and which upper bounds are missing, or far from the point."""
        ends = np.array([self._linear.lower, self._linear.upper])
        return np.abs(ends - self.point) > _FAR * (1 + np.abs(self.point))

    @cached_property
    def _plane(self) -> tuple[FloatArray, float]:
        return tangent_plane(self._linear, self.point)

    def repaired_bound(self) -> tuple[float, FloatArray]:
        """Return a bound from multipliers that leave no slope towards a far end, and its `point`.

        A cone's fences get a little weight first, so that its tangent can turn either way.
        """
        linear, rows, best = self._linear, self._rows, (-math.inf, self.point)
        sides, box = (rows.lower, rows.upper), (linear.lower, linear.upper)
        for share in _FENCE_SHARES if len(self._fences) else _FENCE_SHARES[:1]:
            duals = usable_duals(self._duals, sides)
            duals[self._fences] = share * self._beside_fences
            duals, point = self._without_far_slopes(duals)
            cost, constant = tangent_plane(linear, point)
            bound = safe_bound(cost, rows.matrix, sides, box, usable_duals(duals, sides), point)
            bound += constant - ROUNDING * abs(constant)
            best = (bound, point) if bound > best[0] else best
            if self._value - bound <= _AGREEMENT * abs(self._value):
                break
        return best

    def _without_far_slopes(self, duals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Move the multipliers, and the point at which the objective's tangent touches."""
        rows, cost, (is_low, is_high) = self._rows, self._plane[0], self._is_far
        reduced = cost - duals @ rows.matrix
        clear = _CLEAR_SLOPE * (np.abs(cost) + np.abs(duals) @ abs(rows.matrix))
        columns = np.flatnonzero((is_low & (reduced > -clear)) | (is_high & (reduced < clear)))
        # A move in proportion to an inequality's multiplier keeps its sign.
        scales = np.abs(duals) + (rows.lower == rows.upper) * np.abs(duals).sum() / max(
            len(duals), 1
        )
        move = cancelling_move(
            sp.vstack([rows.matrix, -2 * self._linear.quadratic], format="csr")[:, columns],
            np.append(scales, np.abs(self.point) + np.abs(self.point).mean()),
            reduced[columns],
        )
        return duals + move[: len(duals)], self.point + move[len(duals) :]

    @property
    def estimate(self) -> float:
        """The solver's value if its multipliers agree with that near its point, and else −inf."""
        linear, radius = self._linear, 1 + np.abs(self.point)
        lower, upper = (
            np.clip(self.point + sign * radius, linear.lower, linear.upper) for sign in (-1, 1)
        )
        near = self._bound_on(lower, upper)
        return near if abs(self._value - near) <= _AGREEMENT * abs(self._value) else -math.inf

    def direct_bound(self) -> float:
        """Return the least value on the box of the cost less the weighted rows."""
        return float(self.bounds_after(np.zeros(1)).item())

    def bounds_after(self, rises: FloatArray) -> FloatArray:
        """Return the direct bound plus each of some rises that `sure_reduced_costs` prove."""
        linear = self._linear
        if np.isfinite(linear.reach).all():
            return self._bound_on(linear.lower, linear.upper) + rises
        # Only points under a ceiling matter, and that bounds the variables which cost something.
        ceiling = self._value + _HEADROOM * max(abs(self._value), 1.0)
        cost, constant = self._plane
        side = np.array([ceiling - constant + ROUNDING * abs(constant)])
        capped = linear.with_rows(sp.csr_array(cost[None]), np.array([-np.inf]), side)
        capped = capped.with_rows(self.cuts.matrix, self.cuts.lower, self.cuts.upper)
        box = Propagator(capped).tighten(linear.lower, linear.upper) or (linear.lower, linear.upper)
        # A rise counts from the integer's own bound, so that one must stay.
        given = linear.lower, linear.upper
        lower, upper = (
            np.where(linear.integer & rises.any(), *ends) for ends in zip(given, box, strict=True)
        )
        return np.minimum(self._bound_on(lower, upper) + rises, ceiling)

    @property
    def sure_reduced_costs(self) -> FloatArray:
        """The least that the direct bound rises for each unit that a variable leaves its corner."""
        reduced, error, _ = self._reduced_costs
        return np.sign(reduced) * np.maximum(np.abs(reduced) - 2 * error, 0.0)

    @cached_property
    def _reduced_costs(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The costs less the weighted rows, their rounding errors, and the weighted sides."""
        cost, rows = self._plane[0], self._rows
        sides = np.where(self._duals > 0, rows.lower, rows.upper)
        duals, sides = (np.where(np.isfinite(sides), part, 0.0) for part in (self._duals, sides))
        reduced = cost - duals @ rows.matrix
        terms = 1 + np.bincount(rows.matrix.indices, minlength=len(cost))
        error = ROUNDING * terms * (np.abs(cost) + np.abs(duals) @ abs(rows.matrix))
        return reduced, error, duals * sides

    def _bound_on(self, lower: FloatArray, upper: FloatArray) -> float:
        reduced, error, sides = self._reduced_costs
        with np.errstate(invalid="ignore"):
            corners = [
                np.nan_to_num(slope * end, nan=0.0, posinf=np.inf, neginf=-np.inf)
                for slope in (reduced - error, reduced + error)
                for end in (lower, upper)
            ]
        parts = np.concatenate([sides, np.min(corners, axis=0), [self._plane[1]]])
        if not np.isfinite(parts).all():
            return -math.inf
        return math.fsum(parts) - ROUNDING * float(np.abs(parts).sum())

    def simplex_bound(self, deadline: Deadline) -> float:
        """Return the bound of the linear program's own multipliers."""
        linear, rows = self._linear, self._rows
        largest = rows.largest(np.abs(rows.matrix.data))
        rows = rows.scaled(1 / power_of_two(np.where(largest > 0, largest, 1.0)))
        cost, constant = self._plane
        unit = float(power_of_two(np.abs(cost).max() or 1.0))
        program = LinearProgram(cost / unit, linear.lower, linear.upper)
        program.add_rows(rows.matrix, rows.lower, rows.upper)
        program.set_option("dual_feasibility_tolerance", 1e-9)
        program.solve(deadline)
        return math.nextafter(program.dual_bound() * unit + constant, -math.inf)


def _eigenvector_rows(
    blocks: list[IntArray], duals: list[FloatArray], size: int
) -> tuple[Rows, FloatArray]:
    """Return the rows `v'Xv >= 0` for the eigenvectors v of the duals, and the eigenvalues."""
    spectra = [np.linalg.eigh(dual) for dual in duals]
    least = _FAINT * max((values[-1] for values, _ in spectra), default=0.0)
    entries, weights, count = [], [np.empty(0)], 0
    for block, (values, vectors) in zip(blocks, spectra, strict=True):
        vectors = vectors[:, values > least].T
        row = count + np.arange(len(vectors))
        entries.append((row[:, None, None], block, vectors[:, :, None] * vectors[:, None, :]))
        weights.append(values[values > least])
        count += len(vectors)
    rows = Rows.from_entries((count, size), entries, 0.0) if entries else Rows.empty(size)
    return rows, np.concatenate(weights)
