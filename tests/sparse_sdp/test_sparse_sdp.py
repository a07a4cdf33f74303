"""The sparse semidefinite bound, against NetworkX, SCS and SCIP."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.driver.solve import solve
from pyomo_qpcuts.engines.sparse_sdp import solve as sparse_sdp
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.cone_form.interior import Relaxed
from pyomo_qpcuts.sdp.chordal.extension import chordal_extension
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.oracles import scip_optimum
from tests.sparse_sdp.cases import power_flow, sparse_problem


def _after_bound(problem, **limits):
    run = Run(problem, Limits(**limits))
    sparse_sdp.bound(problem, run)
    return run


@pytest.mark.parametrize("seed", range(5))
def test_the_cliques_are_those_of_a_chordal_graph(seed):
    graph = nx.gnm_random_graph(25, 45, seed)
    found = chordal_extension(graph.edges, 0, 25)
    filled = nx.Graph(found.later)
    assert nx.is_chordal(filled)
    assert all(filled.has_edge(*edge) for edge in graph.edges)
    assert sorted(found.cliques) == sorted(map(sorted, nx.find_cliques(filled)))
    assert list(found.later)[-1] == 0
    assert chordal_extension(graph.edges, 0, 2) is None


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_that_of_the_dense_cone(seed):
    scs, size = pytest.importorskip("scs"), 12
    weights = nx.to_numpy_array(nx.gnm_random_graph(size, 20, seed))
    every = np.arange(size)
    problem = Problem.of(
        np.full(size, -np.inf),
        np.inf,
        quadratic=weights,
        matrix=np.zeros((size, size)),
        row_products=RowProducts.of(every, every, every, np.ones(size)),
        row_lower=1,
        row_upper=1,
    )
    # The dual: the largest Σ y with weights − diag(y) semidefinite.
    row, column = np.triu_indices(size)
    data = {
        "A": sp.csc_matrix(1.0 * ((row == column)[:, None] & (row[:, None] == every))),
        "b": np.sqrt(2) * weights[row, column],
        "c": -np.ones(size),
    }
    dense = -scs.solve(data, {"s": [size]}, eps_abs=1e-9, eps_rel=1e-9, verbose=False)["info"][
        "pobj"
    ]
    assert dense - 1e-4 < _after_bound(problem).bound <= dense + 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_passes_the_optimum(seed):
    problem = sparse_problem(seed)
    optimum = scip_optimum(problem)
    assert -np.inf < _after_bound(problem).bound <= optimum + 1e-5 * max(1, abs(optimum))


def test_inexact_multipliers_still_give_a_valid_bound(monkeypatch):
    problem, exact = power_flow(0, 6), sparse_sdp.solve_relaxation
    optimum, random = _after_bound(problem).incumbent.value, np.random.default_rng(0)

    def shaken(values):
        return values * (1 + 1e-3 * random.normal(size=values.shape))

    def inexact(*arguments):
        point, *duals, blocks = exact(*arguments)[:5]
        return Relaxed(point, *map(shaken, duals), list(map(shaken, blocks)))

    monkeypatch.setattr(sparse_sdp, "solve_relaxation", inexact)
    assert 0.5 * optimum < _after_bound(problem).bound <= optimum


@pytest.mark.parametrize("reference", [True, False])
def test_power_flow_is_proved_at_the_root(reference):
    problem = power_flow(1, 12, reference=reference)
    assert sparse_sdp.suits(problem)
    run = _after_bound(problem)
    assert run.incumbent.closes_gap(run.bound)
    assert run.bound <= run.incumbent.value * (1 + 1e-7)


def test_what_does_not_suit_and_what_has_no_time():
    problem = power_flow(0, 6)
    assert not sparse_sdp.suits(dataclasses.replace(problem, integer=np.full(problem.size, True)))
    assert _after_bound(problem, time_limit=0).bound == -np.inf


def test_a_solve_ends_at_the_bound():
    problem = power_flow(2, 9)
    outcome = solve(problem, Run(problem))
    assert (outcome.method, outcome.status) == ("sparse_sdp", Status.OPTIMAL)
    assert problem.is_feasible(outcome.point)
