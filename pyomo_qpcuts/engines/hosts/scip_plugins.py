"""The callbacks through which SCIP reports to us, and takes our cuts and points."""

import itertools
import math
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_HEURTIMING,
    SCIP_LPSOLSTAT,
    SCIP_RESULT,
)

from pyomo_qpcuts.engines.hosts.interface import (
    Task,
    TreeState,
)
from pyomo_qpcuts.engines.hosts.scip_work import work_done
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.relaxation.rows import Rows

_NOTICEABLE = 0.01
_TURNS_PER_DOUBLING = 50
_TURNS = (
    SCIP_HEURTIMING.BEFORENODE
    | SCIP_HEURTIMING.DURINGLPLOOP
    | SCIP_HEURTIMING.AFTERLPNODE
    | SCIP_HEURTIMING.AFTERPSEUDONODE
)


def include_plugins(model: Any, task: Task, columns: list[Any]) -> None:
    """Add the callbacks that the task asks for."""
    model.includeEventhdlr(_Watcher(task, columns), "qpcuts", "progress and interrupts")
    if task.improve is not None:
        model.includeHeur(_Improver(task, columns), "qpcuts", "ours", "Q", timingmask=_TURNS)
    if task.separate is not None:
        model.includeSepa(_Separator(task, columns), "qpcuts", "our cuts", 1000, freq=1)


def filled(model: Any, solution: Any, task: Task, columns: list[Any], point: FloatArray) -> Any:
    """Write a point into a solution, with the variable for the objective that the model has."""
    for column, value in zip(columns, point.tolist(), strict=True):
        model.setSolVal(solution, column, value)
    if task.problem.quadratic.nnz:
        model.setSolVal(solution, model.data, point @ task.problem.quadratic @ point)
    return solution


def values_of(model: Any, solution: Any, columns: list[Any]) -> FloatArray:
    """Return a solution's values, or with None the LP's."""
    return np.array([model.getSolVal(solution, column) for column in columns], dtype=float)


def dual_bound(model: Any) -> float:
    """Return the bound of the search so far."""
    bound = model.getDualbound()
    # With an offset or a scale, SCIP's infinity comes back slightly smaller than it is.
    return bound if abs(bound) < INFINITE_BOUND / 10 else math.copysign(math.inf, bound)


def _state(model: Any, work: float = 0.0) -> TreeState:
    waiting = model.getNLeaves() + model.getNChildren() + model.getNSiblings()
    return TreeState(max(model.getNTotalNodes() - 1, 0), waiting, dual_bound(model), work)


def _pass_on_deadline(model: Any, task: Task) -> None:
    """Stop SCIP if it is time, and give it back the seconds that a callback spent compiling."""
    if task.should_stop:
        model.interruptSolve()
    elif task.deadline.compiling > _NOTICEABLE:
        seconds = model.getSolvingTime() + task.deadline.remaining
        model.setParam("limits/time", min(seconds, INFINITE_BOUND))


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
                task.on_point(values_of(model, model.getBestSol(), self._columns))
            elif stage == pyscipopt.SCIP_STAGE.SOLVING:
                task.on_progress(_state(model))
        is_spent = task.work_limit < math.inf and work_done(model, task) > task.work_limit
        if (task.should_stop or is_spent) and stage != pyscipopt.SCIP_STAGE.INITSOLVE:
            model.interruptSolve()


class _Improver(pyscipopt.Heur):
    """Gives our heuristics their turns, and hands in what they find."""

    def __init__(self, task: Task, columns: list[Any]) -> None:
        self._task, self._columns = task, columns
        self._calls = self._next_turn = 0

    def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, Any]:
        task, model = self._task, self.model
        result = SCIP_RESULT.DIDNOTFIND
        self._calls += 1
        if self._calls < self._next_turn:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        # Asking at each of thousands of cheap nodes would cost a fifth of SCIP's own time.
        self._next_turn = self._calls + self._calls // _TURNS_PER_DOUBLING

        def read_point() -> FloatArray | None:
            has_lp = not nodeinfeasible and heurtiming != SCIP_HEURTIMING.BEFORENODE
            is_solved = has_lp and model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL
            return values_of(model, None, self._columns) if is_solved else None

        if task.improve is not None and not task.should_stop:
            with task.keeping_errors():
                point = task.improve(_state(model, work_done(model, task)), read_point)
                if point is not None and self._hand_in(point):
                    result = SCIP_RESULT.FOUNDSOL
        _pass_on_deadline(model, task)
        return {"result": result}

    def _hand_in(self, point: FloatArray) -> bool:
        """Add a point in the original variables, since presolve may have ruled it out.

        SCIP is not asked to check it. We have done so, and its value is a valid cutoff even if
        SCIP's tolerances differ from ours.
        """
        model = self.model
        solution = filled(model, model.createOrigSol(self), self._task, self._columns, point)
        return bool(model.addSol(solution))


class _Separator(pyscipopt.Sepa):
    def __init__(self, task: Task, columns: list[Any]) -> None:
        self._task, self._columns = task, columns

    def sepaexeclp(self) -> dict[str, Any]:
        task, model = self._task, self.model
        result = SCIP_RESULT.DIDNOTRUN
        if task.separate is not None and not task.should_stop:
            with task.keeping_errors():
                cuts = task.separate(_state(model), lambda: values_of(model, None, self._columns))
                result = self._add(cuts)
        _pass_on_deadline(model, task)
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
