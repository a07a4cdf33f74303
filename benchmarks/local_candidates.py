"""The local solvers that the table `local_solvers` compares, behind one interface.

Each function sets a solver up for a problem and returns an `Attempt`. Optional packages are
imported only then, in the fork, so that their libraries never meet.
"""

import itertools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyscipopt
import scipy.sparse as sp

from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.heuristics.local.solver import LocalSolver
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.clock import clock
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits

Attempt = Callable[[FloatArray, Deadline], tuple[list[FloatArray], int]]
"""Takes a start; returns points, feasible or not, and the number of descents that it finished."""

ROW_TOLERANCE = 1e-7
"""A tenth of what `is_feasible` allows on a scaled row."""
RELAXATION = 1e-9
"""Of Ipopt's bounds, in some settings: it makes an interior where the model has none."""
OPTIMALITY = 1e-6
MAX_ITERATIONS = 500
"""Or one bad start would take all of the time."""
_SCIP_STARTS = 10
"""For one root node. SCIP's default of 100 spends a short limit on their preparation."""


def _one(point: FloatArray, deadline: Deadline) -> tuple[list[FloatArray], int]:
    return [point], 0 if deadline.expired else 1


def ours(problem: Problem) -> Attempt:
    """Set up the package's interior-point method, with its defaults."""
    solver = LocalSolver(problem, is_hot=True)
    return lambda start, deadline: _one(solver.solve(start, deadline), deadline)


def ipopt(problem: Problem, barrier: str, relaxation: float) -> Attempt:
    """Set up Ipopt. casadi evaluates exact sparse derivatives, with no call into Python."""
    import casadi

    def times(matrix: sp.sparray, vector):
        return casadi.mtimes(casadi.DM(sp.csc_matrix(matrix)), vector)

    x, terms = casadi.SX.sym("x", problem.size), problem.row_products
    objective = casadi.dot(x, times(problem.quadratic, x) + problem.linear)
    rows = casadi.densify(times(problem.matrix, x))
    for row, first, second, value in zip(
        terms.row, terms.first, terms.second, terms.value.tolist(), strict=True
    ):
        rows[row] += value * x[first] * x[second]
    model = {"x": x, "f": casadi.densify(objective), "g": rows}
    sides = {
        "lbx": casadi.DM(problem.lower),
        "ubx": casadi.DM(problem.upper),
        "lbg": casadi.DM(problem.row_lower),
        "ubg": casadi.DM(problem.row_upper),
    }
    options = {
        "print_level": 0,
        "sb": "yes",
        "mu_strategy": barrier,
        "tol": OPTIMALITY,
        "constr_viol_tol": ROW_TOLERANCE,
        "acceptable_constr_viol_tol": ROW_TOLERANCE,
        "bound_relax_factor": relaxation,
        # With exact bounds, dependent equations otherwise take many more iterations.
        "perturb_always_cd": "no" if relaxation else "yes",
        "max_iter": MAX_ITERATIONS,
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False}
    plain = casadi.nlpsol("plain", "ipopt", model, quiet | {"ipopt": options})
    derivatives = {
        option: plain.get_function(f"nlp_{name}")
        for option, name in [("grad_f", "grad_f"), ("jac_g", "jac_g"), ("hess_lag", "hess_l")]
    }
    solver, limit = plain, np.inf

    def attempt(start, deadline):
        nonlocal solver, limit
        # The time limit is fixed when a solver is made, so a new one follows the deadline.
        if not 0.8 * limit <= deadline.remaining <= limit:
            with clock.paused():
                limit = max(deadline.remaining, 1e-3)
                timed = {"ipopt": options | {"max_wall_time": limit}}
                solver = casadi.nlpsol("timed", "ipopt", model, quiet | derivatives | timed)
        return _one(solver(x0=start, **sides)["x"].full().ravel(), deadline)

    return attempt


