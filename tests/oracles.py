"""Answers that owe nothing to the code under test. Values are for the minimised objective."""

import itertools
import math

import numpy as np
import pyscipopt
import scipy.sparse as sp


def integer_points(problem):
    """Return every feasible point of an all-integer problem, one a row."""
    assert problem.integer.all()
    ranges = [
        range(math.ceil(low), math.floor(high) + 1)
        for low, high in zip(problem.lower, problem.upper, strict=True)
    ]
    points = np.array(list(itertools.product(*ranges)), dtype=float).reshape(-1, problem.size)
    return points[_feasible(problem, points)]


def brute_force(problem):
    """Return the optimal value by enumeration; infinity if there is no feasible point."""
    return best_point(problem)[0]


def best_point(problem):
    """Return the optimal value and a point that has it, or infinity and None.

    With continuous variables the rows must be linear and the feasible set bounded: for each
    integer assignment, the stationary point of every face is tried.
    """
    points = integer_points(problem) if problem.integer.all() else _stationary_points(problem)
    quadratic = problem.quadratic.toarray()
    values = ((points @ quadratic + problem.linear) * points).sum(axis=1) + problem.constant
    return (values.min(), points[values.argmin()]) if len(points) else (math.inf, None)


def scip_optimum(problem, time_limit=60):
    """Return SCIP's optimal value; infinity if infeasible, None if SCIP proves neither."""
    return scip_point(problem, time_limit)[0]


def scip_point(problem, time_limit=60):
    """Return `scip_optimum` and a point that has it, if any."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": 1e-7, "numerics/feastol": 1e-8})
    # With this step SCIP 10 can crash on a product of integers that each have two values.
    model.setParam("presolving/inttobinary/maxrounds", 0)
    x = [
        model.addVar(lb=_finite(low), ub=_finite(high), vtype="I" if integer else "C")
        for low, high, integer in zip(problem.lower, problem.upper, problem.integer, strict=True)
    ]
    objective, rows = _expressions(problem, x, pyscipopt.quicksum)
    for body, low, high in zip(rows, problem.row_lower, problem.row_upper, strict=True):
        if math.isfinite(low):
            model.addCons(body >= low)
        if math.isfinite(high):
            model.addCons(body <= high)
    level = model.addVar(lb=None, obj=1.0)
    model.addCons(objective <= level)
    model.optimize()
    if model.getStatus() == "infeasible":
        return math.inf, None
    if model.getStatus() not in ("optimal", "gaplimit"):
        return None, None
    return model.getObjVal() + problem.constant, np.array([model.getVal(item) for item in x])


def gurobi_optimum(problem, time_limit=60):
    """Return Gurobi's optimal value; infinity if infeasible, None if it proves neither."""
    import gurobipy

    settings = {"OutputFlag": 0, "TimeLimit": time_limit, "MIPGap": 1e-7, "Threads": 1}
    with gurobipy.Env(params=settings) as environment, gurobipy.Model(env=environment) as model:
        model.Params.FeasibilityTol = 1e-8
        x = [
            model.addVar(lb=low, ub=high, vtype="I" if integer else "C")
            for low, high, integer in zip(
                problem.lower, problem.upper, problem.integer, strict=True
            )
        ]
        objective, rows = _expressions(problem, x, gurobipy.quicksum)
        for body, low, high in zip(rows, problem.row_lower, problem.row_upper, strict=True):
            if math.isfinite(low):
                model.addConstr(body >= low)
            if math.isfinite(high):
                model.addConstr(body <= high)
        model.setObjective(objective + problem.constant)
        model.optimize()
        if model.Status == gurobipy.GRB.INFEASIBLE:
            return math.inf
        return model.ObjVal if model.Status == gurobipy.GRB.OPTIMAL else None


def _expressions(problem, x, total):
    entries = sp.coo_array(problem.quadratic)
    objective = total(
        float(value) * x[i] * x[j]
        for i, j, value in zip(entries.row, entries.col, entries.data, strict=True)
    ) + total(float(value) * x[i] for i, value in enumerate(problem.linear))
    rows = [
        total(float(value) * x[i] for i, value in enumerate(row) if value)
        for row in problem.matrix.toarray()
    ]
    terms = problem.row_products
    for row, i, j, value in zip(terms.row, terms.first, terms.second, terms.value, strict=True):
        rows[row] = rows[row] + float(value) * x[i] * x[j]
    return objective, rows


def _finite(bound):
    return bound if math.isfinite(bound) else None


def _feasible(problem, points, tolerance=1e-9):
    rows = points @ problem.matrix.toarray().T
    terms = problem.row_products
    for row, i, j, value in zip(terms.row, terms.first, terms.second, terms.value, strict=True):
        rows[:, row] += value * points[:, i] * points[:, j]
    values = np.hstack([points, rows])
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    slack = tolerance * (1 + np.abs(values))
    return ((values >= lower - slack) & (values <= upper + slack)).all(axis=1)


def _stationary_points(problem):
    assert len(problem.row_products) == 0
    size = problem.size
    normals = np.vstack([np.eye(size), problem.matrix.toarray()])
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    choices = [
        range(math.ceil(low), math.floor(high) + 1)
        if index < size and problem.integer[index]
        else [math.nan, *(side for side in {low, high} if math.isfinite(side))]
        for index, (low, high) in enumerate(zip(lower, upper, strict=True))
    ]
    hessian = 2 * problem.quadratic.toarray()
    points = []
    for choice in itertools.product(*choices):
        sides = np.array(choice, dtype=float)
        active = normals[~np.isnan(sides)]
        if len(active) > size or (len(active) and np.linalg.matrix_rank(active) < len(active)):
            continue
        system = np.block([[hessian, active.T], [active, np.zeros((len(active),) * 2)]])
        try:
            solution = np.linalg.solve(system, np.r_[-problem.linear, sides[~np.isnan(sides)]])
        except np.linalg.LinAlgError:
            continue  # The optimum of this face, if it has one, also lies on a smaller face.
        points.append(solution[:size])
    points = np.array(points).reshape(-1, size)
    integral = (np.abs(points - np.round(points)) < 1e-9)[:, problem.integer].all(axis=1)
    # The linear solve can leave a point a last digit outside the bound that it lies on.
    return np.clip(points[integral & _feasible(problem, points)], problem.lower, problem.upper)
