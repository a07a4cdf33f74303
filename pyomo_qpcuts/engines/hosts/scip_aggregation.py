"""Keeping SCIP's presolve from replacing variables where that loses optima.

If a binary decides the value of a continuous variable in a quadratic row, probing writes it as
a + b·binary, about 1e-9 off. What is left of the row, such as 1e-9·binary = 0, is then taken
exactly and cuts off the optimum. And a factor that stands for x − 50000 would be multiplied out
again.
"""

from typing import Any

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.problem.offsets import FAR
from pyomo_qpcuts.problem.problem import Problem

_MAX_ROUNDS = 200
"""SCIP tries without end to replace a protected variable once it finds that it is whole."""


def protect_variables(model: Any, problem: Problem, columns: list[Any]) -> None:
    """Forbid the aggregation of the variables that are at risk."""
    at_risk = _decided_by_binaries(problem) | _far_aliases(problem)
    for variable in np.flatnonzero(at_risk):
        model.markDoNotAggrVar(columns[variable])
    if at_risk.any() and model.getParam("presolving/maxrounds") < 0:
        model.setParam("presolving/maxrounds", _MAX_ROUNDS)


def _far_aliases(problem: Problem) -> BoolArray:
    """Return the factors that an equation ties to one other variable, far away."""
    terms = problem.terms
    is_alias = problem.is_linear_row & (problem.row_lower == problem.row_upper)
    is_alias &= np.diff(problem.matrix.indptr) == 2
    is_far = is_alias[terms.row] & (np.abs(problem.row_upper[terms.row] / terms.value) > FAR)
    return problem.is_factor & (np.bincount(terms.first[is_far], minlength=problem.size) > 0)


def _decided_by_binaries(problem: Problem) -> BoolArray:
    terms = problem.terms
    is_curved, is_continuous = ~problem.is_linear_row[terms.row], ~terms.only_of(problem.integer)
    at_risk = np.isin(np.arange(problem.size), [terms.first[is_curved], terms.second[is_curved]])
    # A linear equation with integers for the rest gives the value exactly.
    defines = (problem.row_lower == problem.row_upper) & (problem.row_sums(is_continuous) == 1)
    at_risk[terms.first[defines[terms.row] & ~is_curved]] = False
    return at_risk & ~problem.integer & problem.integer.any()
