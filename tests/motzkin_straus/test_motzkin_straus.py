"""Motzkin-Straus cuts: valid on any row, and separated as well as enumeration does."""

import itertools

import networkx as nx
import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts.motzkin_straus.bipartite import BipartiteSearch
from pyomo_qpcuts.cuts.motzkin_straus.cliques import clique_number
from pyomo_qpcuts.cuts.motzkin_straus.fixed_clique import FixedCliqueSearch
from pyomo_qpcuts.cuts.motzkin_straus.sample import SimplexSeparator, Step
from pyomo_qpcuts.cuts.motzkin_straus.scaled_rows import simplices
from pyomo_qpcuts.instances.families import standard_qp
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from tests.lifting.support import BOXES, assert_keeps, planted, solved, transformed
from tests.standard_qp.cases import matrix_of, minimum

STRATEGIES = ("bipartite", "gmsc", "graph_pool", "hybrid")


def separated(search, seed, size):
    """Return a point that keeps RLT's rows, as weights and products, and its cuts' violations."""
    products = np.triu(np.random.default_rng(seed).random((size, size)) ** 3, 1)
    products = products + products.T + np.eye(size) * (seed % 3) * 0.1
    products /= products.sum()
    lifted = LiftedProblem(standard_qp(np.ones((size, size))))
    point = np.append(products.sum(axis=1), products[lifted.products.first, lifted.products.second])
    separator = SimplexSeparator(Step("test", 0, search), lifted, simplices(lifted))
    return products.sum(axis=1), products, separator.separate(point, Deadline()).violation(point)


@pytest.mark.parametrize("generalized", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_bipartite_separation_finds_the_most_violated_cut(generalized, seed):
    weights, products, violations = separated(BipartiteSearch(generalized, exact=True), seed, 9)
    sides = np.array(list(itertools.product([0, 1], repeat=9)))
    share = sides @ weights if generalized else 0.5
    most = (((sides @ products) * (1 - sides)).sum(axis=1) - share * (1 - share)).max()
    assert violations.max(initial=0.0) == pytest.approx(max(most, 0.0), abs=2e-6)


@pytest.mark.parametrize("largest", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_fixed_clique_separation_finds_a_cut_whenever_there_is_one(largest, seed):
    _, products, violations = separated(FixedCliqueSearch(largest, exact=True), seed, 5)
    pairs = list(itertools.combinations(range(5), 2))
    graphs = (list(itertools.compress(pairs, kept)) for kept in np.ndindex((2,) * len(pairs)))
    heaviest = max(
        sum(products[edge] for edge in edges)
        for edges in graphs
        if max(map(len, nx.find_cliques(nx.Graph(edges))), default=0) <= largest
    )
    assert (violations > 0).any() == (heaviest > (1 - 1 / largest) / 2 + 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_clique_numbers_agree_with_networkx(seed):
    graph = nx.gnp_random_graph(25, 0.2 * seed, seed=seed)
    adjacency = nx.to_numpy_array(graph).astype(bool)
    assert clique_number(adjacency) == max(map(len, nx.find_cliques(graph)))


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_feasible_points_stay_feasible(box, strategy):
    problem, points = planted(STRATEGIES.index(strategy), box, density=0.8)
    options = {"products": "existing"} if strategy == "gmsc" else {"clique_numbers": [3]}
    model = transformed(build_model(problem), "msc", strategy=strategy, rounds=10, **options)
    assert_keeps(model, problem, points)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_improves_on_rlt_and_stays_a_bound(strategy):
    matrix = matrix_of("wide support", 9, 0)
    problem = standard_qp(matrix)
    model = transformed(build_model(problem), "msc", strategy=strategy)
    plain = solved(transformed(build_model(problem), "rlt"))
    assert (plain + minimum(matrix)) / 2 < solved(model) <= minimum(matrix) + 1e-7
    assert_keeps(model, problem, np.random.default_rng(0).dirichlet([0.5] * 9, 10))


def test_the_cut_of_a_graph_proves_its_clique_number():
    graph = nx.convert_node_labels_to_integers(nx.mycielski_graph(4), first_label=1)
    model = build_model(standard_qp(-nx.to_numpy_array(graph)))
    assert solved(transformed(model, "msc", graphs=graph, rounds=0)) == pytest.approx(-1 / 2)
    with pytest.raises(qpcuts.ModelError, match="nodes a, b"):
        transformed(model, "msc", graphs=nx.path_graph("ab"))
