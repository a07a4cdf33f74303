"""Which method suits a problem. The rules read structure alone."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.methods.branch_and_price import has_useful_blocks
from pyomo_qpcuts.methods.conic.search import MAX_VARIABLES
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.quadratic_knapsack import is_quadratic_knapsack
from pyomo_qpcuts.problem.standard_qp import is_standard_qp

MIN_CONIC_FACTORS = 15
"""With fewer variables in products, a host is done before our kernels have loaded."""
MAX_CONIC_VARIABLES = 400
MIN_PRODUCTS_PER_VARIABLE = 4.0
"""Sparser models gain too little from a dense eigendecomposition."""


class Choice(NamedTuple):
    """A method's name, and why it was chosen."""

    method: str
    reason: str


def choose_by_structure(problem: Problem) -> Choice | None:
    """Return the method made for the problem's class, if there is one."""
    if is_standard_qp(problem):
        return Choice("standard_qp", "a quadratic objective over one simplex")
    if is_quadratic_knapsack(problem):
        return Choice("knapsack", "binary variables under one knapsack row")
    if has_useful_blocks(problem):
        return Choice("branch_and_price", "binary products in small dense blocks")
    return None


def choose_general(problem: Problem) -> Choice:
    """Choose between the conic search and a host, for a problem whose bounds have been derived."""
    first, second = problem.products
    if reason := conic_obstacle(problem):
        return Choice("cuts", reason)
    if problem.is_factor.sum() < MIN_CONIC_FACTORS:
        return Choice("cuts", "few variables occur in products")
    if problem.size > MAX_CONIC_VARIABLES:
        return Choice("cuts", "too many variables for a dense eigendecomposition")
    if (first != second).sum() < MIN_PRODUCTS_PER_VARIABLE * problem.size:
        return Choice("cuts", "the products are sparse")
    return Choice("conic", "dense products over bounded variables")


def conic_obstacle(problem: Problem) -> str | None:
    """Return why the conic search cannot take a problem, if it cannot."""
    unbounded = np.flatnonzero(np.isinf(problem.lower) | np.isinf(problem.upper))
    if len(unbounded):
        return f"variable '{problem.variable_names[unbounded[0]]}' lacks a finite bound"
    if problem.size > MAX_VARIABLES:
        return f"the conic bound takes at most {MAX_VARIABLES} variables"
    return None
