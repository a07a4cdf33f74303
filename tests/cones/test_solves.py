"""The tree on tangents and the form for a host, against SCIP and enumeration."""

import dataclasses

import numpy as np
import pytest

from pyomo_qpcuts.driver.forecast import forecast
from pyomo_qpcuts.engines.branch_and_cut import state
from pyomo_qpcuts.engines.branch_and_cut.expander import BoxExpander
from pyomo_qpcuts.engines.branch_and_cut.root import first_root
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut, Halt
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.engines.hosts.cone_form import with_cones
from pyomo_qpcuts.engines.hosts.solve import solve_on_host
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.sparse_lu import WORK
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run
from tests.cones import cases
from tests.oracles import brute_force, scip_optimum

SMALL = {
    **cases.MODELS,
    "regression": lambda seed: cases.regression(seed, 4, 8),
    "residuals": lambda seed: cases.regression(seed, 3, 4, residuals=True),
    "variance": lambda seed: cases.portfolio(seed, 5),
    "delays": lambda seed: cases.delays(seed, 3, 1),
}


def solve(problem, run, **settings):
    return BranchAndCut(problem, run, TreeSettings(**settings)).advance(np.inf)


def _assert_proves(outcome, optimum):
    assert outcome.status is Status.OPTIMAL
    assert outcome.bound <= optimum + 2e-6 * max(1, abs(optimum))
    assert outcome.objective == pytest.approx(optimum, rel=1.1e-4, abs=2e-6)


@pytest.mark.parametrize("name", SMALL)
def test_both_routes_agree_with_scip_in_any_units(name):
    problem = SMALL[name](0)
    optimum = scip_optimum(problem)
    for decades, least_cones in ((0, 60), (0, 1), (2, 60)):
        scaled = cases.rescaled(problem, 1, decades)
        _assert_proves(solve(scaled, Run(scaled), least_cones=least_cones), optimum)
    run = Run(problem)
    rewritten = with_cones(problem, run)
    assert (rewritten is None) == (name in ("robust", "lattice"))
    if rewritten:
        inner = run.nested(rewritten.problem, lambda x: x[: problem.size], rewritten.extend)
        _assert_proves(solve_on_host(rewritten.problem, inner), optimum)
        full = rewritten.extend(run.incumbent.point)
        assert rewritten.problem.is_feasible(full, 1e-4)
        assert rewritten.problem.objective_value(full) == pytest.approx(run.incumbent.value)


@pytest.mark.parametrize("seed", range(8))
def test_integer_models_agree_with_enumeration(seed):
    problem = cases.lattice(seed, 3)
    _assert_proves(solve(problem, Run(problem)), brute_force(problem))


def test_the_perspective_closes_a_root_that_is_weak_without_it():
    problem = cases.portfolio(1, 24)
    run = Run(problem)
    optimum = solve(problem, run).objective
    relaxed = dataclasses.replace(problem, integer=np.zeros(problem.size, bool))
    plain = solve(relaxed, Run(relaxed)).objective
    root = solve(problem, Run(problem, Limits(node_limit=1)))
    assert root.nodes == 1
    assert optimum - 0.2 * (optimum - plain) < root.bound <= optimum


def _at_root(problem):
    run, settings = Run(problem), TreeSettings()
    expander = BoxExpander(first_root(problem, run, settings), run.limits, settings)
    root = Node(state.box_record(np.empty((0, 3))))
    return run, expander, expander(root, run.incumbent, run.deadline).children


def test_depth_first_searches_alone_find_the_best_floor_plan():
    problem = cases.floor_plan((4, 2, 3, 3))
    run, expander, children = _at_root(problem)
    bound, optimum = children[0].bound, scip_optimum(problem)
    for _ in range(25):
        expander.worker.explorer.dive.lp.factors.counts[WORK] += 10**7  # As if the tree had worked.
        expander.worker.neighbourhoods.step(expander.basis, bound, run.incumbent, Deadline())
    assert expander.worker.neighbourhoods.tally.successes > 0
    assert run.incumbent.value == pytest.approx(optimum, rel=1e-3)
    assert bound < 0.8 * optimum


def test_depth_first_searches_leave_the_proof_intact():
    problem = cases.floor_plan((4, 2, 3, 3))
    run = Run(problem)
    _assert_proves(solve(problem, run, convex_search_share=0.95), scip_optimum(problem))
    assert run.statistics.tally("heuristic", "tree neighbourhoods").calls > 0


def test_limits_leave_a_valid_bound():
    problem = cases.queues(0, 9, 3)
    optimum = solve(problem, Run(problem)).objective
    outcome = solve(problem, Run(problem, Limits(node_limit=3)))
    assert (outcome.status, outcome.nodes) == (Status.NODE_LIMIT, 3)
    assert -np.inf < outcome.bound <= optimum
    assert solve(problem, Run(problem, Limits(time_limit=0))).status is Status.TIME_LIMIT


def test_infeasible_and_unbounded_models_are_handed_over():
    problem = cases.lattice(0, 3)
    empty = dataclasses.replace(problem, row_upper=np.array([-1.0]))
    assert solve(empty, Run(empty)) is Halt.EMPTY
    problem = cases.portfolio(0, kind="robust")
    endless = dataclasses.replace(problem, linear=-np.abs(problem.linear))
    run = Run(endless)
    assert solve(endless, run) is Halt.STUCK
    assert run.bound == -np.inf


def test_only_convex_models_suit():
    problem = cases.portfolio(0, 16)
    assert forecast(problem).method == "cones"
    assert forecast(dataclasses.replace(problem, quadratic=-problem.quadratic)).method != "cones"


@pytest.mark.parametrize("seed", range(1, 7))
def test_mixed_rows_agree_with_scip(seed):
    problem = cases.mixture(seed, 4)
    optimum, outcome = scip_optimum(problem), solve(problem, Run(problem))
    if optimum == np.inf:
        assert outcome is Halt.EMPTY
    else:
        _assert_proves(outcome, optimum)


def test_squares_that_must_vanish():
    # (x − y)² <= 0 leaves x = y, and then (x − 1)² + (y − 3)² is least at 2.
    problem = Problem.of(
        [-5, -5],
        5,
        integer=True,
        quadratic=np.eye(2),
        linear=[-2, -6],
        constant=10,
        matrix=np.zeros((1, 2)),
        row_products=RowProducts.of([0, 0, 0], [0, 0, 1], [0, 1, 1], [1, -2, 1]),
        row_upper=0,
    )
    _assert_proves(solve(problem, Run(problem)), 2.0)


def test_a_vertex_with_wrong_multipliers_is_mended():
    problem = cases.portfolio(0, 6)
    run, expander, children = _at_root(problem)
    bound = np.inf
    for child in children:
        at = state.HEADER + state.changes_of(child.state).size
        while at < len(child.state) - 1:  # Put every slot on its other side.
            member, side = divmod(int(child.state[at]), 4)
            child.state[at] = 4 * member + 2 - side
            at += 1 if member < len(expander.root.scaled.lower) else 4
        left = expander.worker.explorer.search(child, run.incumbent, Deadline(), 1e6, 10.0)
        assert not left.children
        bound = min(bound, left.discarded_bound)
    _assert_proves(run.outcome(bound, 0), scip_optimum(problem))
