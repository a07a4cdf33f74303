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
from pyomo_qpcuts.numerics.interior_point import Cones, Ending, interior_point
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import Cone, Form, combined
from pyomo_qpcuts.relaxation.cone_form.units import balanced, column_units
from pyomo_qpcuts.relaxation.rows import Rows

MIN_CONES = 60
"""With fewer cones, rounds of tangents converge sooner than Clarabel does."""
_TO_LORENTZ = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 0.0, 2.0]])
"""w² <= u·v is ‖(u − v, 2w)‖ <= u + v."""
_USELESS_BOUND = 1e7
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


def tangent(cone: Cone, slope: float) -> Form:
    """Return `t²·u + v − 2t·w`, which is not negative on the cone `w² <= u·v` for any slope t."""
    return combined(*zip((slope * slope, 1.0, -2 * slope), cone.forms, strict=True))


def solve_relaxation(
    problem: Problem,
    cones: list[Cone],
    deadline: Deadline,
    blocks: Sequence[IntArray] = (),
    sizes: FloatArray | None = None,
) -> Relaxed | None:
    """Minimise a linear problem under cones; return None if that fails.

    Each of the `blocks` is a symmetric matrix of variables that must be semidefinite. `sizes` are
    those of an earlier solution, for a better scaling.
    """
    size = problem.size
    rows, units = _rows_and_bounds(problem), column_units(problem, cones, sizes)
    unit = np.abs(problem.linear * units).max() or 1.0
    equal, unequal = (np.flatnonzero(test(rows.lower, rows.upper)) for test in (np.equal, np.less))
    equations, (inequalities, origin) = rows[equal], rows[unequal].one_sided()
    forms, constants, slope_factors, tangent_factors = balanced(cones, units)
    rotation = sp.kron(sp.identity(len(cones)), _TO_LORENTZ, format="csr")
    triangles = [np.tril_indices(len(block)) for block in blocks]
    weights = [np.where(row == column, 1.0, np.sqrt(2)) for row, column in triangles]
    columns = np.concatenate([[], *(b[part] for b, part in zip(blocks, triangles, strict=True))])
    entries = [(np.arange(len(columns)), columns, np.concatenate([[], *weights]))]
    packed = Rows.from_entries((len(columns), size), entries, upper=0.0)
    matrices = [
        equations.matrix * units,
        inequalities.matrix * units,
        -rotation @ forms.matrix,
        -packed.matrix * units,
    ]
    sides = [equations.upper, inequalities.upper, rotation @ constants, packed.upper]
    kinds = Cones(len(equations), len(inequalities), [3] * len(cones), list(map(len, blocks)))
    data = problem.linear * units / unit, sp.vstack(matrices, format="csc"), np.concatenate(sides)
    steps = 200 if len(blocks) else 60
    for regularisation in _REGULARISATIONS:
        found = interior_point(
            None,
            *data,
            kinds,
            deadline,
            max_iter=steps,
            static_regularization_constant=regularisation,
        )
        if found.ending is not Ending.BREAKDOWN or deadline.expired:
            break
    if found.ending in (Ending.INFEASIBLE, Ending.UNBOUNDED) or not found.multipliers.any():
        return None
    point, duals = units * found.point, unit * found.multipliers
    lengths = [len(equations) + len(inequalities), 3 * len(cones), *map(len, weights)]
    on_rows, on_cones, *on_blocks = np.split(duals, np.cumsum(lengths)[:-1])
    _, on_right, on_square = (on_cones.reshape(-1, 3) @ _TO_LORENTZ).T
    with np.errstate(all="ignore"):
        slopes = np.clip(np.nan_to_num(-on_square / (2 * on_right * slope_factors)), -1e6, 1e6)
    block_duals = [np.zeros(block.shape) for block in blocks]
    for dual, part, values, weight in zip(block_duals, triangles, on_blocks, weights, strict=True):
        dual[part] = dual[part[::-1]] = values / weight
    on_rows[: len(equal) + np.isfinite(rows.upper[unequal]).sum()] *= -1
    row_duals = np.bincount(np.append(equal, unequal[origin]), on_rows, len(rows)).astype(float)
    return Relaxed(
        point, slopes, on_right * tangent_factors, row_duals[: problem.row_count], block_duals
    )


def _rows_and_bounds(problem: Problem) -> Rows:
    lower = np.where(problem.lower > -_USELESS_BOUND, problem.lower, -np.inf)
    upper = np.where(problem.upper < _USELESS_BOUND, problem.upper, np.inf)
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    return Rows.stack([rows, Rows.of(sp.eye_array(problem.size), lower, upper)], problem.size)
