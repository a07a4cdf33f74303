"""Column generation against the LP over all columns, and branch-and-price against brute force."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.decomposition.blocks import find_blocks
from pyomo_qpcuts.instances.block_generators import ring_design
from pyomo_qpcuts.modeling.building import build_model
from tests.decomposition.cases import bound_from_all_columns, random_case
from tests.lifting.support import assert_keeps, printed, solved, transformed
from tests.oracles import brute_force, integer_points
from tests.solver.support import assert_optimal, solve

each_place = pytest.mark.parametrize("local", [False, True])


def with_blocks(problem, blocks):
    model = build_model(problem)
    return model, [[model.x[index + 1] for index in block] for block in blocks]


def lp_value(model):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return solved(model)


@each_place
@pytest.mark.parametrize("seed", range(20))
def test_the_root_bound_is_that_of_all_columns(seed, local):
    problem, blocks = random_case(seed, ["binary", "continuous"][seed % 4 == 3])
    model, given = with_blocks(problem, blocks)
    results = solve(model, "qpcuts.dw", blocks=given, local_constraints=local, bound_only=True)
    expected = bound_from_all_columns(problem, blocks, local)
    assert problem.sign * results.objective_bound == pytest.approx(expected, abs=1e-5)


@each_place
@pytest.mark.parametrize("seed", range(30))
def test_the_solver_agrees_with_brute_force(seed, local):
    problem, _ = random_case(seed, ["binary", "integer"][seed % 2])
    blocks = ["auto", "single"][seed % 4 == 0]
    results = solve(build_model(problem), "qpcuts.dw", blocks=blocks, local_constraints=local)
    if (optimum := brute_force(problem)) == math.inf:
        assert results.extra_info.status == "infeasible"
    else:
        assert_optimal(results, problem.sign * optimum, problem.sign)


@pytest.mark.parametrize("form", ["cuts", "master"])
@pytest.mark.parametrize(
    "seed", [s for s in range(12) if brute_force(random_case(s)[0]) < math.inf]
)
def test_the_transformation_has_the_same_lp_value(seed, form):
    problem, blocks = random_case(seed)
    model, given = with_blocks(problem, blocks)
    relaxed = pyo.TransformationFactory("qpcuts.bqp_dw").create_using(
        model, blocks=given, form=form
    )
    if form == "cuts":
        assert_keeps(relaxed, problem, integer_points(problem)[::16])
        assert problem.sign * solved(relaxed) == pytest.approx(brute_force(problem))
    value, expected = (
        problem.sign * lp_value(relaxed),
        bound_from_all_columns(problem, blocks, True),
    )
    assert value == pytest.approx(expected, abs=1e-5)


def test_overlapping_blocks_of_a_chordal_graph_can_be_weaker_than_one():
    """The counterexample to Conjecture 4.1 of Bettiol et al."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), domain=pyo.Binary)
    *shared, left, right = (2 * x - 1 for x in model.x.values())
    above, below = sum(shared) + 1, sum(shared) - 1
    model.cost = pyo.Objective(expr=4 * left * above + above**2 + 4 * right * below + below**2)
    two = [[model.x[index] for index in (0, 1, 2, last)] for last in (3, 4)]
    for blocks, bound in (("single", -4), (two, -8)):
        results = solve(model, "qpcuts.dw", blocks=blocks, bound_only=True)
        assert results.objective_bound == pytest.approx(bound)
    assert_optimal(solve(model, "qpcuts.dw", blocks=two), -4)


@pytest.mark.parametrize(
    ("pattern", "overlap"), list(itertools.product(["chain", "arrowhead"], [0, 2]))
)
def test_found_blocks_hold_every_product(pattern, overlap):
    problem = ring_design(10, pattern, overlap, seed=0)
    blocks = find_blocks(problem)
    member = np.array([np.isin(np.arange(problem.size), block) for block in blocks])
    first, second = problem.products
    assert (member[:, first] & member[:, second]).any(axis=0).all()
    assert len(blocks) > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda x: {"blocks": [[x[1], x[2]], [x[3]]]}, r"x\[\d\].*x\[3\]"),
        (
            lambda x: (
                x[2].__setattr__("domain", pyo.UnitInterval) or {"blocks": [[x[1], x[2]], [x[3]]]}
            ),
            r"x\[\d\].*x\[3\]",
        ),
    ],
)
def test_bad_blocks_and_factors_are_named(options, message):
    model = qpcuts.generators.max_cut(3, 1.0)
    given = options(model.x)
    before = printed(model)
    with pytest.raises(qpcuts.ModelError, match=message):
        solve(model, "qpcuts.dw", **given)
    with pytest.raises(qpcuts.ModelError, match=message):
        pyo.TransformationFactory("qpcuts.bqp_dw").apply_to(model, **given)
    assert printed(model) == before


def test_cuts_are_valid_when_time_runs_out():
    problem, _ = random_case(2)
    model = transformed(build_model(problem), "bqp_dw", time_limit=0)
    assert_keeps(model, problem, integer_points(problem)[::16])
