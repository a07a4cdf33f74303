"""A variable that only carries the value of one row into the objective is replaced by that row.

The row is an equation, or an epigraph: an inequality that the objective presses the variable
against. Then it holds with equality at some optimum, unless a bound stops the variable first.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.presolve.elimination import Pivots, row_counts
from pyomo_qpcuts.presolve.reduction import Reduced
from pyomo_qpcuts.presolve.scaling import SMALL
from pyomo_qpcuts.problem.convexity import is_semidefinite
from pyomo_qpcuts.problem.problem import Problem

MAX_SQUARE_TESTS = 20
PENALTY = 1e4
"""A cost that is this many times the others is a penalty."""


def substitute_objective_variables(problem: Problem) -> Reduced | None:
    """Substitute where no quadratic row remains, or where the variable is the whole objective."""
    terms = problem.terms
    carriers = (row_counts(problem) == 1) & ~problem.is_factor & (problem.linear != 0)
    candidate = carriers[terms.first] & ~problem.binary[terms.first]
    if not candidate.any():
        return None
    sinks = problem.linear[terms.first] > 0
    sides = np.where(
        sinks == (terms.value > 0), problem.row_lower[terms.row], problem.row_upper[terms.row]
    )
    pivots = Pivots(problem, sides)
    candidate &= pivots.usable
    is_quadratic = ~problem.is_linear_row[terms.row]
    stop = np.where(sinks, pivots.lower, pivots.upper)
    for term in np.flatnonzero(candidate & is_quadratic & np.isfinite(stop))[:MAX_SQUARE_TESTS]:
        if _never_passes(problem, term, sides[term], stop[term]):
            pivots.lower[term], pivots.upper[term] = (
                (-np.inf, pivots.upper[term]) if sinks[term] else (pivots.lower[term], np.inf)
            )
    is_equation = (problem.row_lower == problem.row_upper)[terms.row]
    candidate &= is_equation | np.isinf(np.where(sinks, pivots.lower, pivots.upper))
    if np.count_nonzero(problem.linear) > 1 or problem.quadratic.nnz:
        candidate &= pivots.is_free | ~is_quadratic
    # A penalised slack would carry its weight into the objective, on terms that then cancel.
    rest = np.abs(np.append(problem.linear[~carriers], problem.quadratic.data)).max(initial=0.0)
    if rest > 0:
        candidate &= np.isinf(stop) | (np.abs(problem.linear[terms.first]) < PENALTY * rest)
    chosen = np.flatnonzero(candidate)
    return pivots.eliminate(chosen[np.argsort(~pivots.is_free[chosen], kind="stable")])


def substitute_faint_objective(problem: Problem) -> Reduced | None:
    """Substitute a variable that is the whole objective, if its row's other terms are all small.

    The row's tolerance would then be worth more than the gap, and scaling cannot tell.
    """
    if np.count_nonzero(problem.linear) != 1 or problem.quadratic.nnz:
        return None
    terms = problem.terms
    is_own, size = problem.linear[terms.first] != 0, np.abs(terms.value)
    others = size[np.isin(terms.row, terms.row[is_own]) & ~is_own]
    is_faint = others.max(initial=0.0) < SMALL * size[is_own].max(initial=0.0)
    return substitute_objective_variables(problem) if is_faint else None


def _never_passes(problem: Problem, term: int, side: float, stop: float) -> bool:
    """Return whether the definition less the bound is a sum of squares, as in `variance >= 0`."""
    terms = problem.terms
    rest = np.flatnonzero(terms.row == terms.row[term])
    rest = rest[rest != term]
    sign, pivot = np.sign(problem.linear[terms.first[term]]), terms.value[term]
    values = sign * np.append(-terms.value[rest] / pivot, side / pivot - stop)
    places = np.append(terms.first[rest], -1) + 1, np.append(terms.second[rest], -1) + 1
    form = sp.csr_array((values, places), shape=(problem.size + 1,) * 2)
    return is_semidefinite(form + form.T)
