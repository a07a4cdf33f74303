"""Random small problems with their optimum, and the same problems in disguise.

The oracles see a problem with small whole coefficients, where they can be trusted. The code under
test sees it permuted, shifted, rescaled and negated, which changes the answer in a known way.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.problem.problem import Problem, RowProducts
from tests.oracles import best_point, gurobi_optimum, scip_point

FAMILIES = ("box", "linear rows", "quadratic rows", "integer", "binary", "knapsack", "simplex")


@dataclass(frozen=True)
class Case:
    problem: Problem
    optimum: float
    """Of the minimised objective; infinite if there is no feasible point."""
    point: np.ndarray | None
    tolerance: float
    """How far the oracles' own error and the disguise's rounding can have moved the optimum."""
    exact_point: bool
    """False if the point is a solver's, and so keeps the rows only within a tolerance."""
    scale: float = 1.0
    """The factor on the objective, which also applies to an absolute gap."""
    kind: str = "small"


def small_case(seed):
    """Return a disguised case, or None if the oracles disagree or give no answer."""
    random = np.random.default_rng(seed)
    case = solved(plain_problem(random, FAMILIES[seed % len(FAMILIES)]))
    if case is None:
        return None
    if case.point is not None and random.random() < 0.2:
        level = dataclasses.replace(case.problem, constant=case.problem.constant - case.optimum)
        case = dataclasses.replace(case, problem=level, optimum=0.0)
    return _disguised(case, random) if random.random() < 0.7 else case


def plain_problem(random, family):
    discrete = family in ("binary", "knapsack")
    size = int(random.integers(1, 9 if discrete else 6 if family == "simplex" else 5))
    lower, width = random.integers(-3, 3, size), random.integers(1, 5, size)
    if discrete or family == "simplex":
        lower, width = np.zeros(size), np.ones(size)
    integer = random.random(size) < {"integer": 1, "simplex": 0}.get(family, 1 if discrete else 0.3)
    if family != "simplex":
        width = width * (random.random(size) > 0.08)
    inside = lower + np.where(integer, np.round(width * random.random(size)), width / 2)

    def form(density):
        return np.triu(
            random.integers(-9, 10, (size, size)) * (random.random((size, size)) < density)
        )

    count = 0 if family == "box" else int(random.integers(1, 4))
    matrix = random.integers(-4, 5, (count, size)) * (random.random((count, size)) < 0.8)
    curved = family in ("quadratic rows", "integer", "binary")
    forms = np.array([form(0.4 * curved * random.integers(2)) for _ in range(count)])
    forms = forms.reshape(count, size, size)
    body = matrix @ inside + forms @ inside @ inside
    # The rows are one-sided, ranged, equations or redundant; a negative slack may leave no point.
    slack = random.choice([-2, 0, 0, 1, 3, 1000, np.inf], (2, count), p=_SLACK_ODDS)
    slack[1] = np.where(np.isinf(slack).all(axis=0), 1, np.maximum(slack[1], -slack[0]))
    row_lower, row_upper = body - slack[0], body + slack[1]
    quadratic = form(random.choice([0.3, 1.0]))
    if family == "knapsack":
        matrix = random.integers(1, 20, (1, size)) * random.choice([1, -1], size, p=[0.85, 0.15])
        row_lower, row_upper = -np.inf, np.floor(random.uniform(-0.1, 1) * np.abs(matrix).sum())
        quadratic = -np.abs(quadratic) if random.random() < 0.6 else quadratic
    if family == "simplex":
        matrix, row_lower, row_upper = np.ones((1, size)), random.choice([1, -np.inf]), 1
    if family in ("knapsack", "simplex"):
        forms = np.zeros((1, size, size))
    return Problem.of(
        lower,
        lower + width,
        integer=integer,
        quadratic=quadratic,
        linear=random.integers(-9, 10, size),
        constant=random.integers(-9, 10),
        matrix=matrix,
        row_products=RowProducts.of(*np.nonzero(forms), forms[forms != 0]),
        row_lower=row_lower,
        row_upper=row_upper,
    )


_SLACK_ODDS = [0.08, 0.1, 0.1, 0.17, 0.15, 0.05, 0.35]


def solved(problem):
    if problem.integer.all() or len(problem.row_products) == 0:
        return Case(problem, *best_point(problem), tolerance=1e-8, exact_point=True)
    return solved_by_solvers(problem)


def solved_by_solvers(problem):
    (optimum, point), second = scip_point(problem, 10), gurobi_optimum(problem, 10)
    if None in (optimum, second) or not math.isclose(optimum, second, abs_tol=1e-5):
        return None
    # At a tangency a violation of 1e-8 buys its square root in the objective.
    return Case(problem, optimum, point, tolerance=2e-3, exact_point=False)


def _disguised(case, random):
    """Substitute x = (y − shift) / stretch, reorder, and scale the rows and the objective."""
    problem, size = case.problem, case.problem.size
    spread = random.choice([0, 1, 3])
    stretch = random.choice([1, -1], size) * 10.0 ** random.uniform(-spread, spread, size)
    stretch = np.where(problem.integer, np.sign(stretch), stretch)
    shift = stretch * random.integers(-20, 21, size) * (random.random() < 0.5)
    shift = np.where(problem.binary, stretch < 0, shift)
    # In homogeneous coordinates (1, x) = change·(1, y), and each function is a quadratic form.
    order = random.permutation(size)
    change = np.diag(np.r_[1.0, 1 / stretch])
    change[1:, 0] = -shift / stretch
    change = change[:, np.r_[0, 1 + order]]

    forms = np.zeros((1 + problem.row_count, size + 1, size + 1))
    forms[0, 0], forms[0, 1:, 1:] = (
        np.r_[problem.constant, problem.linear],
        problem.quadratic.toarray(),
    )
    forms[1:, 0, 1:] = problem.matrix.toarray()
    terms = problem.row_products
    forms[1 + terms.row, 1 + terms.first, 1 + terms.second] = terms.value
    reach = random.choice([0, 2, 6])
    factors = random.choice([1, -1], len(forms)) * 10.0 ** random.uniform(-reach, reach, len(forms))
    forms = factors[:, None, None] * (change.T @ forms @ change)
    linear = forms[:, 0, 1:] + forms[:, 1:, 0]
    # What cancels but for rounding is zero, as it would be in a model written by hand.
    linear[np.abs(linear * stretch[order]) < 1e-11 * np.abs(factors[:, None])] = 0.0
    sides = np.sort(factors[1:] * [problem.row_lower, problem.row_upper], axis=0) - forms[1:, 0, 0]
    lower, upper = np.sort(shift + stretch * [problem.lower, problem.upper], axis=0)[:, order]
    squares = forms[1:, 1:, 1:]
    disguised = Problem.of(
        lower,
        upper,
        integer=problem.integer[order],
        quadratic=forms[0, 1:, 1:],
        linear=linear[0],
        constant=forms[0, 0, 0],
        matrix=linear[1:],
        row_products=RowProducts.of(*np.nonzero(squares), squares[squares != 0]),
        row_lower=sides[0],
        row_upper=sides[1],
        maximize=factors[0] < 0,
    )
    scale = abs(factors[0])
    point = None if case.point is None else (shift + stretch * case.point)[order]
    return Case(
        disguised, scale * case.optimum, point, scale * case.tolerance, case.exact_point, scale
    )
