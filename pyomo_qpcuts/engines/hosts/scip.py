"""SCIP as a host, through PySCIPOpt."""

import contextlib
import itertools
import math
import threading
import traceback
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import (
    SCIP_PARAMEMPHASIS,
    SCIP_PARAMSETTING,
)
from pyscipopt.scip import Expr, ExprCons, Term

from pyomo_qpcuts.engines.hosts.interface import (
    KEPT_POINTS,
    SEED_RANGE,
    Answer,
    Care,
    Task,
)
from pyomo_qpcuts.engines.hosts.scip_aggregation import protect_variables
from pyomo_qpcuts.engines.hosts.scip_plugins import dual_bound, filled, include_plugins, values_of
from pyomo_qpcuts.engines.hosts.scip_work import configure_brief, work_done
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.functions import NEAR_ZERO, Link, NegativeEntropy
from pyomo_qpcuts.search.outcome import Status

IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")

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
_LONG_ROW = 1000
_LARGE_COEFFICIENT = 1e5
_BESIDE_OUR_HEURISTICS = {
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/subnlp/nodesoffset": 300,
    "heuristics/subnlp/nodesfactor": 0.05,
    "separating/aggregation/maxroundsroot": 5,
    "constraints/components/nodelimit": 100,
}
"""Each of these steps can take seconds by default, in which our heuristics get no turn."""

_LEAST_PRESOLVE = {
    "presolving/maxrounds": -1,
    "constraints/nonlinear/maxprerounds": -1,
    "constraints/nonlinear/upgrade/linear": False,
}
"""If its quadratic rows get no presolve at all, SCIP can crash or hang."""
_ROUNDS_AFTER_OUR_ROOT = 5
"""SCIP's cuts would spend seconds on their way up to a bound that we have."""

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
        protect_variables(model, task.problem, columns)
        if task.deadline.expired:
            return Answer(Status.TIME_LIMIT, [], -math.inf, 0)
        include_plugins(model, task, columns)
        if abs(task.cutoff) < INFINITE_BOUND:
            model.setObjlimit(task.cutoff)
        model.setParam("limits/time", min(task.deadline.remaining, INFINITE_BOUND))
        return _optimize(model, task, columns)
    except BaseException as error:
        # A debugger that showed one of SCIP's variables after they are freed would crash.
        traceback.clear_frames(error.__traceback__)
        columns = []
        raise
    finally:
        # Plugins and model refer to each other, so the tree would wait for the garbage collector.
        model.freeProb()


def _configure(model: Any, task: Task) -> None:
    limits, problem = task.limits, task.problem
    if task.work_limit < math.inf:
        configure_brief(model, problem)
    if task.improve is not None and problem.is_factor.any():
        model.setParams(_BESIDE_OUR_HEURISTICS)
    if task.has_root_bound and task.separate is None:
        model.setParam("separating/maxroundsroot", _ROUNDS_AFTER_OUR_ROOT)
    if task.care is Care.UTMOST:
        model.setEmphasis(SCIP_PARAMEMPHASIS.NUMERICS)
    if (problem.is_factor & problem.integer & ~problem.binary).any():
        # With these two steps SCIP 10 loses optima of products of general integers. Forbidding
        # all aggregation makes it loop instead.
        model.setParam("presolving/inttobinary/maxrounds", 0)
        model.setParam("constraints/nonlinear/upgrade/linear", False)
        if (~problem.is_linear_row & (problem.row_lower == problem.row_upper)).any():
            # Its rounding cuts can be false where an equation names such a product.
            model.setParam("separating/cmir/freq", -1)
    elif task.care is Care.UTMOST:
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setParams(_LEAST_PRESOLVE)
    if task.links:
        # With the bounds that SCIP 10 derives from its OBBT's multipliers, it loses optima.
        model.setParam("propagating/obbt/creategenvbounds", False)
    if not hasattr(_this_thread, "number"):
        _this_thread.number = next(_thread_numbers)
    nodes = -1 if limits.node_limit is None else min(limits.node_limit, _LARGEST_NODE_LIMIT)
    largest = np.abs(problem.matrix.data).max(initial=0.0)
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
            # This step counts through a row's values one by one, and looks at no clock either.
            "constraints/linear/rangedrowpropagation": bool(largest < _LARGE_COEFFICIENT),
            # SCIP 10 draws false implications from a quadratic row that its presolve makes linear.
            "constraints/linear/extractcliques": bool(problem.is_linear_row.all())
            and not task.links,
            # Ipopt's points miss by 1e-9, which beside a large penalty is worth a whole gap.
            "nlp/disable": _this_thread.number >= _THREADS_WITH_NLP
            or (task.care is Care.UTMOST and task.start is not None),
        }
    )
    with contextlib.suppress(LookupError):  # SCIP may be built without Ipopt.
        model.setParam("nlpi/ipopt/optfile", str(IPOPT_OPTIONS))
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
        _add_row(model, terms, low, high)

    for link in task.links:
        _add_link(model, link, columns[link.result], columns[link.argument])

    if problem.quadratic.nnz:
        # SCIP's objective is linear, so a further variable bounds the quadratic part from above.
        model.data = level = model.addVar(lb=None, obj=1.0)
        pairs = sp.triu(problem.quadratic, format="coo")
        weights = np.where(pairs.row == pairs.col, 1.0, 2.0) * pairs.data
        terms = [*_product_terms(columns, pairs.row, pairs.col, weights), (Term(level), -1.0)]
        _add_row(model, terms, None, 0.0)
    if task.start is not None:
        model.addSol(filled(model, model.createSol(), task, columns, task.start))
    return columns


