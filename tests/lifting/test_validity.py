"""No transformation and no cut loop removes a feasible point."""

import itertools

import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.building import build_model
from tests.lifting.support import BOXES, apply, assert_keeps, planted, solved, transformed
from tests.oracles import brute_force, integer_points

STEPS = [
    ("mccormick", {}),
    ("mccormick", {"keep_convex": True}),
    ("rlt", {}),
    ("rlt", {"products": "existing"}),
    ("rlt", {"products": "existing", "max_terms": 0}),
    ("rlt", {"products": "all", "max_terms": 0}),
    ("aoc_extended", {}),
    ("odd_cycle", {}),
]


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("step", range(len(STEPS)))
def test_feasible_points_stay_feasible(box, step):
    name, options = STEPS[step]
    problem, points = planted(step, box)
    assert_keeps(transformed(build_model(problem), name, **options), problem, points)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(2))
def test_feasible_points_survive_any_composition(box, seed):
    problem, points = planted(100 + seed, box, density=0.5)
    model = build_model(problem)
    for step in np.random.default_rng([seed, len(box)]).permutation(len(STEPS))[:4]:
        apply(model, STEPS[step][0], **STEPS[step][1])
    assert_keeps(model, problem, points)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(2))
def test_the_loop_bounds_the_optimum_and_keeps_its_debug_point(box, seed):
    problem, points = planted(seed, box, size=4, quadratic_rows=0, whole=0)
    model = build_model(problem)
    debug_point = list(zip(model.x.values(), points[0], strict=True))
    run = qpcuts.CutLoop(model, cuts=["rlt", "odd_cycle"], debug_point=debug_point).run()
    optimum = brute_force(problem)
    assert run.status == "converged"
    assert problem.sign * run.bound <= optimum + 1e-8 * (1 + abs(optimum))


@pytest.mark.parametrize(
    ("seed", "names"), list(enumerate(itertools.permutations(["rlt", "odd_cycle", "aoc_extended"])))
)
def test_a_binary_model_becomes_an_exact_milp(seed, names):
    problem, _ = planted(seed, size=7, whole=7, equations=0)
    model = transformed(build_model(problem), *names)
    assert_keeps(model, problem, integer_points(problem)[:12])
    assert solved(model) == pytest.approx(problem.sign * brute_force(problem), abs=1e-6)
