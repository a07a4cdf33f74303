"""The compiled simplex method against HiGHS and against SciPy's factors."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut, Halt
from pyomo_qpcuts.numerics import sparse_lu
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.run import Run


def _loaded(kernel):
    return kernel._load_module() if hasattr(kernel, "_load_module") else kernel


@pytest.fixture(scope="module")
def solve_both():
    """Return a kernel that factorises, replaces column 0, and solves both ways."""
    names = ("factorise", "solve", "solve_transposed", "update")
    factorise, solve, transposed, update = (_loaded(getattr(sparse_lu, name)) for name in names)

    @numba.njit
    def run(factors, column, side, results):
        factorise(factors)
        for k, vector in enumerate((column, side)):
            for row in range(len(side)):
                factors.scratch[row] = vector[row]
            solve(factors, results[0])
            if k == 0:
                update(factors, 0, results[0])
        for row in range(len(side)):
            factors.scratch[row] = side[row]
        transposed(factors, results[1])

    return run


@pytest.mark.parametrize(("density", "is_singular"), [(0.03, False), (0.3, False), (0.1, True)])
def test_updated_factors_solve_both_ways(solve_both, density, is_singular):
    random, size = np.random.default_rng(0), 60
    dense = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    dense += np.eye(size)[random.permutation(size)]
    if is_singular:
        dense[:, 7] = dense[:, 3] - dense[:, 5]
    basis, factors = sp.csc_array(dense), sparse_lu.Factors.of(size, size * size)
    factors.starts[0, : size + 1] = basis.indptr
    factors.indices[0, : basis.nnz], factors.value[0, : basis.nnz] = basis.indices, basis.data
    (column, side), results = random.normal(size=(2, size)), np.zeros((2, size))
    solve_both(factors, column, side, results)
    stand_in = factors.places[sparse_lu.STAND_IN, :size]
    assert (stand_in >= 0).sum() == is_singular
    dense[:, stand_in >= 0] = np.eye(size)[:, stand_in[stand_in >= 0]]
    dense[:, 0] = column
    assert dense @ results[0] == pytest.approx(side, abs=1e-7)
    assert dense.T @ results[1] == pytest.approx(side, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_linear_programs_agree_with_highs(seed):
    random, size, count = np.random.default_rng(seed), 40, 30
    matrix = random.integers(-4, 5, (count, size)) * (random.random((count, size)) < 0.2)
    lower = np.where(random.random(size) < 0.05, -np.inf, 0.0)
    upper = np.where(random.random(size) < 0.2, np.inf, random.integers(1, 5, size))
    sides, cost = (
        matrix @ random.random(size) + random.integers(-2, 3, count),
        random.integers(-5, 6, size),
    )
    is_equation = np.arange(count) < 8
    reference = linprog(
        cost, matrix[8:], sides[8:], matrix[:8], sides[:8], list(zip(lower, upper, strict=True))
    )
    problem = Problem.of(
        lower,
        upper,
        linear=cost,
        matrix=matrix,
        row_lower=np.where(is_equation, sides, -np.inf),
        row_upper=sides,
    )
    ending = BranchAndCut(problem, Run(problem, Limits(rel_gap=1e-7))).advance(np.inf)
    if reference.status == 0:
        assert ending.bound <= reference.fun + 1e-9
        assert (ending.bound, ending.objective) == pytest.approx((reference.fun,) * 2, rel=1e-6)
    else:
        assert ending is (Halt.EMPTY if reference.status == 2 else Halt.STUCK)
