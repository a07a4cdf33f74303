"""The best convex objective against the semidefinite bound of SCS (Theorem 4)."""

import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import generators
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import all_pairs
from pyomo_qpcuts.relaxation.rows import Rows
from tests.knapsack.references import convex_minimum, semidefinite_bound
from tests.lifting.support import BOXES, apply, assert_keeps, planted, printed, transformed
from tests.oracles import brute_force, gurobi_optimum

each_method = pytest.mark.parametrize("method", ["sdp", "ipm"])


@each_method
@pytest.mark.parametrize(
    "build",
    [generators.knapsack, generators.box_qp, generators.max_cut, generators.nowak_standard_qp],
)
def test_the_convex_qp_has_the_semidefinite_bound(build, method):
    model = build(12, 0.7, seed=1)
    problem = extract(model).problem
    lifted = LiftedProblem(problem).extended(*all_pairs(np.arange(problem.size)))
    convex = extract(transformed(model, "convexify", method=method)).problem
    assert np.linalg.eigvalsh(convex.quadratic.toarray())[0] >= -1e-12
    reference = semidefinite_bound(lifted, Rows.empty(lifted.width))
    assert convex_minimum(convex) == pytest.approx(reference, rel=1e-3)


@each_method
@pytest.mark.parametrize("box", BOXES)
def test_feasible_points_keep_their_value_however_early_it_stops(box, method):
    problem, points = planted(2, box)
    model = transformed(build_model(problem), "convexify", method=method, time_limit=0.1)
    assert_keeps(model, problem, points)


@each_method
def test_a_binary_model_becomes_an_exact_convex_miqp(method):
    model = generators.knapsack(9, 0.8)
    convex = transformed(model, "knapsack")
    apply(convex, "convexify", method=method)
    optimum = brute_force(extract(model).problem)
    assert gurobi_optimum(extract(convex).problem) == pytest.approx(optimum, rel=1e-6)


def test_a_second_application_adds_nothing_unless_the_objective_was_reset():
    model = transformed(generators.box_qp(5, 1.0), "convexify")
    before = printed(model)
    apply(model, "convexify")
    assert printed(model) == before
    apply(model, "mccormick", keep_convex=False)
    assert extract(model).problem.quadratic.nnz == 0
    apply(model, "convexify")
    assert extract(model).problem.quadratic.nnz > 0


def test_a_large_model_is_refused_with_the_way_out():
    with pytest.raises(qpcuts.ModelError, match="keep_convex=True"):
        transformed(generators.box_qp(401, 0.01), "convexify")
