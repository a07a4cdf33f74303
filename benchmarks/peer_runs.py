"""One timed run of qpcuts, Gurobi or SCIP on one instance, in a process of its own.

qpcuts is timed from the Pyomo model. A peer gets its model for free, and only its solve is timed.
"""

import dataclasses
import gc
import math
import multiprocessing
import time
from dataclasses import dataclass
from pathlib import Path

import harness
import numpy as np
import scipy.sparse as sp

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances.block_generators import block_chain
from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.methods.hosts import scip
from pyomo_qpcuts.methods.hosts.interface import Task
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import StandardQp, is_standard_qp
from pyomo_qpcuts.search.limits import Limits

NOT_RUN = "not_run"
_GRACE_SECONDS = 60
"""A run that takes this much longer than twice its limit is killed."""


@dataclass(frozen=True)
class Result:
    """Values are in the model's own sense."""

    status: str
    seconds: float = math.nan
    objective: float = math.nan
    bound: float = math.nan
    feasible: bool = True
    nodes: int = 0
    method: str = ""
    megabytes: float = math.nan


def warm_up() -> None:
    """Load the compiled kernels, which the processes forked from this one then share."""
    generators = qpcuts.generators
    models = [
        generators.box_qp(4),
        generators.box_qp(20),
        generators.max_cut(30),
        generators.max_cut(60, 0.06),
    ]
    models += [generators.knapsack(30), generators.nowak_standard_qp(30), block_chain(9, 1)]
    for model in models:
        harness.solve(model)
    gc.freeze()  # Or a child's first collection would copy every page that it shares.


def variants(solver: str, problem: Problem) -> list[str]:
    """Return the runs that stand for a solver on a problem, the likely fastest first."""
    if solver == "gurobi" and is_standard_qp(problem):
        return ["gurobi_kkt", "gurobi"]
    if solver == "gurobi" and problem.binary.all():
        return ["gurobi_linearized", "gurobi"]
    return [solver]


