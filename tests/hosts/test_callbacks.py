"""Separators and `on_round` inside the real trees of both hosts."""

import itertools

import pytest

from pyomo_qpcuts import ModelError, generators
from pyomo_qpcuts.engines.hosts.solve import HOSTS
from pyomo_qpcuts.modeling.extraction import extract
from tests.oracles import brute_force
from tests.solver.support import assert_optimal, solve

each_host = pytest.mark.parametrize("host", HOSTS)


@pytest.fixture
def model():
    return generators.max_cut(14, 0.7, seed=1)


def optimum(model):
    problem = extract(model).problem
    return problem.sign * brute_force(problem)


def triangles_of(model):
    def triangles(point):
        for x, y, z in itertools.combinations(model.x.values(), 3):
            if point[x] + point[y] + point[z] - point[x, y] - point[x, z] - point[y, z] > 1.01:
                yield x + y + z - x * y - x * z - y * z <= 1

    return triangles


@each_host
def test_a_users_cuts_enter_the_tree(model, host):
    rounds = []
    results = solve(model, host=host, cuts=[triangles_of(model)], on_round=rounds.append)
    assert_optimal(results, optimum(model), sign=-1)
    assert sum(state.cuts.get("triangles", 0) for state in rounds) > 0
    assert min(state.bound for state in rounds) >= optimum(model) - 1e-6


@each_host
@pytest.mark.parametrize(
    ("family", "build"),
    [
        ("odd_cycle", lambda: generators.max_cut(14, 0.7)),
        ("eigenvector", lambda: generators.box_qp(7, 1.0, seed=3)),
        ("msc", lambda: generators.triangular_standard_qp(6, (-10, -5, 0), "positive")),
        ("star_envelope", lambda: generators.nowak_standard_qp(6, 0.9)),
        ("knapsack", lambda: generators.knapsack(14, 1.0, seed=2)),
    ],
)
def test_built_in_families_keep_the_optimum(family, build, host):
    model = build()
    sign = extract(model).problem.sign
    assert_optimal(solve(model, host=host, cuts=family), optimum(model), sign)


@each_host
def test_on_round_can_end_the_separation_but_not_the_search(model, host):
    rounds = []
    results = solve(
        model, host=host, cuts="odd_cycle", on_round=lambda state: rounds.append(state) or True
    )
    assert len(rounds) == 1
    assert_optimal(results, optimum(model), sign=-1)


@each_host
@pytest.mark.parametrize("option", ["cuts", "on_round"])
def test_an_exception_in_a_callback_reaches_the_caller(model, host, option):
    def broken(_):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        solve(model, host=host, **{"cuts": "odd_cycle", option: broken})


def test_a_refusal_by_the_licence_is_explained():
    try:
        results = solve(generators.box_qp(201, 0.01), host="gurobi", time_limit=1)
    except ModelError as error:
        assert "host='scip'" in str(error)
    else:
        pytest.skip(f"this licence takes the model: {results.extra_info.status}")
