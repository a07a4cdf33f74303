"""Which cut families pay inside a host. The rules read structure alone."""

import numpy as np

from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.separator import CutFamily

MIN_FACTORS = 15
"""With fewer variables in products, a host is done before our kernels have loaded."""
MIN_PAIRS_PER_FACTOR = 1.5
"""A sparser graph of products has too few cycles."""
MAX_PAIRS = 20_000
"""With more products the LPs of a cut loop take too long."""
DENSE_SHARE = 0.25
"""From this share of all products on, RLT lifts little, and odd cycles make a slow LP."""


def paying_families(problem: Problem, host: str) -> list[CutFamily]:
    """Return the families for `cuts="auto"`."""
    if host == "gurobi" or not has_many_cycles(problem):
        return []  # Gurobi separates these families itself.
    equations = problem.is_linear_row & (problem.row_lower == problem.row_upper)
    dense = problem.pair_count >= DENSE_SHARE * problem.is_factor.sum() ** 2 / 2
    if dense and equations.any():
        return [Rlt()]
    binary = problem.binary[problem.is_factor].all()
    if problem.row_count == 0:
        return [OddCycles()] if binary or not dense else []
    return [OddCycles()] if binary and problem.is_linear_row.all() and not dense else []


def has_many_cycles(problem: Problem) -> bool:
    """Return whether the products, all of bounded variables, form many cycles."""
    factors = problem.is_factor
    return bool(
        factors.sum() >= MIN_FACTORS
        and MIN_PAIRS_PER_FACTOR * factors.sum() <= problem.pair_count <= MAX_PAIRS
        and np.isfinite(problem.upper - problem.lower)[factors].all()
    )
