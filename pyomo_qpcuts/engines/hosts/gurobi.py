"""Gurobi as a host, through gurobipy."""

import itertools
import math
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from pyomo_qpcuts.engines.hosts.interface import (
    KEPT_POINTS,
    SEED_RANGE,
    Answer,
    Care,
    Task,
    TreeState,
)
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.big_m import has_big_m
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Status

_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.INFEASIBLE_OR_UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.NODE_LIMIT: Status.NODE_LIMIT,
    GRB.MEM_LIMIT: Status.MEMORY_LIMIT,
    GRB.INTERRUPTED: Status.TIME_LIMIT,
}
_MOST_THREADS = 1024
_COMPILING_SECONDS = 120.0


def solve(task: Task) -> Answer:
    """Run Gurobi in an environment of its own, since threads must not share one."""
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            _configure(model, task)
            columns = build(model, task)
            if task.deadline.expired:
                return Answer(Status.TIME_LIMIT, [], -math.inf, 0)
            # The callback stops it in time, by a clock that stands still while kernels compile.
            model.Params.TimeLimit = task.deadline.remaining + _COMPILING_SECONDS
            with task.running():
                model.optimize(lambda _, where: _callback(model, where, task, columns))
            if model.Status == GRB.INTERRUPTED and not task.should_stop:
                task.deadline.interrupt()  # gurobipy takes Ctrl-C itself while it runs.
            return _answer(model, columns)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED and error is not task.error:
            raise ModelError(_size_refusal(task.problem)) from error
        raise


def _size_refusal(problem: Problem) -> str:
    return (
        f"Gurobi's licence refuses a model of this size: {problem.size} variables and "
        f"{problem.row_count} constraints, counting those that cuts need for products. The licence "
        "that comes with gurobipy allows 2,000 of each, or 200 variables once there is a quadratic "
        "term. Use host='scip', which has no limit, or install a full licence."
    )


def _configure(model: Any, task: Task) -> None:
    limits = task.limits
    settings = {
        "MIPGap": limits.rel_gap,
        "MIPGapAbs": limits.abs_gap,
        "NodeLimit": math.inf if limits.node_limit is None else float(limits.node_limit),
        "SoftMemLimit": limits.memory_limit * 2**20 / 1e9,
        "Threads": min(limits.threads, _MOST_THREADS),
        "Seed": limits.seed % SEED_RANGE,
        "NonConvex": 2,
        # By default Gurobi takes a faintly concave term for a convex one.
        "PSDTol": 0.0,
        "FeasibilityTol": task.care.value,
        "IntFeasTol": task.care.value,
        # Without it presolve may rewrite the model so that our cuts are silently ignored.
        "PreCrush": int(task.separate is not None),
    }
    if task.problem.is_factor.any() and task.problem.integer.any():
        # With either of these steps, Gurobi 14 can lose the optimum of such a model.
        settings |= {"Aggregate": 0, "DualReductions": 0}
    if has_big_m(task.problem):
        # Beside an M that could not shrink, its usual arithmetic can cut off the optimum.
        settings["NumericFocus"] = 3
    if task.care is not Care.USUAL:
        accuracy = task.care.value / 100
        settings |= {"IntegralityFocus": 1, "BarConvTol": accuracy, "BarQCPConvTol": accuracy}
    if task.care is Care.UTMOST:
        settings |= {"NumericFocus": 3, "OptimalityTol": task.care.value, "Presolve": 0}
    for name, value in settings.items():
        model.setParam(name, value)
    for name, given in task.options.items():
        try:
            if model.getParamInfo(name) is None:
                raise ValueError("it has no parameter of that name")
            model.setParam(name, given)
        except (gurobipy.GurobiError, TypeError, ValueError) as error:
            raise ValueError(f"Gurobi refuses host_options[{name!r}]: {error}.") from error


