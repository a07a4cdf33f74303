"""The continuous relaxation by Clarabel, which shows where the tangents of the cones belong.

One tangent of each cone, read from the multipliers, gives the whole conic bound. The simplex method
alone finds these slowly when there are many cones. Nothing here needs to be exact, since every
tangent is valid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.methods.cones.forms import Cone, Form, combined
from pyomo_qpcuts.methods.cones.units import balanced, column_units
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.rows import Rows

MIN_CONES = 60
"""With fewer cones, rounds of tangents converge sooner than Clarabel does."""
_TO_LORENTZ = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 0.0, 2.0]])
"""w² <= u·v is ‖(u − v, 2w)‖ <= u + v."""
_USELESS_BOUND = 1e7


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
    problem: Problem, cones: list[Cone], deadline: Deadline, blocks: Sequence[IntArray] = ()
) -> Relaxed | None:
    """Minimise a linear problem under cones; return None if that fails.

    Each of the `blocks` is a symmetric matrix of variables that must be semidefinite.
    """
    size = problem.size
    rows, units = _rows_and_bounds(problem), column_units(problem, cones)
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
    solution = _run_clarabel(
        problem.linear * units / unit,
        sp.vstack(matrices, format="csc"),
        np.concatenate(sides),
        [
            clarabel.ZeroConeT(len(equations)),
            clarabel.NonnegativeConeT(len(inequalities)),
            *(clarabel.SecondOrderConeT(3) for _ in cones),
            *(clarabel.PSDTriangleConeT(len(block)) for block in blocks),
        ],
        deadline,
    )
    point, duals = units * solution.x, unit * np.array(solution.z)
    if "Infeasible" in str(solution.status) or not np.isfinite(np.append(point, duals)).all():
        return None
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


def _run_clarabel(
    cost: FloatArray, matrix: sp.csc_array, sides: FloatArray, kinds: list[Any], deadline: Deadline
) -> Any:
    """Solve, and once more with firmer regularisation if a factorisation fails early."""
    for regularisation in (1e-8, 1e-6):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_iter = False, deadline.remaining, 60
        settings.max_threads, settings.chordal_decomposition_enable = 1, False
        settings.static_regularization_constant = regularisation
        nothing = sp.csc_array((len(cost), len(cost)))
        solution = clarabel.DefaultSolver(nothing, cost, matrix, sides, kinds, settings).solve()
        gap = abs(solution.obj_val - solution.obj_val_dual)
        if "Numerical" not in str(solution.status) or gap <= 1e-4 * abs(solution.obj_val):
            break
    return solution


def _rows_and_bounds(problem: Problem) -> Rows:
    lower = np.where(problem.lower > -_USELESS_BOUND, problem.lower, -np.inf)
    upper = np.where(problem.upper < _USELESS_BOUND, problem.upper, np.inf)
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    return Rows.stack([rows, Rows.of(sp.eye_array(problem.size), lower, upper)], problem.size)
