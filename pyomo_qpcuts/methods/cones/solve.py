"""The engine for models that are convex but for their integers, and cones for a host."""

import weakref

import numpy as np

from pyomo_qpcuts.methods.cones.root import solve_root
from pyomo_qpcuts.methods.cones.search import search_tangents
from pyomo_qpcuts.methods.hosts.huge_terms import is_huge
from pyomo_qpcuts.methods.reformulated import Reformulated
from pyomo_qpcuts.presolve.reduction import with_derived_bounds
from pyomo_qpcuts.problem.convexity import is_semidefinite
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm, Reading
from pyomo_qpcuts.relaxation.cone_form.host_form import for_host
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

MIN_VARIABLES = 15
"""With fewer integers and fewer factors, a host is done before our kernels have loaded."""
MAX_VARIABLES = 2000
"""The tree keeps a dense matrix with a row and a column for each variable of the extended form."""
MAX_TERMS = 200_000
"""Reading more products takes seconds."""
_SCIP_OPTIONS = {"separating/aggregation/freq": -1}
"""On dense rows this separator takes most of the root's time, and finds next to nothing."""
_DENSE_ROW = 30

_convex_forms: "weakref.WeakKeyDictionary[Problem, ExtendedForm | None]"
_convex_forms = weakref.WeakKeyDictionary()


def suits(problem: Problem) -> bool:
    """Return whether every quadratic is convex or a cone, and the size suits `solve`."""
    return (
        int(max(problem.integer.sum(), problem.is_factor.sum())) >= MIN_VARIABLES
        and _convex_form(problem) is not None
    )


def solve(problem: Problem, run: Run) -> Outcome | None:
    """Search on our own tree. Return None to hand over; points and the bound stay in the run."""
    form = _convex_form(problem)
    return None if form is None else search_tangents(problem, form, run)


def reformulate(problem: Problem, run: Run) -> Reformulated | None:
    """Return the problem with its hidden cones and perspectives written out, if it has any."""
    if not _may_have_cones(problem):
        return None
    if is_huge(problem, problem.reach):
        return None  # The new variables may lack bounds, and so could not be scaled for a host.
    with run.statistics.timed("reduction", "cones and perspectives") as tally:
        form = _extended(problem, Reading.GAINS)
        relaxed = None
        if form is not None and form.is_convex:
            relaxed = solve_root(problem, form, run)
        elif _may_be_convex(problem) and not suits(problem):
            # A host reads the other cones itself, but is slow to reach their bound.
            whole = _extended(problem, Reading.ALL_OR_NOTHING)
            if whole is not None:
                solve_root(problem, whole, run)
        if form is None or not form.gains:
            return None
        tally.successes += 1
        is_dense = any(len(cone.squares[0]) >= _DENSE_ROW for cone in form.cones)
        rewritten = for_host(form, relaxed)
    return Reformulated(rewritten, form.extend, _SCIP_OPTIONS if is_dense else {})


def _convex_form(problem: Problem) -> ExtendedForm | None:
    if problem not in _convex_forms:
        form = None
        if problem.size <= MAX_VARIABLES and _may_be_convex(problem):
            form = _extended(problem, Reading.ALL_OR_NOTHING)
        fits = form is not None and form.is_convex and len(form.lower) <= MAX_VARIABLES
        _convex_forms[problem] = form if fits else None
    return _convex_forms[problem]


def _may_be_convex(problem: Problem) -> bool:
    two_sided = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
    return (
        not (two_sided & ~problem.is_linear_row).any()
        and _may_have_cones(problem)
        and is_semidefinite(problem.quadratic)
    )


def _may_have_cones(problem: Problem) -> bool:
    # Products of binaries alone are the matter of the semidefinite and the lifted bounds.
    terms = len(problem.row_products) + problem.quadratic.nnz // 2
    return bool((problem.is_factor & ~problem.binary).any() and terms <= MAX_TERMS)


def _extended(problem: Problem, reading: Reading) -> ExtendedForm | None:
    bounded = derive_missing_bounds(problem, np.zeros(problem.size, bool))
    if bounded is None:
        return None
    return ExtendedForm(with_derived_bounds(problem, bounded.lower, bounded.upper), reading)
