"""`qpcuts.tighten` and `qpcuts.piecewise`."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import generators
from tests.lifting.support import (
    apply,
    solved,
    transformed,
)
from tests.solver.support import plane, solve
from tests.strengthening.models import blending
from tests.strengthening.support import scip_optimum


def diamond():
    """The rows hold x within ±1, which no interval shows."""
    model = plane(lambda x, y: x * y + 0.1 * x, x=(-9, 9), y=(-9, 9))
    model.one = pyo.Constraint(expr=(-1, model.x + model.y, 1))
    model.other = pyo.Constraint(expr=(-1, model.x - model.y, 1))
    return model


def test_tighten_gives_the_envelope_of_the_true_ranges():
    narrow = diamond()
    narrow.x.bounds = narrow.y.bounds = -1, 1
    for steps in (["tighten"], ["mccormick", "tighten"]):
        relaxed = transformed(diamond(), *steps)
        assert relaxed.x.bounds == (-9, 9)
        assert solved(relaxed) == pytest.approx(solved(transformed(narrow, "mccormick")), abs=1e-4)


def test_later_transformations_use_the_tighter_bounds_even_in_a_copy():
    narrow = diamond()
    narrow.x.bounds = narrow.y.bounds = -1, 1
    relaxed = pickle.loads(pickle.dumps(transformed(diamond(), "tighten")))
    apply(relaxed, "piecewise", pieces=2)
    assert solved(relaxed) == pytest.approx(
        solved(transformed(narrow, "piecewise", pieces=2)), abs=1e-3
    )
    assert solved(relaxed) > solved(transformed(diamond(), "piecewise", pieces=2)) + 0.1


def test_new_data_removes_the_tighter_bounds(caplog):
    relaxed = transformed(diamond(), "tighten")
    relaxed.other.deactivate()
    apply(relaxed, "mccormick")
    assert "removed: tighten" in caplog.text
    assert solved(relaxed) < -81


def best_blend(seed):
    """Return a pool with one tank, at a good point, and that point's value."""
    model = blending(seed, tanks=1)
    results = solve(model, node_limit=30)
    results.solution_loader.load_vars()
    return model, results.incumbent_objective


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_cutoff_keeps_the_good_points_and_tightens_more(seed):
    model, value = best_blend(seed)
    relaxed = transformed(model, "tighten", cutoff=0.99 * value)
    assert value - 1e-5 <= solved(relaxed) < solved(transformed(model, "tighten")) - 10


def test_a_cutoff_that_no_point_meets_is_the_bound(caplog):
    relaxed = transformed(diamond(), "tighten", cutoff=-5)
    assert qpcuts.Lifting(relaxed).bound == -5
    assert "No point is as good as the cutoff" in caplog.text
    run = qpcuts.CutLoop(relaxed).run()
    assert run.bound == run.rounds[-1].bound == -5


def test_an_integer_that_becomes_binary_keeps_later_cuts_valid():
    model = generators.knapsack(8, 1.0)
    optimum = scip_optimum(model)
    for x in model.x.values():
        x.domain, x.bounds = pyo.NonNegativeIntegers, (0, 5)
    model.once = pyo.Constraint(model.x.index_set(), rule=lambda m, i: 2 * m.x[i] <= 3)
    relaxed = transformed(model, "tighten", "knapsack", "sdp", "bqp_dw", "odd_cycle")
    assert solved(relaxed) == pytest.approx(optimum)


@pytest.mark.parametrize("pieces", [2, 4])
def test_the_milp_is_the_best_of_the_envelopes_on_each_piece(pieces):
    def build(x=(0, 4)):
        return plane(lambda x, y: -x * y, lambda x, y: x + y <= 4, x=x, y=(0, 4))

    model = build()
    apply(model, "piecewise", pieces=pieces, variables=model.x)
    ends = np.linspace(0, 4, pieces + 1)  # Both the LP and the optimum lie in the middle.
    best = min(solved(transformed(build(piece), "mccormick")) for piece in itertools.pairwise(ends))
    assert solved(model) == pytest.approx(best)
    assert qpcuts.Lifting(model).bound == pytest.approx(best)
    assert sum(x.is_binary() for x in model.qpcuts.component_data_objects(pyo.Var)) == pieces


def test_a_piece_ends_at_the_known_point():
    model = plane(lambda x, y: -(x**2) + 0 * y, lambda x, y: x + y <= 3, x=(0, 10), y=(0, 1))
    model.x.value, model.y.value = 3, 0
    assert solved(transformed(model, "piecewise", pieces=2)) == pytest.approx(-9)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_pieces_on_a_cover_narrow_the_gap_of_a_pool(seed):
    model, known = best_blend(seed)
    relaxed = transformed(model, "piecewise")
    assert sum(x.is_binary() for x in relaxed.qpcuts.component_data_objects(pyo.Var)) == 3 * 2
    value = solved(relaxed)
    assert known - 1e-5 <= value < solved(transformed(model, "mccormick")) - 10
    assert qpcuts.Lifting(relaxed).bound == pytest.approx(value, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("piecewise", {"pieces": 1}, "at least 2"),
        ("piecewise", {"variables": "x"}, "Pyomo components"),
        ("tighten", {"cutoff": float("nan")}, "finite"),
        ("strengthen", {"goal": "speed"}, "goal"),
        ("perspective", {"form": "cone"}, "form"),
    ],
)
def test_bad_options_are_named(name, options, message):
    model = diamond()
    with pytest.raises(ValueError, match=message):
        apply(model, name, **options)
    assert model.component("qpcuts") is None


def test_an_unbounded_variable_cannot_be_split():
    model = plane(lambda x, y: x * y, x=(0, None))
    with pytest.raises(qpcuts.ModelError, match="'x' has no finite bounds"):
        apply(model, "piecewise", variables=[model.x])
