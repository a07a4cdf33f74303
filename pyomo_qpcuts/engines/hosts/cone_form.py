"""A problem with its hidden cones and perspectives written out, in a form that a host reads."""

import numpy as np

from pyomo_qpcuts.engines.hosts.huge_terms import is_huge
from pyomo_qpcuts.engines.hosts.reformulated import Reformulated
from pyomo_qpcuts.heuristics.mixed.conic_rounding import prove_and_round_form
from pyomo_qpcuts.presolve.reduction import with_derived_bounds
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import (
    ExtendedForm,
    Reading,
    cone_form_of,
    may_have_cones,
)
from pyomo_qpcuts.relaxation.cone_form.host_form import for_host
from pyomo_qpcuts.relaxation.cone_form.interior import MIN_CONES, solve_relaxation
from pyomo_qpcuts.search.run import Run

TANGENT_SHARE = 0.3
"""The most of the remaining time for the relaxation that places the first tangents."""
_SCIP_OPTIONS = {"separating/aggregation/freq": -1}
"""On dense rows this separator takes most of the root's time, and finds next to nothing."""
_DENSE_ROW = 30


def with_cones(problem: Problem, run: Run) -> Reformulated | None:
    """Return the problem with its hidden cones and perspectives written out, if it has any."""
    # On huge data the new variables may lack bounds, and so could not be scaled for a host.
    if not may_have_cones(problem) or is_huge(problem, problem.reach):
        return None
    with run.statistics.timed("reduction", "cones and perspectives") as tally:
        whole = cone_form_of(problem, run.deadline) if run.bound == -np.inf else None
        if whole is not None and whole.is_convex and len(whole.cones) >= MIN_CONES:
            prove_and_round_form(problem, whole, run)
        bounded = derive_missing_bounds(problem, np.zeros(problem.size, bool))
        if bounded is None:
            return None
        bounded = with_derived_bounds(problem, bounded.lower, bounded.upper)
        form, relaxed = ExtendedForm(bounded, Reading.GAINS, run.deadline), None
        if not form.gains:
            return None
        if form.is_convex and len(form.cones) >= MIN_CONES:
            deadline = run.deadline.within(TANGENT_SHARE * run.deadline.remaining)
            relaxed = solve_relaxation(form.without_cones(), form.cones, deadline)
        tally.successes += 1
        is_dense = any(len(cone.squares[0]) >= _DENSE_ROW for cone in form.cones)
        rewritten = for_host(form, relaxed)
    return Reformulated(rewritten, form.extend, _SCIP_OPTIONS if is_dense else {})