class _LongQuadratic(Expr):
    """PySCIPOpt copies a quadratic row for each term that it adds, but builds a cubic at once."""

    def degree(self) -> int:
        return 3


class _LongRow(ExprCons):
    """Keeps its expression's class. PySCIPOpt would copy it, to move a constant that it lacks."""

    def normalize(self) -> None:
        pass


def _add_row(model: Any, terms: list[tuple[Any, float]], low: float | None, high: float) -> None:
    row = ExprCons(Expr(dict(terms)), low, high)
    if len(terms) > _LONG_ROW and row.expr.degree() == 2:
        row = _LongRow(_LongQuadratic(row.expr.terms), low, high)
    model.addCons(row)


def _add_link(model: Any, link: Link, result: Any, argument: Any) -> None:
    lower, upper = _clipped(np.array([link.lower, link.upper]))
    if (
        isinstance(link.function, NegativeEntropy)
        and upper == 0
        and argument.getLbOriginal() < 1e-6
    ):
        # SCIP 10 crashes on its secant of x·log(x) from zero. This is at most 1e-9 larger.
        model.addCons(result <= argument * pyscipopt.log(argument + NEAR_ZERO))
        upper = INFINITE_BOUND
    if lower == 0 or upper == 0:
        model.addCons(
            ExprCons(result - link.function.expression(argument, pyscipopt), lower, upper)
        )


def _product_terms(
    columns: list[Any], first: np.ndarray, second: np.ndarray, values: FloatArray
) -> list[tuple[Any, float]]:
    terms = zip(first.tolist(), second.tolist(), values.tolist(), strict=True)
    # Only a product of the variables makes such a term in every version of PySCIPOpt.
    return [(*(columns[one] * columns[other]).terms, value) for one, other, value in terms]


def _clipped(values: FloatArray) -> list[float]:
    return np.clip(values, -INFINITE_BOUND, INFINITE_BOUND).tolist()


def _optimize(model: Any, task: Task, columns: list[Any]) -> Answer:
    with task.running():
        try:
            model.optimizeNogil()
        except MemoryError:
            return Answer(Status.MEMORY_LIMIT, [], -math.inf, 0)
        except Exception:  # PySCIPOpt has no class of its own for a failure of the LP solver.
            return Answer(Status.NUMERICAL_TROUBLE, [], -math.inf, 0)
    status = _STATUSES.get(model.getStatus(), Status.NUMERICAL_TROUBLE)
    points = [values_of(model, solution, columns) for solution in model.getSols()[:KEPT_POINTS]]
    bound = dual_bound(model)
    if status is Status.INFEASIBLE and abs(task.cutoff) < INFINITE_BOUND:
        status, bound = Status.OPTIMAL, task.cutoff
    return Answer(status, points, bound, model.getNTotalNodes(), work_done(model, task))