def uno(problem: Problem, preset: str) -> Attempt:
    """Set up Uno. It calls into Python for each derivative, which is then one sparse product."""
    import unopy

    size, count, terms = problem.size, problem.row_count, problem.row_products
    model = unopy.Model(
        unopy.PROBLEM_NONLINEAR, size, problem.lower, problem.upper, unopy.ZERO_BASED_INDEXING
    )

    def gradient(x, out):
        out[:] = 2 * (problem.quadratic @ x) + problem.linear

    model.set_objective(unopy.MINIMIZE, problem.objective_value, gradient)

    # The Jacobian is linear in (x, 1).
    matrix = problem.matrix.tocoo()
    *jacobian_places, slopes = _linear_entries(
        np.concatenate([terms.row, terms.row, matrix.row]),
        np.concatenate([terms.first, terms.second, matrix.col]),
        np.concatenate([terms.second, terms.first, np.full(matrix.nnz, size)]),
        np.concatenate([terms.value, terms.value, matrix.data]),
        size + 1,
    )

    def rows(x, out):
        out[:] = problem.row_values(x)

    def jacobian(x, out):
        out[:] = slopes @ np.append(x, 1.0)

    if count:
        sides = problem.row_lower, problem.row_upper
        model.set_constraints(count, rows, *sides, slopes.shape[0], *jacobian_places, jacobian)

    # The Hessian is linear in the multipliers of the rows and of the objective.
    square = sp.tril(problem.quadratic, format="coo")
    *hessian_places, curvatures = _linear_entries(
        np.append(terms.second, square.row),
        np.append(terms.first, square.col),
        np.append(terms.row, np.full(square.nnz, count)),
        np.append(terms.value * (1 + (terms.first == terms.second)), 2 * square.data),
        count + 1,
    )

    def hessian(x, weight, multipliers, out):
        out[:] = curvatures @ np.append(multipliers[:count], weight)

    model.set_lagrangian_hessian(
        curvatures.shape[0], unopy.LOWER_TRIANGLE, *hessian_places, hessian
    )
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    solver = unopy.UnoSolver()
    solver.set_preset(preset)
    options = {
        "logger": "SILENT",
        "primal_tolerance": ROW_TOLERANCE,
        "tight_unscaled_primal_infeasibility_tolerance": ROW_TOLERANCE,
        "acceptable_unscaled_primal_infeasibility_tolerance": ROW_TOLERANCE,
        "dual_tolerance": OPTIMALITY,
        "bound_relaxation_factor": 0.0,  # With relaxed bounds it may never stop at an optimum.
        "max_iterations": MAX_ITERATIONS,
    }
    for name, value in options.items():
        solver.set_option(name, value)

    def attempt(start, deadline):
        model.set_initial_primal_iterate(start)
        solver.set_option("time_limit", max(deadline.remaining, 1e-3))
        return _one(np.array(solver.optimize(model).primal_solution)[:size], deadline)

    return attempt


def _linear_entries(
    row: IntArray, column: IntArray, source: IntArray, value: FloatArray, width: int
) -> tuple[list[int], list[int], sp.csr_array]:
    """Return the places of a matrix with terms `value · v[source]`, and the map from v to them."""
    places, entry = np.unique([row, column], axis=1, return_inverse=True)
    mapping = sp.csr_array((value, (entry.ravel(), source)), shape=(places.shape[1], width))
    return places[0].tolist(), places[1].tolist(), mapping


