"""The continuous relaxation by Clarabel, which shows where the tangents of the cones belong.

One tangent of each cone, read from the multipliers, gives the whole conic bound. The simplex method
alone finds these slowly when there are many cones. Nothing here needs to be exact, since every
tangent is valid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.interior_point import Cones, Ending, Iterate, interior_point
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.cone_form.forms import Cone, StackedCones
from pyomo_qpcuts.relaxation.cone_form.units import balanced, column_units
from pyomo_qpcuts.relaxation.rows import Rows

MIN_CONES = 60
"""With fewer cones, rounds of tangents converge sooner than Clarabel does."""
_TO_LORENTZ = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 0.0, 2.0]])
"""w² <= u·v is ‖(u − v, 2w)‖ <= u + v."""
_USELESS_BOUND = 1e7
_SETUP_WORK = 1e-6
_REGULARISATIONS = (1e-8, 1e-6)
"""The firmer one is for a second try, if a factorisation fails early."""


class Relaxed(NamedTuple):
    """Clarabel's last iterate."""

    point: FloatArray
    slopes: FloatArray
    """Of one tangent for each cone."""
    tangent_duals: FloatArray
    row_duals: FloatArray
    """Positive on a lower side, negative on an upper."""
    block_duals: list[FloatArray]
    work: float = 0.0
    is_ray: bool = False
    """Whether the multipliers are instead meant to show that there is no point."""


def solve_relaxation(
    problem: Problem,
    cones: list[Cone],
    deadline: Deadline,
    blocks: Sequence[IntArray] = (),
    sizes: FloatArray | None = None,
) -> Relaxed | None:
    """Minimise a linear problem under cones, once; return None if that fails."""
    found = ConeRelaxation(problem, cones, blocks, sizes).solve(deadline)
    return None if found is None or found.is_ray else found


class ConeRelaxation:
    """A problem with linear rows and a convex objective under cones, to be solved on any box.

    Each of the `blocks` is a symmetric matrix of variables that must be semidefinite. `sizes` are
    those of an earlier solution, for a better scaling.
    """

    def __init__(
        self,
        linear: Problem,
        cones: list[Cone],
        blocks: Sequence[IntArray] = (),
        sizes: FloatArray | None = None,
    ) -> None:
        self.linear, self.cones, self._blocks = linear, StackedCones.of(cones, linear.size), blocks
        self._units = column_units(linear, cones, sizes)
        self._balanced = balanced(self.cones, self._units)

    def solve(self, deadline: Deadline, box: Box | None = None) -> Relaxed | None:
        """Return the last iterate, or None if there is none.

        The variables that a `box` fixes are left out. So are the rows that this empties, and the
        cones whose square it makes zero, as those would have no interior.
        """
        linear, units, blocks = self.linear, self._units, self._blocks
        is_free = np.full(linear.size, True) if box is None else box[0] < box[1]
        fixed = np.zeros(linear.size) if box is None else np.where(is_free, 0.0, box[0])
        free = np.flatnonzero(is_free)
        rows = _rows_and_bounds(linear, box or (linear.lower, linear.upper))
        forms, constants, slope_factors, tangent_factors = self._balanced
        is_live = abs(rows.matrix) @ is_free > 0
        equal, unequal = (
            np.flatnonzero(test(rows.lower, rows.upper) & is_live) for test in (np.equal, np.less)
        )
        equations, (inequalities, origin) = rows[equal], rows[unequal].one_sided()
        squares = abs(forms.matrix) @ is_free + np.abs(forms.matrix @ (fixed / units) + constants)
        kept = np.flatnonzero(squares[2::3])
        rotation = sp.kron(sp.eye_array(len(slope_factors), format="csr")[kept], _TO_LORENTZ, "csr")
        triangles = [np.tril_indices(len(block)) for block in blocks]
        weights = [np.where(row == column, 1.0, np.sqrt(2)) for row, column in triangles]
        columns = np.concatenate([[], *(b[at] for b, at in zip(blocks, triangles, strict=True))])
        entries = [(np.arange(len(columns)), columns, np.concatenate([[], *weights]))]
        packed = Rows.from_entries((len(columns), linear.size), entries, upper=0.0)
        matrices = [
            equations.matrix * units,
            inequalities.matrix * units,
            -rotation @ forms.matrix,
            -packed.matrix * units,
        ]
        matrix = sp.vstack(matrices, format="csc")
        sides = [equations.upper, inequalities.upper, rotation @ constants, packed.upper]
        kinds = Cones(len(equations), len(inequalities), [3] * len(kept), list(map(len, blocks)))
        cost, square = linear.linear * units, None
        if linear.quadratic.nnz:
            cost = cost + 2 * (linear.quadratic @ fixed) * units
            square = sp.csr_array(linear.quadratic * units * units[:, None])[free][:, free]
        unit = np.abs(cost if square is None else np.append(cost, square.data)).max() or 1.0
        found = _with_retry(
            None if square is None else square / unit,
            (cost / unit)[free],
            matrix[:, free],
            np.concatenate(sides) - matrix @ (fixed / units),
            kinds,
            deadline,
        )
        if found.ending is Ending.UNBOUNDED or not found.multipliers.any():
            return None
        point, duals = fixed, unit * found.multipliers
        point[free] = units[free] * found.point
        lengths = [len(equations) + len(inequalities), 3 * len(kept), *map(len, weights)]
        on_rows, on_cones, *on_blocks = np.split(duals, np.cumsum(lengths)[:-1])
        _, on_right, on_square = (on_cones @ rotation).reshape(-1, 3).T
        with np.errstate(all="ignore"):
            slopes = np.clip(np.nan_to_num(-on_square / (2 * on_right * slope_factors)), -1e6, 1e6)
        block_duals = [np.zeros(block.shape) for block in blocks]
        for dual, at, values, weight in zip(
            block_duals, triangles, on_blocks, weights, strict=True
        ):
            dual[at] = dual[at[::-1]] = values / weight
        on_rows[: len(equal) + np.isfinite(rows.upper[unequal]).sum()] *= -1
        row_duals = np.bincount(np.append(equal, unequal[origin]), on_rows, len(rows)).astype(float)
        return Relaxed(
            point,
            slopes,
            on_right * tangent_factors,
            row_duals[: linear.row_count],
            block_duals,
            found.work + _SETUP_WORK * (matrix.nnz + 3000),
            found.ending is Ending.INFEASIBLE,
        )


def _with_retry(
    square: sp.csr_array | None,
    cost: FloatArray,
    matrix: sp.csc_array,
    sides: FloatArray,
    cones: Cones,
    deadline: Deadline,
) -> Iterate:
    for regularisation in _REGULARISATIONS:
        found = interior_point(
            square,
            cost,
            matrix,
            sides,
            cones,
            deadline,
            max_iter=200 if cones.semidefinite else 60,
            # Wide bounds beside a quadratic objective look like a ray at the usual tolerance.
            tol_infeas_rel=1e-8 if square is None else 1e-14,
            static_regularization_constant=regularisation,
        )
        if found.ending is not Ending.BREAKDOWN or deadline.expired:
            break
    return found


def _rows_and_bounds(problem: Problem, box: Box) -> Rows:
    lower = np.where(box[0] > -_USELESS_BOUND, box[0], -np.inf)
    upper = np.where(box[1] < _USELESS_BOUND, box[1], np.inf)
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    return Rows.stack([rows, Rows.of(sp.eye_array(problem.size), lower, upper)], problem.size)
