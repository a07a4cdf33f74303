"""SCIP as a host, through PySCIPOpt."""

import itertools
import math
import threading
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_HEURTIMING,
    SCIP_LPSOLSTAT,
    SCIP_PARAMEMPHASIS,
    SCIP_PARAMSETTING,
    SCIP_RESULT,
)
from pyscipopt.scip import Expr, ExprCons, Term

from pyomo_qpcuts.methods.hosts.interface import (
    KEPT_POINTS,
    SEED_RANGE,
    Answer,
    Care,
    Task,
    TreeState,
)
from pyomo_qpcuts.methods.hosts.scip_work import configure_brief, work_done
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.outcome import Status

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "totalnodelimit": Status.NODE_LIMIT,
    "memlimit": Status.MEMORY_LIMIT,
    "userinterrupt": Status.TIME_LIMIT,
}
_LARGEST_MEMORY_LIMIT = 2.0**42
_LARGEST_NODE_LIMIT = 2**62
_MANY_PRODUCTS = 5000
_OWN_MULTISTART = 15
"""From this many variables on, SCIP's multistart takes seconds in which ours gets no turn."""

_TURNS = (
    SCIP_HEURTIMING.BEFORENODE
    | SCIP_HEURTIMING.DURINGLPLOOP
    | SCIP_HEURTIMING.AFTERLPNODE
    | SCIP_HEURTIMING.AFTERPSEUDONODE
)

_THREADS_WITH_NLP = 32
"""SCIP's derivative code numbers each thread that ever calls it, and crashes at the 64th."""
_thread_numbers = itertools.count()
_this_thread = threading.local()


def solve(task: Task) -> Answer:
    """Run SCIP in the calling thread, with the GIL released."""
    model = pyscipopt.Model()
    try:
        model.hideOutput()
        _configure(model, task)
        columns = build(model, task)
        if task.deadline.expired:
            return Answer(Status.TIME_LIMIT, [], -math.inf, 0)
        model.includeEventhdlr(_Watcher(task, columns), "qpcuts", "progress and interrupts")
        if task.improve is not None:
            model.includeHeur(_Improver(task, columns), "qpcuts", "ours", "Q", timingmask=_TURNS)
        if task.separate is not None:
            model.includeSepa(_Separator(task, columns), "qpcuts", "our cuts", 1000, freq=1)
        model.setParam("limits/time", min(task.deadline.remaining, INFINITE_BOUND))
        return _optimize(model, task, columns)
    finally:
        # Plugins and model refer to each other, so the tree would wait for the garbage collector.
        model.freeProb()


def _configure(model: Any, task: Task) -> None:
    limits, problem = task.limits, task.problem
    if task.work_limit < math.inf:
        configure_brief(model)
    if task.improve is not None and problem.size >= _OWN_MULTISTART:
        model.setParam("heuristics/multistart/freq", -1)
    if task.care is Care.UTMOST:
        model.setEmphasis(SCIP_PARAMEMPHASIS.NUMERICS)
    if (problem.is_factor & problem.integer & ~problem.binary).any():
        # With these two steps SCIP 10 loses optima of products of general integers. Forbidding
        # all aggregation makes it loop instead, and with no presolve at all it can crash.
        model.setParam("presolving/inttobinary/maxrounds", 0)
        model.setParam("constraints/nonlinear/upgrade/linear", False)
    elif task.care is Care.UTMOST:
        model.setPresolve(SCIP_PARAMSETTING.OFF)
    if not hasattr(_this_thread, "number"):
        _this_thread.number = next(_thread_numbers)
    nodes = -1 if limits.node_limit is None else min(limits.node_limit, _LARGEST_NODE_LIMIT)
    model.setParams(
        {
            # SCIP divides by the smaller of bound and objective, so its gap is never below ours.
            "limits/gap": limits.rel_gap,
            "limits/absgap": min(limits.abs_gap, INFINITE_BOUND),
            "limits/totalnodes": nodes,
            "limits/memory": min(limits.memory_limit, _LARGEST_MEMORY_LIMIT),
            "numerics/feastol": task.care.value,
            "randomization/randomseedshift": limits.seed % SEED_RANGE,
            # SCIP's own handler is process-wide, and would stop the solves of other threads.
            "misc/catchctrlc": False,
            # SoPlex's presolve looks at no clock, and takes many seconds on one very long row.
            "lp/presolving": len(problem.products[0]) < _MANY_PRODUCTS,
            "nlp/disable": _this_thread.number >= _THREADS_WITH_NLP,
        }
    )
    for name, value in task.options.items():
        try:
            model.setParam(name, value)
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"SCIP refuses host_options[{name!r}]: {error}") from error


