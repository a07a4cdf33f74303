import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import optimize_bounds


@pytest.mark.parametrize("seed", range(20))
def test_skipped_lps_lose_no_bound(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-2, 4, size=(5, 6)) * (random.random((5, 6)) < 0.6)
    lower, upper = random.choice([0.0, 0.0, -np.inf], 6), random.choice([3.0, np.inf], 6)
    problem = Problem.of(lower, upper, matrix=matrix, row_lower=-np.inf, row_upper=4)

    def least(cost):
        bounds, options = np.column_stack([lower, upper]), {"presolve": False}
        result = linprog(cost, matrix, [4] * 5, bounds=bounds, options=options)
        return result.fun if result.success else -np.inf

    box = optimize_bounds(problem, np.full(6, True), Deadline())
    assert box[0] == pytest.approx([least(unit) for unit in np.eye(6)], abs=1e-9)
    assert box[1] == pytest.approx([-least(-unit) for unit in np.eye(6)], abs=1e-9)


def test_one_point_and_one_ray_settle_a_chain_of_equal_variables(monkeypatch):
    solves, solve = [], LinearProgram.solve
    monkeypatch.setattr(LinearProgram, "solve", lambda *args: solves.append(1) or solve(*args))
    chain = np.eye(29, 30) - np.eye(29, 30, 1)
    problem = Problem.of(np.zeros(30), np.inf, matrix=chain, row_lower=0, row_upper=0)
    lower, upper = optimize_bounds(problem, np.full(30, True), Deadline())
    assert (lower == 0).all()
    assert np.isinf(upper).all()
    assert len(solves) == 2