def build(model: Any, task: Task) -> list[Any]:
    """Add the problem and the start, unless time runs out; return the problem's variables."""
    problem = task.problem
    kinds = np.where(problem.binary, GRB.BINARY, np.where(problem.integer, GRB.INTEGER, "C"))
    x = model.addMVar(problem.size, lb=problem.lower, ub=problem.upper, vtype=kinds)
    columns: list[Any] = x.tolist()
    quadratic = problem.quadratic if problem.quadratic.nnz else None
    model.setMObjective(quadratic, problem.linear, problem.constant, x, x, x, GRB.MINIMIZE)
    if task.start is not None:
        x.Start = task.start

    matrix, products = problem.matrix, problem.row_products
    starts = np.searchsorted(products.row, np.arange(problem.row_count + 1))
    equation = problem.row_lower == problem.row_upper
    for sense, sides, wanted in (
        (GRB.EQUAL, problem.row_upper, equation),
        (GRB.LESS_EQUAL, problem.row_upper, ~equation & np.isfinite(problem.row_upper)),
        (GRB.GREATER_EQUAL, problem.row_lower, ~equation & np.isfinite(problem.row_lower)),
    ):
        linear = np.flatnonzero(wanted & problem.is_linear_row)
        if len(linear):
            model.addMConstr(matrix[linear], x, sense, sides[linear])
        for row in np.flatnonzero(wanted & ~problem.is_linear_row):
            if task.deadline.expired:
                return columns
            begin, end = matrix.indptr[row : row + 2]
            body = gurobipy.QuadExpr(_linear(matrix, begin, end, columns))
            terms = slice(starts[row], starts[row + 1])
            body.addTerms(
                products.value[terms].tolist(),
                [columns[k] for k in products.first[terms]],
                [columns[k] for k in products.second[terms]],
            )
            model.addQConstr(body, sense, float(sides[row]))
    return columns


def _linear(matrix: Any, begin: int, end: int, columns: list[Any]) -> Any:
    variables = [columns[k] for k in matrix.indices[begin:end].tolist()]
    return gurobipy.LinExpr(matrix.data[begin:end].tolist(), variables)


def _callback(model: Any, where: int, task: Task, columns: list[Any]) -> None:
    codes = GRB.Callback
    with task.keeping_errors():
        if where == codes.MIPSOL:
            task.on_point(np.array(model.cbGetSolution(columns)))
        elif where == codes.MIP:
            nodes, open_nodes = model.cbGet(codes.MIP_NODCNT), model.cbGet(codes.MIP_NODLFT)
            bound = _bound(model.cbGet(codes.MIP_OBJBND))
            task.on_progress(TreeState(int(nodes), int(open_nodes), bound))
        elif where == codes.MIPNODE and not task.should_stop:
            _separate(model, task, columns)
            _improve(model, task, columns)
    if task.should_stop:
        model.terminate()


def _separate(model: Any, task: Task, columns: list[Any]) -> None:
    codes = GRB.Callback
    if task.separate is None or model.cbGet(codes.MIPNODE_STATUS) != GRB.OPTIMAL:
        return
    bound = _bound(model.cbGet(codes.MIPNODE_OBJBND))
    state = TreeState(int(model.cbGet(codes.MIPNODE_NODCNT)), 0, bound)
    cuts = task.separate(state, lambda: np.array(model.cbGetNodeRel(columns)))
    for side, span in zip(cuts.upper.tolist(), itertools.pairwise(cuts.matrix.indptr), strict=True):
        model.cbCut(_linear(cuts.matrix, *span, columns), GRB.LESS_EQUAL, side)


def _improve(model: Any, task: Task, columns: list[Any]) -> None:
    """Give our heuristics a turn. Gurobi drops a point that its presolve has ruled out."""
    codes = GRB.Callback
    if task.improve is None:
        return
    is_solved = model.cbGet(codes.MIPNODE_STATUS) == GRB.OPTIMAL
    bound = _bound(model.cbGet(codes.MIPNODE_OBJBND))
    state = TreeState(int(model.cbGet(codes.MIPNODE_NODCNT)), 0, bound, model.cbGet(codes.WORK))
    point = task.improve(
        state, lambda: np.array(model.cbGetNodeRel(columns)) if is_solved else None
    )
    if point is not None:
        model.cbSetSolution(columns, point.tolist())
        model.cbUseSolution()


def _answer(model: Any, columns: list[Any]) -> Answer:
    status = _STATUSES.get(model.Status, Status.NUMERICAL_TROUBLE)
    points = [np.array(model.getAttr("X", columns))] if model.SolCount else []
    for number in range(1, min(model.SolCount, KEPT_POINTS)):
        model.Params.SolutionNumber = number
        points.append(np.array(model.getAttr("Xn", columns)))
    # An LP or a convex model has no bound until it is solved, and then its value is one. A
    # nonconvex continuous model is no MIP to Gurobi either, but it has a tree.
    has_tree = model.IsMIP or model.NodeCount > 0
    bound = getattr(model, "ObjBound", -math.inf) if has_tree else -math.inf
    if status is Status.OPTIMAL and not model.IsMIP:
        bound = min(model.ObjVal, getattr(model, "ObjBound", math.inf))
    return Answer(status, points, _bound(bound), int(model.NodeCount))


def _bound(bound: float) -> float:
    return bound if abs(bound) < INFINITE_BOUND else math.copysign(math.inf, bound)