def build(model: Any, task: Task) -> list[Any]:
    """Add the problem and the start, unless time runs out; return the problem's variables."""
    problem = task.problem
    kinds = np.where(problem.binary, "B", np.where(problem.integer, "I", "C")).tolist()
    lower, upper = _clipped(problem.lower), _clipped(problem.upper)
    columns = [
        model.addVar(vtype=kind, lb=low, ub=high, obj=cost)
        for kind, low, high, cost in zip(kinds, lower, upper, problem.linear.tolist(), strict=True)
    ]
    model.addObjoffset(problem.constant)

    singles = [Term(column) for column in columns]
    matrix, products = problem.matrix, problem.row_products
    linear = list(zip((singles[k] for k in matrix.indices), matrix.data.tolist(), strict=True))
    quadratic = _product_terms(columns, products.first, products.second, products.value)
    starts = np.searchsorted(products.row, np.arange(problem.row_count + 1)).tolist()
    sides = zip(_clipped(problem.row_lower), _clipped(problem.row_upper), strict=True)
    for row, (low, high) in enumerate(sides):
        if task.deadline.expired:
            return columns
        terms = linear[matrix.indptr[row] : matrix.indptr[row + 1]]
        terms += quadratic[starts[row] : starts[row + 1]]
        model.addCons(ExprCons(Expr(dict(terms)), low, high))

    if problem.quadratic.nnz:
        # SCIP's objective is linear, so a further variable bounds the quadratic part from above.
        model.data = level = model.addVar(lb=None, obj=1.0)
        pairs = sp.triu(problem.quadratic, format="coo")
        weights = np.where(pairs.row == pairs.col, 1.0, 2.0) * pairs.data
        terms = [*_product_terms(columns, pairs.row, pairs.col, weights), (Term(level), -1.0)]
        model.addCons(ExprCons(Expr(dict(terms)), None, 0.0))
    if task.start is not None:
        model.addSol(_filled(model, model.createSol(), task, columns, task.start))
    return columns


def _filled(model: Any, solution: Any, task: Task, columns: list[Any], point: FloatArray) -> Any:
    """Write a point into a solution, with the variable for the objective that `build` added."""
    for column, value in zip(columns, point.tolist(), strict=True):
        model.setSolVal(solution, column, value)
    if task.problem.quadratic.nnz:
        model.setSolVal(solution, model.data, point @ task.problem.quadratic @ point)
    return solution


def _product_terms(
    columns: list[Any], first: np.ndarray, second: np.ndarray, values: FloatArray
) -> list[tuple[Any, float]]:
    terms = zip(first.tolist(), second.tolist(), values.tolist(), strict=True)
    return [(Term(columns[one], columns[other]), value) for one, other, value in terms]


def _clipped(values: FloatArray) -> list[float]:
    return np.clip(values, -INFINITE_BOUND, INFINITE_BOUND).tolist()


def _optimize(model: Any, task: Task, columns: list[Any]) -> Answer:
    try:
        model.optimizeNogil()
    except MemoryError:
        return Answer(Status.MEMORY_LIMIT, [], -math.inf, 0)
    except Exception:  # PySCIPOpt has no class of its own for a failure of the LP solver.
        return Answer(Status.NUMERICAL_TROUBLE, [], -math.inf, 0)
    finally:
        task.raise_error()
    status = _STATUSES.get(model.getStatus(), Status.NUMERICAL_TROUBLE)
    points = [_values(model, solution, columns) for solution in model.getSols()[:KEPT_POINTS]]
    return Answer(status, points, _bound(model), model.getNTotalNodes(), work_done(model, task))


def _values(model: Any, solution: Any, columns: list[Any]) -> FloatArray:
    """Return a solution's values, or with None the LP's."""
    return np.array([model.getSolVal(solution, column) for column in columns], dtype=float)


