"""Which method suits a problem. The rules read structure alone."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE
from pyomo_qpcuts.methods.branch_and_price import has_useful_blocks
from pyomo_qpcuts.methods.conic.search import MAX_VARIABLES
from pyomo_qpcuts.methods.hosts.cut_choice import MIN_FACTORS, has_many_cycles
from pyomo_qpcuts.methods.knapsack.solve import suits_knapsack
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp

MAX_CONIC_VARIABLES = 400
MIN_PRODUCTS_PER_VARIABLE = 2.5
"""Sparser models gain too little from a dense eigendecomposition."""
MAX_PLAIN_BLOCK = 30
"""Under linear rows alone, larger blocks take longer to price than the conic bound takes."""


class Choice(NamedTuple):
    """A method's name, and why it was chosen."""

    method: str
    reason: str
    root_only: bool = False
    """Whether the conic search takes over if the cuts at the root leave a gap."""


def choose_by_structure(problem: Problem) -> Choice | None:
    """Return the method made for the problem's class, if there is one."""
    if is_standard_qp(problem):
        return Choice("standard_qp", "a quadratic objective over one simplex")
    if suits_knapsack(problem):
        return Choice("knapsack", "binary variables under one knapsack row")
    conic_is_strong = problem.size <= MAX_CONIC_VARIABLES and problem.is_linear_row.all()
    if has_useful_blocks(problem, MAX_PLAIN_BLOCK if conic_is_strong else SEARCHABLE_SIZE):
        return Choice("branch_and_price", "binary products in small dense blocks")
    return None


def choose_general(problem: Problem) -> Choice:
    """Choose between the conic search and a host, for a problem whose bounds have been derived."""
    if reason := conic_obstacle(problem):
        return Choice("cuts", reason)
    if problem.is_factor.sum() < MIN_FACTORS:
        return Choice("cuts", "few variables occur in products")
    if problem.size > MAX_CONIC_VARIABLES:
        return Choice("cuts", "too many variables for a dense eigendecomposition")
    if problem.pair_count < MIN_PRODUCTS_PER_VARIABLE * problem.size:
        cyclic = problem.is_linear_row.all() and has_many_cycles(problem)
        binary = problem.binary[problem.is_factor].all()
        root_only = cyclic and (binary or problem.row_count == 0)
        return Choice("cuts", "the products are sparse", bool(root_only))
    return Choice("conic", "dense products over bounded variables")


def conic_obstacle(problem: Problem) -> str | None:
    """Return why the conic search cannot take a problem, if it cannot."""
    unbounded = np.flatnonzero(np.isinf(problem.lower) | np.isinf(problem.upper))
    if len(unbounded):
        return f"variable '{problem.variable_names[unbounded[0]]}' lacks a finite bound"
    if problem.size > MAX_VARIABLES:
        return f"the conic bound takes at most {MAX_VARIABLES} variables"
    return None
