import itertools
import math

import numpy as np
import pytest

from pyomo_qpcuts.engines.hosts.solve import HOSTS, solve_on_host
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.oracles import brute_force

pytestmark = pytest.mark.parametrize("host", HOSTS)
INF = math.inf
XY = [[0, 1], [0, 0]]
XY_ROW = RowProducts.of([0], [0], [1], [1.0])
XX_ROW = RowProducts.of([0], [0], [0], [1.0])
FREE = ([-INF, -INF], INF)


def solve(problem, host, **limits):
    return solve_on_host(problem, Run(problem, Limits(time_limit=30, **limits)), host)


def with_row(lower, upper, products, row, low, high, **objective):
    sides = {"row_lower": low, "row_upper": high}
    return Problem.of(lower, upper, matrix=row, row_products=products, **sides, **objective)


SOLVABLE = {
    "max xy": (with_row([0, 0], 1, None, [[1, 1]], -INF, 1, quadratic=XY, maximize=True), 0.25),
    "ranged product": (with_row([0, 0], 2, XY_ROW, [[0, 0]], 1, 3, linear=1), 2),
    "constant objective": (with_row([-1, -1], 1, XY_ROW, [[0, 0]], 1, 1, constant=1), 1),
    "no objective": (with_row([0, 0], 3, XY_ROW, [[0, 0], [1, 1]], [2, 3], [2, 3]), 0),
    "offset": (Problem.of([-1, -1], 2, quadratic=XY, constant=10), 8),
    "integer square": (Problem.of([-2], 3, integer=True, quadratic=[[1]], linear=-1), 0),
    "square": (Problem.of([-2], 6, quadratic=[[1]]), 0),
    "fixed": (Problem.of([1, -1], [1, 2], quadratic=[[0, 1], [0, -1]]), -2),
    "unfixed": (Problem.of([-1, -1], 2, quadratic=[[0, 1], [0, -1]]), -6),
    "open factor": (Problem.of([0, 0], [INF, 1], quadratic=XY, linear=[1, -1]), -1),
    "crossed bounds": (Problem.of([1.1434 + 4e-16, -1], [1.1434, 1], quadratic=XY), -1.1434),
    "linear": (with_row([0, 0], INF, None, [[1, 2]], 3, INF, linear=1), 1.5),
    "integer linear": (with_row([0, 0], INF, None, [[1, 2]], 3, INF, linear=1, integer=True), 2),
    "no variables": (Problem.of([], [], constant=4), 4),
    "free and empty rows": (
        with_row([0], 1, None, [[1], [0]], [-INF, -1], [INF, 1], linear=-1),
        -1,
    ),
    "copositive": (Problem.of([0, 0], INF, quadratic=[[1, 3], [0, 1]], linear=[-1, -2]), -1),
    "singular convex": (Problem.of(*FREE, quadratic=[[1, -2], [0, 1]], linear=[1, -1]), -0.25),
    "far optimum": (Problem.of([-INF], INF, quadratic=[[1]], linear=-2e7), -1e14),
    "hyperbola": (with_row([0, 0], INF, XY_ROW, [[0, 0]], 1, INF, linear=1), 2),
    "tiny objective": (Problem.of([-1e5, -1e5], 1e5, quadratic=1e-10 * np.array(XY)), -1),
    "tiny row": (with_row([0], 1e9, None, [[1e-10]], -INF, 1e-2, linear=-1), -1e8),
}
UNBOUNDED = {
    "xy": Problem.of(*FREE, quadratic=XY),
    "integer xy": Problem.of(*FREE, quadratic=XY, integer=True),
    "concave": Problem.of([-INF], INF, quadratic=[[-1]]),
    "concave only far out": Problem.of([0], INF, quadratic=[[-1e-8]], linear=1),
    "one bounded factor": Problem.of([0, -1], [INF, 1], quadratic=XY),
    "along an edge": Problem.of([0, 0], INF, quadratic=XY, linear=[-1, 0]),
    "convex valley": Problem.of(*FREE, quadratic=[[1, -2], [0, 1]], linear=[1, 0]),
    "in a cone": with_row([0, 0], INF, None, [[1, -3]], 1, 1, quadratic=-np.array(XY)),
    "linear": Problem.of([0], INF, linear=-1),
    "linear beside a product": Problem.of(
        [0, 0, 0], [1, 1, INF], quadratic=np.pad(XY, (0, 1)), linear=-1
    ),
}
INFEASIBLE = {
    "product": with_row([0, 0], 1, XY_ROW, [[0, 0]], 2, INF),
    "bounds": Problem.of([0.2], 0.8, integer=True),
    "no variables": with_row([], [], None, np.zeros((1, 0)), 1, 2),
    "with a ray": with_row(
        [-INF] * 3, INF, None, [[1, 1, 0], [1, 1, 0]], [2, -INF], [INF, 1], linear=[0, 0, 1]
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_small_models(name, host):
    problem, optimum = SOLVABLE[name]
    outcome = solve(problem, host)
    assert outcome.status is Status.OPTIMAL
    assert problem.is_feasible(outcome.point)
    assert problem.sign * outcome.objective == pytest.approx(optimum, rel=1e-4, abs=1e-5)
    assert outcome.bound <= problem.sign * optimum + 1e-7 * max(1, abs(optimum))


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_models(name, host):
    outcome = solve(UNBOUNDED[name], host)
    assert (outcome.status, outcome.bound) == (Status.UNBOUNDED, -INF)


def test_unbounded_along_a_curve_is_not_optimal(host):
    problem = with_row(*FREE, XX_ROW, [[0, -1]], 0, 0, linear=[1e-3, 0])
    outcome = solve(problem, host)
    assert outcome.status in (Status.UNBOUNDED, Status.NUMERICAL_TROUBLE)
    assert outcome.bound == -INF


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_models(name, host):
    outcome = solve(INFEASIBLE[name], host)
    assert (outcome.status, outcome.point) == (Status.INFEASIBLE, None)


@pytest.mark.parametrize(("seed", "scale"), list(itertools.product(range(4), [1e-6, 1, 1e6])))
def test_random_models_agree_with_enumeration(seed, scale, host):
    random = np.random.default_rng(seed)
    problem = Problem.of(
        random.integers(-2, 1, 4),
        random.integers(1, 3, 4),
        integer=random.random(4) < 0.5,
        quadratic=scale * random.normal(size=(4, 4)),
        linear=scale * random.normal(size=4),
        matrix=random.normal(size=(2, 4)),
        row_lower=[-1, -INF],
        row_upper=1,
        maximize=seed % 2 == 0,
    )
    outcome, optimum = solve(problem, host, rel_gap=1e-6, abs_gap=0), brute_force(problem)
    assert outcome.status is Status.OPTIMAL
    assert outcome.objective == pytest.approx(optimum, rel=1e-5)
    assert outcome.bound <= optimum + 1e-7 * abs(optimum)
