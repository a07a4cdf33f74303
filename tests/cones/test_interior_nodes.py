"""Nodes on Clarabel, and the points from its relaxation, against SCIP and enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qpcuts.engines.branch_and_cut.interior_nodes import InteriorExpander
from pyomo_qpcuts.engines.branch_and_cut.root import first_root
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.heuristics.mixed.conic_rounding import ConicPoints
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.presolver import presolve
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.run import Run
from tests.cones import cases
from tests.cones.test_solves import SMALL, _assert_proves
from tests.differential import interior_nodes
from tests.differential.interior_nodes import ON_CLARABEL
from tests.oracles import scip_optimum
from tests.solver.support import assert_optimal, solve


def facilities(sites=10, customers=70):
    """Return a location model with quadratic transport costs, and its optimum by enumeration."""
    random = np.random.default_rng(1)
    places, homes = random.random((sites, 1, 2)), random.random((1, customers, 2))
    cost, fixed = 50 * np.linalg.norm(places - homes, axis=2), random.uniform(30, 60, sites)
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(sites), within=pyo.Binary)
    m.share = pyo.Var(range(sites), range(customers), within=pyo.NonNegativeReals)
    m.served = pyo.Constraint(range(customers), rule=lambda m, j: sum(m.share[:, j]) == 1)
    m.link = pyo.Constraint(m.share.index_set(), rule=lambda m, i, j: m.share[i, j] <= m.open[i])
    m.cost = pyo.Objective(
        expr=sum(fixed[i] * m.open[i] for i in m.open)
        + sum(cost[key] * share**2 for key, share in m.share.items())
    )
    choices = np.array(list(itertools.product((0, 1), repeat=sites))[1:])
    return m, (choices @ fixed + (1 / (choices @ (1 / cost))).sum(axis=1)).min()


def sensors(count=40):
    """Return equal sensors that share a task, with each cost in a cone as conic files write it."""
    m = pyo.ConcreteModel()
    each = range(count)
    m.on, m.duty = pyo.Var(each, within=pyo.Binary), pyo.Var(each, bounds=(0, 1))
    m.wear, m.half = pyo.Var(each, within=pyo.NonNegativeReals), pyo.Var(each, (1, -1))
    m.rows = pyo.ConstraintList()
    for k in each:
        m.rows.add(m.duty[k] <= m.on[k])
        for sign in (1, -1):
            m.rows.add(m.half[k, sign] == (m.wear[k] + sign * m.on[k]) / 2)
        m.rows.add(50 * m.duty[k] ** 2 + m.half[k, -1] ** 2 <= m.half[k, 1] ** 2)
    m.task = pyo.Constraint(expr=sum(m.duty.values()) == 1)
    m.cost = pyo.Objective(expr=sum(m.on.values()) + sum(m.wear.values()))
    return m, min(used + 50 / used for used in range(1, count + 1))


@pytest.mark.parametrize("name", SMALL)
def test_the_tree_agrees_with_scip(name):
    problem = SMALL[name](0)
    outcome = BranchAndCut(problem, Run(problem), ON_CLARABEL).advance(math.inf)
    _assert_proves(outcome, scip_optimum(problem))


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_agrees_with_the_simplex_method(seed):
    assert interior_nodes.faults(seed) == []


def test_many_cones_for_each_integer_choose_it():
    for problem, is_chosen in (
        (extract(facilities()[0]).problem, True),
        (cases.portfolio(0, 70), False),
    ):
        assert (first_root(problem, Run(problem), TreeSettings()).conic is not None) == is_chosen


@pytest.mark.parametrize("threads", [1, 2])
def test_a_location_model_is_proved_and_can_be_resumed(tmp_path, threads):
    model, optimum = facilities()
    options = {"checkpoint": tmp_path / "file", "threads": threads, "rel_gap": 1e-6}
    first = solve(model, node_limit=1, **options)
    assert first.extra_info.status == "node_limit"
    assert first.objective_bound <= optimum
    assert_optimal(solve(model, **options), optimum)


def test_a_box_that_only_the_cones_rule_out_is_closed_by_a_ray():
    problem = cases.portfolio(0, kind="limit")
    root = first_root(problem, Run(problem), ON_CLARABEL)
    expander, held = InteriorExpander(problem, *root.conic), np.flatnonzero(problem.integer)
    closed = 0
    for only in held:
        changes = np.column_stack([held, held == only, held == only]).astype(float)
        run = Run(problem)
        left = expander(Node(expander.record(changes)), run.incumbent, Deadline())
        assert not left.children
        assert (left.discarded_bound == math.inf) == (run.incumbent.point is None)
        closed += left.discarded_bound == math.inf
    assert 0 < closed < len(held)


def test_presolve_rotates_a_cone_and_a_dive_breaks_its_symmetry():
    model, optimum = sensors()
    problem = presolve(extract(model).problem).problem
    assert problem.size == 3 * len(model.on)
    relaxation, relaxed = first_root(problem, Run(problem), ON_CLARABEL).conic
    values = []
    for search in (ConicPoints.round_up, ConicPoints.dive):
        run = Run(problem)
        search(ConicPoints(problem, relaxation), relaxed.point, run.incumbent, Deadline())
        values.append(run.incumbent.value)
    assert values == pytest.approx([40 + 50 / 40, optimum], rel=1e-5)
    assert_optimal(solve(model, time_limit=20, rel_gap=1e-3), optimum)