def scip_ipopt(problem: Problem) -> Attempt:
    """Set up the Ipopt inside SCIP, which has no direct call and takes no start.

    An attempt is one root node with a new seed, in which the heuristics `multistart` and `subnlp`
    call Ipopt. Separation and all other heuristics are off; without presolve SCIP can hang. The
    rest of the root is timed with them, and a feasible optimum of its LP counts as their point.
    """
    model, seeds = pyscipopt.Model(), itertools.count()
    model.hideOutput()
    columns = scip.build(model, Task(problem, Limits(), Deadline()))
    for switch in (model.setSeparating, model.setHeuristics):
        switch(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams(
        {
            "limits/nodes": 1,
            "nlpi/ipopt/optfile": str(scip.IPOPT_OPTIONS),
            "numerics/feastol": ROW_TOLERANCE,
            "propagating/obbt/freq": -1,
            "misc/transsolsorig": False,
            "heuristics/subnlp/freq": 1,
            "heuristics/subnlp/nodesoffset": 10**6,  # Lifts its budget of iterations.
            "heuristics/subnlp/opttol": OPTIMALITY,
            "heuristics/subnlp/iterinit": MAX_ITERATIONS,
            "heuristics/subnlp/itermin": MAX_ITERATIONS,
            "heuristics/multistart/freq": 0,
            "heuristics/multistart/nrndpoints": _SCIP_STARTS,
            "heuristics/multistart/maxncluster": _SCIP_STARTS,
            "heuristics/multistart/maxreldist": 0.0,
        }
    )

    def attempt(start, deadline):
        model.setParam("randomization/randomseedshift", next(seeds))
        model.setParam("limits/time", deadline.remaining)
        model.optimize()
        with clock.paused():
            found = [np.array([solution[x] for x in columns]) for solution in model.getSols()]
            calls = _ipopt_calls(model)
            model.freeTransform()
        return found, calls

    return attempt


def _ipopt_calls(model: pyscipopt.Model) -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "statistics.txt"
        model.writeStatistics(str(path))
        line = re.search(r"^ +ipopt +:(.*)", path.read_text(), re.MULTILINE)
    if line is None:
        return 0
    _, _, solves, _, _, _, _, timed_out, *_ = line[1].split()
    return int(solves) - int(timed_out)


def successive_lp(problem: Problem) -> Attempt:
    """Set up tangent LPs in a trust region, with an l1 penalty on the rows' violation."""
    size, count = problem.size, problem.row_count
    elastic = sp.hstack([sp.eye_array(count), -sp.eye_array(count)])
    unit = np.minimum(problem.upper - problem.lower, 1e3)

    def violation(values: FloatArray) -> float:
        return np.abs(values - np.clip(values, problem.row_lower, problem.row_upper)).sum()

    def attempt(x, deadline):
        radius, penalty = 0.5, None
        for _ in range(MAX_ITERATIONS):
            slope = 2 * (problem.quadratic @ x) + problem.linear
            values, jacobian = problem.row_values(x), problem.jacobian(x)
            penalty = penalty or 10 * max(np.abs(slope).max(), 1.0)
            # A variable in no product has an exact tangent, and needs no trust region.
            reach = np.where(problem.is_factor, radius * unit, 1e6 * unit)
            program = LinearProgram(
                np.append(slope, np.full(2 * count, penalty)),
                np.append(np.maximum(problem.lower - x, -reach), np.zeros(2 * count)),
                np.append(np.minimum(problem.upper - x, reach), np.full(2 * count, np.inf)),
            )
            program.set_option("primal_feasibility_tolerance", ROW_TOLERANCE / 100)
            sides = problem.row_lower - values, problem.row_upper - values
            program.add_rows(sp.hstack([jacobian, elastic]), *sides)
            if deadline.expired or program.solve(deadline) is not LpStatus.OPTIMAL:
                break
            step, broken = program.point[:size], violation(values)
            value = problem.objective_value(x)
            promised = penalty * (broken - violation(values + jacobian @ step)) - slope @ step
            gained = value - problem.objective_value(x + step)
            gained += penalty * (broken - violation(problem.row_values(x + step)))
            if gained > 0:
                x = x + step
            if promised > OPTIMALITY * (1 + abs(value)) and radius > 1e-9:
                radius *= 2.0 if gained > 0.75 * promised else 1.0 if gained > promised / 4 else 0.3
            elif problem.is_feasible(x) or penalty > 1e10:
                break
            else:
                radius, penalty = max(radius, 1e-3), 10 * penalty
        return _one(x, deadline)

    return attempt


class Candidate(NamedTuple):
    """One solver with one setting."""

    name: str
    set_up: Callable[..., Attempt]
    options: dict[str, object]

    @property
    def label(self) -> str:
        return ", ".join([self.name, *(f"{key} {value}" for key, value in self.options.items())])


CANDIDATES = {
    "pyomo_qpcuts": [Candidate("ours", ours, {})],
    "casadi": [
        Candidate("Ipopt", ipopt, {"barrier": rule, "relaxation": relaxation})
        for rule in ("monotone", "adaptive")
        for relaxation in (0.0, RELAXATION)
    ],
    "unopy": [Candidate("Uno", uno, {"preset": preset}) for preset in ("filtersqp", "ipopt")],
    "pyscipopt": [Candidate("Ipopt inside SCIP", scip_ipopt, {})],
    "highspy": [Candidate("successive LP on HiGHS", successive_lp, {})],
}
"""The settings of each solver, by the package that it needs."""
