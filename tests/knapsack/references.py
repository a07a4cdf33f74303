"""Knapsacks, and the two sides of Theorem 4 from solvers that share nothing with our code."""

import clarabel
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.problem.problem import Problem


def knapsack_problem(profits, weights, room):
    rows = {"matrix": weights, "row_upper": room}
    return Problem.of(
        np.zeros(len(profits)), 1, integer=True, quadratic=profits, maximize=True, **rows
    )


def semidefinite_bound(lifted, rows, accuracy=1e-6):
    """Return SCS's minimum over the rows and X ⪰ xx' on the variables with a lifted square."""
    import scs

    everything = np.arange(lifted.size)
    chosen = everything[lifted.products.column(everything, everything) >= 0]
    columns = np.full((len(chosen) + 1,) * 2, lifted.width)
    columns[0, 1:] = chosen
    columns[1:, 1:] = lifted.products.column(chosen[:, None], chosen)
    first, second = np.triu_indices(len(columns))
    weight = np.where(first == second, 1.0, np.sqrt(2))
    cone = sp.csr_array((-weight, (np.arange(len(first)), columns[first, second])))[:, :-1]
    matrix, sides = _inequalities(lifted, rows)
    scale = np.abs(lifted.cost).max()
    data = {
        "A": sp.csc_matrix(sp.vstack([matrix, cone])),
        "b": np.concatenate([sides, [1.0], np.zeros(len(first) - 1)]),
        "c": lifted.cost / scale,
    }
    cones = {"l": len(sides), "s": [len(columns)]}
    info = scs.solve(data, cones, eps_abs=accuracy, eps_rel=accuracy, verbose=False)["info"]
    assert info["status"] == "solved"
    return info["pobj"] * scale + lifted.problem.constant


def convex_minimum(problem):
    """Return Clarabel's minimum of a convex QP with linear rows; integrality is ignored."""
    matrix = sp.vstack([problem.matrix, sp.eye_array(problem.size)], format="csr")
    lower = np.append(problem.row_lower, problem.lower)
    upper = np.append(problem.row_upper, problem.upper)
    matrix, sides = _finite_sides(matrix, lower, upper)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    result = clarabel.DefaultSolver(
        sp.triu(2 * problem.quadratic, format="csc"),
        np.array(problem.linear),
        sp.csc_array(matrix),
        sides,
        [clarabel.NonnegativeConeT(len(sides))],
        settings,
    ).solve()
    assert str(result.status) in ("Solved", "AlmostSolved")
    return result.obj_val + problem.constant


def _inequalities(lifted, rows):
    parts = [lifted.rows, lifted.envelope, rows.widened(lifted.width)]
    return _finite_sides(
        sp.vstack([*(part.matrix for part in parts), sp.eye_array(lifted.width)], format="csr"),
        np.concatenate([*(part.lower for part in parts), lifted.lower]),
        np.concatenate([*(part.upper for part in parts), lifted.upper]),
    )


def _finite_sides(matrix, lower, upper):
    above, below = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
    return sp.vstack([matrix[above], -matrix[below]]), np.append(upper[above], -lower[below])
