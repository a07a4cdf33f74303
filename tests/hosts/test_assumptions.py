"""What the code takes for granted of HiGHS, SCIP and Gurobi, so that an upgrade shows a change."""

import gurobipy
import highspy
import numpy as np
import pyscipopt
import pytest
import scipy.sparse as sp

from pyomo_qpcuts import generators
from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.relaxation.conditioning import LARGEST_NUMBER, SMALLEST_COEFFICIENT
from pyomo_qpcuts.search.limits import Limits


def test_the_solvers_agree_on_what_is_infinite_and_what_is_zero():
    options, scip = highspy.Highs().getOptions(), pyscipopt.Model()
    assert options.infinite_bound == scip.infinity() == INFINITE_BOUND < gurobipy.GRB.INFINITY
    assert options.large_matrix_value >= LARGEST_NUMBER
    assert max(options.small_matrix_value, scip.epsilon()) < SMALLEST_COEFFICIENT


@pytest.mark.parametrize("size", [5, 60])
def test_scip_gets_a_short_and_a_long_quadratic_row_whole(size):
    problem = extract(generators.box_qp(size, 1.0)).problem
    model, point = pyscipopt.Model(), np.random.default_rng(0).random(size)
    model.hideOutput()
    columns = scip.build(model, Task(problem, Limits(), Deadline()))
    for column, value in zip(columns, point, strict=True):
        model.fixVar(column, value)
    model.optimize()
    assert model.getObjVal() == pytest.approx(problem.objective_value(point))


def test_a_multiplier_is_positive_on_a_lower_side_and_negative_on_an_upper():
    program = LinearProgram(np.array([2.0, -3.0]), np.full(2, -9.0), np.full(2, 9.0))
    program.add_rows(sp.eye_array(2), np.ones(2), np.full(2, 4.0))
    assert program.solve() is LpStatus.OPTIMAL
    assert program.duals == pytest.approx([2, -3])
    assert -10 - 1e-12 <= program.dual_bound() <= -10


@pytest.mark.parametrize("pivots", [0, 3, 10])
def test_an_lp_that_stops_early_claims_nothing_and_still_has_a_valid_bound(pivots, monkeypatch):
    random = np.random.default_rng(pivots)
    program = LinearProgram(random.normal(size=40), -np.ones(40), np.ones(40))
    program.add_rows(sp.csr_array(random.normal(size=(60, 40))), -np.ones(60), np.ones(60))
    program.set_option("simplex_iteration_limit", pivots)
    runs, run = [], program._run
    monkeypatch.setattr(program, "_run", lambda deadline: runs.append(pivots) or run(deadline))
    assert program.solve(Deadline(10)) is LpStatus.STOPPED
    assert runs == [pivots], "a limit is no reason to start again"
    early = program.dual_bound()
    program.set_option("simplex_iteration_limit", 10_000)
    assert program.solve() is LpStatus.OPTIMAL
    assert early <= program.cost @ program.point