def _bound(model: Any) -> float:
    bound = model.getDualbound()
    # With an offset or a scale, SCIP's infinity comes back slightly smaller than it is.
    return bound if abs(bound) < INFINITE_BOUND / 10 else math.copysign(math.inf, bound)


def _state(model: Any, work: float = 0.0) -> TreeState:
    waiting = model.getNLeaves() + model.getNChildren() + model.getNSiblings()
    return TreeState(max(model.getNTotalNodes() - 1, 0), waiting, _bound(model), work)


class _Watcher(pyscipopt.Eventhdlr):
    """Passes on points and progress. Python's signal handlers get their turn here, too."""

    def __init__(self, task: Task, columns: list[Any]) -> None:
        self._task, self._columns = task, columns

    def eventinit(self) -> None:
        for kind in (
            SCIP_EVENTTYPE.PRESOLVEROUND,
            SCIP_EVENTTYPE.LPEVENT,
            SCIP_EVENTTYPE.NODESOLVED,
            SCIP_EVENTTYPE.BESTSOLFOUND,
        ):
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        task, model = self._task, self.model
        stage = model.getStage()
        with task.keeping_errors():
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                task.on_point(_values(model, model.getBestSol(), self._columns))
            elif stage == pyscipopt.SCIP_STAGE.SOLVING:
                task.on_progress(_state(model))
        is_spent = task.work_limit < math.inf and work_done(model, task) > task.work_limit
        if (task.should_stop or is_spent) and stage != pyscipopt.SCIP_STAGE.INITSOLVE:
            model.interruptSolve()


class _Improver(pyscipopt.Heur):
    """Gives our heuristics their turns, and hands in what they find."""

    def __init__(self, task: Task, columns: list[Any]) -> None:
        self._task, self._columns = task, columns

    def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, Any]:
        task, model = self._task, self.model
        result = SCIP_RESULT.DIDNOTFIND

        def read_point() -> FloatArray | None:
            has_lp = not nodeinfeasible and heurtiming != SCIP_HEURTIMING.BEFORENODE
            is_solved = has_lp and model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL
            return _values(model, None, self._columns) if is_solved else None

        if task.improve is not None and not task.should_stop:
            with task.keeping_errors():
                point = task.improve(_state(model, work_done(model, task)), read_point)
                if point is not None and self._hand_in(point):
                    result = SCIP_RESULT.FOUNDSOL
        if task.should_stop:
            model.interruptSolve()
        return {"result": result}

    def _hand_in(self, point: FloatArray) -> bool:
        """Add a point in the original variables, since presolve may have ruled it out.

        SCIP is not asked to check it. We have done so, and its value is a valid cutoff even if
        SCIP's tolerances differ from ours.
        """
        model = self.model
        solution = _filled(model, model.createOrigSol(self), self._task, self._columns, point)
        return bool(model.addSol(solution))


class _Separator(pyscipopt.Sepa):
    def __init__(self, task: Task, columns: list[Any]) -> None:
        self._task, self._columns = task, columns

    def sepaexeclp(self) -> dict[str, Any]:
        task, model = self._task, self.model
        result = SCIP_RESULT.DIDNOTRUN
        if task.separate is not None and not task.should_stop:
            with task.keeping_errors():
                cuts = task.separate(_state(model), lambda: _values(model, None, self._columns))
                result = self._add(cuts)
        if task.should_stop:
            model.interruptSolve()
        return {"result": result}

    def _add(self, cuts: Rows) -> Any:
        model, matrix = self.model, cuts.matrix
        indices, values = matrix.indices.tolist(), matrix.data.tolist()
        variables = {k: model.getTransformedVar(self._columns[k]) for k in set(indices)}
        result = SCIP_RESULT.DIDNOTFIND
        for side, (begin, end) in zip(cuts.upper, itertools.pairwise(matrix.indptr), strict=True):
            row = model.createEmptyRowSepa(self, "qpcuts", lhs=None, rhs=side, local=False)
            model.cacheRowExtensions(row)
            for entry in range(begin, end):
                model.addVarToRow(row, variables[indices[entry]], values[entry])
            model.flushRowExtensions(row)
            infeasible = False
            if model.isCutEfficacious(row):
                infeasible, result = model.addCut(row), SCIP_RESULT.SEPARATED
                model.addPoolCut(row)
            model.releaseRow(row)
            if infeasible:
                return SCIP_RESULT.CUTOFF
        return result
