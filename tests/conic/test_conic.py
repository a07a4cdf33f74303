"""The conic bound against SCS and enumeration, and the search against brute force."""

import dataclasses

import numpy as np
import pytest

from pyomo_qpcuts import generators
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import all_pairs
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.relaxation import ConicRelaxation
from tests.knapsack.references import semidefinite_bound
from tests.lifting.support import BOXES, planted
from tests.oracles import brute_force, scip_optimum
from tests.solver.support import assert_optimal, solve


def bounds_by_round(problem, rounds):
    frame = Frame(problem, problem.lower, problem.upper, problem.binary)
    relaxation = ConicRelaxation(frame, np.random.default_rng(0), None)
    for _ in range(rounds):
        relaxation.improve(Deadline())
        yield relaxation.bound
        relaxation.renew_rows(pentagons=True)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_valid_at_every_iterate(box, seed):
    problem, _ = planted(seed, box, size=5, quadratic_rows=0, whole=0)
    optimum = brute_force(problem)
    assert max(bounds_by_round(problem, 12)) <= optimum + 1e-8 * max(1, abs(optimum))


@pytest.mark.parametrize("build", [generators.box_qp, generators.max_cut])
def test_the_bound_reaches_that_of_scs_without_triangles(build):
    problem = extract(build(16, 0.8)).problem
    lifted = LiftedProblem(problem).extended(*all_pairs(np.arange(problem.size)))
    reference = semidefinite_bound(lifted, Rows.empty(lifted.width))
    assert max(bounds_by_round(problem, 30)) >= reference - 1e-4 * abs(reference)


@pytest.mark.parametrize("seed", range(12))
def test_binary_models_agree_with_enumeration(seed):
    problem, _ = planted(
        seed, size=13, whole=13, equations=0, rows=seed % 3, quadratic_rows=seed % 2
    )
    results = solve(build_model(problem), method="conic")
    assert_optimal(results, problem.sign * brute_force(problem), problem.sign)


@pytest.mark.parametrize("box", BOXES)
def test_mixed_models_agree_with_enumeration(box):
    problem, _ = planted(
        1, box, size=5, quadratic_rows=0, whole=2 * (box != "wide" and box != "mixed")
    )
    results = solve(build_model(problem), method="conic")
    assert_optimal(results, problem.sign * brute_force(problem), problem.sign)


@pytest.mark.parametrize("seed", range(6))
def test_quadratic_constraints_agree_with_scip(seed):
    problem, _ = planted(seed, "straddling", size=6, quadratic_rows=2)
    results = solve(build_model(problem), method="conic")
    optimum = problem.sign * scip_optimum(problem)
    assert results.extra_info.status == "optimal"
    assert results.incumbent_objective == pytest.approx(optimum, rel=1.1e-4, abs=1e-5)
    assert problem.sign * (results.objective_bound - optimum) <= 1e-6


def test_infeasibility_that_only_the_cone_sees():
    problem, _ = planted(0, "straddling", size=4, rows=0, equations=0, whole=0)
    terms = problem.row_products.of([0, 0, 0], [0, 0, 1], [0, 1, 1], [1, -2, 1])
    empty = dataclasses.replace(
        problem,
        matrix=problem.matrix * 0,
        row_products=terms,
        row_lower=np.array([-np.inf]),
        row_upper=np.array([-0.01]),
    )
    assert solve(build_model(empty), method="conic").extra_info.status == "infeasible"


@pytest.mark.parametrize("fault", ["raises", "nan", "noise"])
def test_a_failing_eigendecomposition_prunes_nothing(fault, monkeypatch):
    model = generators.max_cut(10, 0.7, seed=4)
    optimum, exact = -brute_force(extract(model).problem), np.linalg.eigh
    random = np.random.default_rng(0)

    def eigh(matrix, *arguments, **options):
        values, vectors = exact(matrix, *arguments, **options)
        if random.random() < 0.3:
            if fault == "raises":
                raise np.linalg.LinAlgError("did not converge")
            vectors = vectors + (np.nan if fault == "nan" else random.normal(size=vectors.shape))
        return values, vectors

    monkeypatch.setattr(np.linalg, "eigh", eigh)
    results = solve(model, method="conic", node_limit=20)
    assert results.objective_bound >= optimum >= results.incumbent_objective
