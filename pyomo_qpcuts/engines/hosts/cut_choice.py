"""Which cuts are worth a trial before a host starts, and which results of a trial pay."""

import math

import numpy as np

from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.problem.density import MIN_FACTORS, MIN_PAIRS_PER_FACTOR
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.separator import CutFamily

MIN_FACTORS_UNDER_EQUATIONS = 10
MAX_PAIRS = 20_000
"""With more products the LPs of a cut loop take too long."""
DENSE_SHARE = 0.25
"""From this share of all products on, RLT lifts little, and odd cycles make a slow LP."""
MAX_SEMIDEFINITE_SIZE = 200
SEMIDEFINITE_PAIRS_PER_VARIABLE = 2.5
"""On a larger or sparser model a host is as quick as the semidefinite bound."""
LEAST_GAP_CLOSED = 0.4
"""Cuts that close less of the gap do not make up for the larger LP."""


def paying_families(problem: Problem, host: str) -> list[CutFamily]:
    """Return the families that `cuts="auto"` tries. The rules read structure alone."""
    if host == "gurobi" or not has_many_cycles(problem):
        return []  # Gurobi separates these families itself.
    dense = problem.pair_count >= DENSE_SHARE * problem.is_factor.sum() ** 2 / 2
    if dense and _has_equations(problem):
        return [Rlt()]
    binary = problem.binary[problem.is_factor].all()
    if problem.row_count == 0:
        return [OddCycles()] if binary or not dense else []
    return [OddCycles()] if binary and problem.is_linear_row.all() and not dense else []


def suits_semidefinite_trial(problem: Problem) -> bool:
    """Return whether the products are dense enough, and the model small and bounded."""
    # Continuous products under equations are hard for a host even on few variables.
    is_hard = _has_equations(problem) and not problem.integer.any()
    return bool(
        problem.is_factor.sum() >= (MIN_FACTORS_UNDER_EQUATIONS if is_hard else MIN_FACTORS)
        and SEMIDEFINITE_PAIRS_PER_VARIABLE * problem.size <= problem.pair_count
        and problem.size <= MAX_SEMIDEFINITE_SIZE
        and np.isfinite(problem.upper - problem.lower).all()
    )


def gain_pays(plain_bound: float, bound: float, best_value: float) -> bool:
    """Return whether cuts that raise the bound so far are worth handing to a host."""
    goal = best_value if math.isfinite(best_value) else bound + 0.1 * abs(bound)
    return not bound - plain_bound < LEAST_GAP_CLOSED * (goal - plain_bound)


def has_many_cycles(problem: Problem) -> bool:
    """Return whether the products, all of bounded variables, form many cycles."""
    factors = problem.is_factor
    return bool(
        factors.sum() >= MIN_FACTORS
        and MIN_PAIRS_PER_FACTOR * factors.sum() <= problem.pair_count <= MAX_PAIRS
        and np.isfinite(problem.upper - problem.lower)[factors].all()
    )


def _has_equations(problem: Problem) -> bool:
    return bool((problem.is_linear_row & (problem.row_lower == problem.row_upper)).any())
