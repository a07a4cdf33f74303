"""Bounds and solves on the simplex, against enumeration of all faces and NetworkX."""

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.driver import engines
from pyomo_qpcuts.instances.families import standard_qp
from pyomo_qpcuts.modeling.building import build_model
from tests.lifting.support import BOXES, assert_keeps, planted, solved, transformed
from tests.oracles import brute_force
from tests.solver.support import assert_optimal, solve
from tests.standard_qp.cases import KINDS, disguised, matrix_of, minimum

BOUNDS = ("lp", "lp_cut", "convex", "copositive", "dc")
METHODS = ("auto", "conic", "kkt")


def model_of(matrix):
    return build_model(standard_qp(matrix))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_solves_agree_with_enumeration(kind, method):
    for seed, size in enumerate((2, 6, 9)):
        matrix = matrix_of(kind, size, seed)
        assert_optimal(solve(model_of(matrix), method=method), minimum(matrix))


@pytest.mark.parametrize("branching", ["binary", "n_ary"])
@pytest.mark.parametrize("selection", ["best_bound", "depth_first"])
def test_every_variant_of_the_kkt_search(branching, selection):
    matrix = matrix_of("nowak", 12, 5)
    options = {"kkt_branching": branching, "kkt_selection": selection, "kkt_starts": 1}
    assert_optimal(solve(model_of(matrix), method="kkt", **options), minimum(matrix))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_a_simplex_in_disguise(method, seed, monkeypatch):
    monkeypatch.setattr(engines, "MIN_SIMPLEX_VARIABLES", 0)
    problem = disguised(seed)
    results = solve(build_model(problem), method=method)
    assert results.extra_info.method in ("standard_qp", method)
    assert_optimal(results, problem.sign * brute_force(problem), problem.sign)


@pytest.mark.parametrize(("method", "size"), [("auto", 45), ("conic", 20), ("kkt", 14)])
def test_the_motzkin_straus_program_gives_the_clique_number(method, size):
    graph = nx.gnp_random_graph(size, 0.6, seed=size)
    clique_number = max(map(len, nx.find_cliques(graph)))
    results = solve(model_of(1 - nx.to_numpy_array(graph)), method=method)
    assert_optimal(results, 1 / clique_number)


@pytest.mark.parametrize("kind", KINDS)
def test_every_bound_is_valid_and_they_are_in_order(kind):
    matrix = matrix_of(kind, 7, 1)
    bound = {name: qpcuts.standard_qp_bound(model_of(matrix), name) for name in BOUNDS}
    slack = 1e-5 * np.ptp(matrix)
    assert max(bound.values()) <= minimum(matrix) + 1e-12
    assert bound["lp"] - slack <= bound["lp_cut"] <= bound["convex"] + slack
    assert bound["dc"] <= bound["copositive"] + 10 * slack


@pytest.mark.parametrize("seed", range(4))
def test_the_copositive_bound_is_exact_up_to_four_variables(seed):
    matrix = matrix_of("wide support", 4, seed)
    bound = qpcuts.standard_qp_bound(model_of(matrix), "copositive")
    assert bound == pytest.approx(minimum(matrix), abs=1e-4)


@pytest.mark.parametrize("name", BOUNDS)
def test_a_bound_is_valid_with_no_time_and_in_either_sense(name):
    for problem in map(disguised, range(4)):
        bound = qpcuts.standard_qp_bound(build_model(problem), name, time_limit=0)
        assert problem.sign * bound <= brute_force(problem)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: setattr(m.x[2], "domain", pyo.Binary), r"'x\[2\]' is integer"),
        (lambda m: m.x[1].setub(0.5), r"'x\[1\]' cuts a corner"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.x[1] <= m.x[2])), "'cap' cuts"),
    ],
)
def test_other_models_are_refused_with_the_reason(change, reason):
    model = model_of(matrix_of("nowak", 4, 0))
    change(model)
    with pytest.raises(qpcuts.ModelError, match=reason):
        solve(model, method="kkt")
    with pytest.raises(qpcuts.ModelError, match=reason):
        qpcuts.standard_qp_bound(model)


@pytest.mark.parametrize("kind", KINDS)
def test_star_envelopes_keep_every_point_not_only_optimal_ones(kind):
    problem = standard_qp(matrix_of(kind, 6, 2))
    points = np.vstack([np.eye(6), np.random.default_rng(0).dirichlet([0.3] * 6, 10)])
    assert_keeps(transformed(build_model(problem), "star_envelope"), problem, points)


@pytest.mark.parametrize("box", BOXES)
def test_star_envelopes_keep_the_points_of_a_larger_model(box):
    problem, points = planted(4, box)
    assert_keeps(transformed(build_model(problem), "star_envelope"), problem, points)


def test_star_envelopes_reach_the_papers_lp_bound():
    model = qpcuts.generators.nowak_standard_qp(12)
    plain, starred = (solved(transformed(model, name)) for name in ("rlt", "star_envelope"))
    assert plain < starred <= solve(model).incumbent_objective
    assert starred >= qpcuts.standard_qp_bound(model, "lp") - 1e-6