def run_apart(variant: str, path: Path, limits: Limits) -> Result:
    """Run in a new process, so that a crash or a leak stays there."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(_run(variant, path, limits)))
    process.start()
    sender.close()
    try:
        finished = receiver.poll(2 * limits.time_limit + _GRACE_SECONDS)
        return receiver.recv() if finished else Result("crashed")
    except EOFError:
        return Result("crashed")
    finally:
        process.kill()
        process.join()


def _run(variant: str, path: Path, limits: Limits) -> Result:
    problem = read_problem(path)
    solver, _, method = variant.partition(":")
    if solver == "qpcuts":
        result, point = _qpcuts(path, limits, method or "auto")
    elif solver == "scip":
        result, point = _scip(problem, limits)
    elif solver == "gurobi_kkt":
        qp = StandardQp.of(problem)
        result, point = _gurobi(kkt_milp(qp.matrix), limits, {})
        result = dataclasses.replace(result, bound=problem.sign * result.bound)
        point = None if point is None else qp.point(point)
    else:
        settings = {"PreQLinearize": 1} if solver == "gurobi_linearized" else {}
        result, point = _gurobi(problem, limits, settings)
    memory = harness.peak_megabytes()
    if point is None:
        return dataclasses.replace(result, megabytes=memory)
    objective = problem.sign * problem.objective_value(point)
    return dataclasses.replace(
        result, objective=objective, feasible=problem.is_feasible(point), megabytes=memory
    )


def _qpcuts(path: Path, limits: Limits, method: str) -> tuple[Result, np.ndarray | None]:
    model, start = qpcuts.read(path), time.perf_counter()
    try:
        results = harness.solve(
            model,
            method=method,
            **{name: getattr(limits, name) for name in ("time_limit", "rel_gap", "threads")},
        )
    except qpcuts.ModelError:
        return Result(NOT_RUN), None
    seconds, details, point = time.perf_counter() - start, results.extra_info, None
    if results.solution_loader.get_number_of_solutions():
        values = results.solution_loader.get_vars()
        point = np.array([values.get(x, x.lb or 0.0) for x in model.x.values()])
    result = Result(details.status, seconds, bound=results.objective_bound, nodes=details.nodes)
    return dataclasses.replace(result, method=details.method), point


def _scip(problem: Problem, limits: Limits) -> tuple[Result, np.ndarray | None]:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    columns = scip.build(model, Task(problem, limits, Deadline()))
    model.setParams({"limits/time": limits.time_limit, "limits/gap": limits.rel_gap})
    model.setParam("limits/absgap", limits.abs_gap)
    start = time.perf_counter()
    model.optimize()
    seconds, status = time.perf_counter() - start, model.getStatus()
    status = {"gaplimit": "optimal", "timelimit": "time_limit"}.get(status, status)
    point = np.array([model.getVal(x) for x in columns]) if model.getNSols() else None
    bound = problem.sign * model.getDualbound()
    return Result(status, seconds, bound=bound, nodes=model.getNTotalNodes()), point


def _gurobi(problem: Problem, limits: Limits, settings: dict) -> tuple[Result, np.ndarray | None]:
    try:
        import gurobipy

        from pyomo_qpcuts.methods.hosts import gurobi
    except ImportError:
        return Result(NOT_RUN), None
    settings = settings | {"TimeLimit": limits.time_limit, "Threads": limits.threads}
    settings |= {"OutputFlag": 0, "MIPGap": limits.rel_gap, "MIPGapAbs": limits.abs_gap}
    try:
        with gurobipy.Env(params=settings) as env, gurobipy.Model(env=env) as model:
            columns = gurobi.build(model, Task(problem, limits, Deadline()))
            model.update()
            start = time.perf_counter()
            model.optimize()
            seconds = time.perf_counter() - start
            names = {gurobipy.GRB.OPTIMAL: "optimal", gurobipy.GRB.TIME_LIMIT: "time_limit"}
            point = np.array(model.getAttr("X", columns)) if model.SolCount else None
            bound = problem.sign * getattr(model, "ObjBound", -math.inf)
            status = names.get(model.Status, f"status_{model.Status}")
            return Result(status, seconds, bound=bound, nodes=int(model.NodeCount)), point
    except gurobipy.GurobiError:  # The licence refuses the size.
        return Result(NOT_RUN), None


def kkt_milp(matrix: np.ndarray) -> Problem:
    """Return the MILP of Gondzio and Yildirim for min x'Qx on the simplex, in x, s, y and λ.

    It minimises λ with Qx − λ − s = 0, Σx = 1, x ≤ y and s ≤ M(1 − y). Their first lower bound ℓ
    on the optimum gives Mⱼ = maxᵢ Qᵢⱼ − ℓ.
    """
    size, least = len(matrix), matrix.min()
    with np.errstate(divide="ignore"):
        floor = least + 1 / (1 / (matrix.diagonal() - least)).sum()
    room, eye, ones = matrix.max(axis=0) - floor, sp.eye_array(size), np.ones((size, 1))
    rows = sp.block_array(
        [
            [sp.csr_array(matrix), -eye, None, -ones],
            [ones.T, None, None, None],
            [eye, None, -eye, None],
            [None, eye, sp.diags_array(room), None],
        ]
    )
    return Problem.of(
        np.r_[np.zeros(3 * size), floor],
        np.r_[np.ones(size), room, np.ones(size), matrix.diagonal().min()],
        integer=np.repeat([False, True, False], [2 * size, size, 1]),
        linear=np.r_[np.zeros(3 * size), 1.0],
        matrix=rows,
        row_lower=np.r_[np.zeros(size), 1.0, np.full(2 * size, -np.inf)],
        row_upper=np.r_[np.zeros(size), 1.0, np.zeros(size), room],
    )
