"""`targets`, `origin`, options in `cuts`, and expressions at a point."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import generators
from pyomo_qpcuts.modeling.advice.comparison import transformation_names
from tests.lifting.support import (
    apply,
    objective,
    solved,
    transformed,
)
from tests.solver.support import plane, solve
from tests.strengthening.models import blending, facilities, portfolio
from tests.strengthening.support import lp_value, scip_optimum


def two_knapsacks():
    model = pyo.ConcreteModel()
    model.left, model.right = (generators.knapsack(7, 1.0, seed) for seed in (2, 3))
    parts = [objective(part) for part in (model.left, model.right)]
    for part in parts:
        part.deactivate()
    model.profit = pyo.Objective(expr=sum(part.expr for part in parts), sense=pyo.maximize)
    return model


def mentioned(model, family):
    """Return the blocks of the original variables that a family's rows mention."""
    lifting, found = qpcuts.Lifting(model), set()
    for row in lifting.block.component(family).rows.values():
        for variable in pyo.expr.identify_variables(row.body):
            is_product = variable.parent_component() is lifting.block.product
            found |= {
                x.parent_block().name
                for x in (lifting.original(variable) if is_product else [variable])
            }
    return {name for name in found if not name.startswith("qpcuts")}


@pytest.mark.parametrize("name", sorted({*transformation_names()} - {"qpcuts.quadratize"}))
def test_targets_keep_the_additions_to_their_part(name):
    model = two_knapsacks()
    relaxed = pyo.TransformationFactory(name).create_using(model, targets=model.left)
    for family in qpcuts.Lifting(relaxed).report(gains=False).rows.keys() - {"mccormick"}:
        assert mentioned(relaxed, family) == {"left"}
    assert scip_optimum(relaxed) == pytest.approx(scip_optimum(model))
    with pytest.raises(qpcuts.ModelError, match="not a component of the model"):
        pyo.TransformationFactory(name).apply_to(model, targets=two_knapsacks().left)


@pytest.mark.parametrize("name", ["rlt", "sdp", "bqp_dw"])
def test_a_targeted_part_gets_what_it_would_get_alone(name):
    model = two_knapsacks()
    apply(model, name, targets=model.left)
    left, right = (generators.knapsack(7, 1.0, seed) for seed in (2, 3))
    apart = lp_value(transformed(left, name)) + lp_value(transformed(right, "mccormick"))
    assert lp_value(model) == pytest.approx(apart, rel=1e-4)


def test_quadratize_rewrites_only_its_targets():
    model = plane(lambda x, y: x * y, x=(0, 2), y=(0, 2))
    model.one = pyo.Constraint(expr=model.x**3 <= 1)
    model.other = pyo.Constraint(expr=pyo.sin(model.y) <= 0.5)
    for target in (model.one, model.x):
        copy = pyo.TransformationFactory("qpcuts.quadratize").create_using(model, targets=target)
        assert (copy.one.active, copy.other.active) == (False, True)


def test_the_origin_of_each_mccormick_and_rlt_row_multiplies_out_to_it():
    model = plane(lambda x, y: x * y - x**2 - y**2, x=(1, 3), y=(-2, 4))
    model.room = pyo.Constraint(expr=2 * model.x + model.y <= 7)
    model.far = pyo.Constraint(expr=model.x - model.y <= 4)
    apply(model, "rlt")
    lifting, origins = qpcuts.Lifting(model), set()
    for row in model.qpcuts.component_data_objects(pyo.Constraint):
        origin = lifting.origin(row)
        factors = [row.upper - row.body for row in origin.constraints]
        factors += [(-1) ** (b.side == "upper") * (b.variable - b.value) for b in origin.bounds]
        if factors:  # The tangent of a square at zero needs none.
            ratios = []
            for model.x.value, model.y.value in ((1.3, 0.2), (2.1, -1.7), (2.9, 1.1)):
                lifting.fill_products()
                ratios.append(row.slack() / pyo.value(factors[0] * factors[-1]))
            assert len(factors) <= 2
            assert ratios == pytest.approx([ratios[0]] * 3)
            origins.add(str(origin))
    assert {"x >= 1, y <= 4", "room, x >= 1", "room, far"} <= origins


@pytest.mark.parametrize(
    ("build", "name", "family", "constraint"),
    [
        (facilities, "perspective", "perspective", "only_open"),
        (blending, "rlt", "source_flows", "balance"),
        (two_knapsacks, "sdp", "sdp", "constraints"),
        (lambda: generators.nowak_standard_qp(8), "msc", "gmsc", "constraints"),
    ],
)
def test_the_origin_of_other_rows_names_what_their_family_used(build, name, family, constraint):
    relaxed = transformed(build(), name)
    row = relaxed.qpcuts.component(family).rows[1]
    origin = qpcuts.Lifting(relaxed).origin(row)
    assert constraint in {item.parent_component().local_name for item in origin.constraints}
    with pytest.raises(KeyError, match="not a row that was added"):
        qpcuts.Lifting(relaxed).origin(origin.constraints[0])


def test_a_separator_can_evaluate_an_expression():
    model, seen = generators.max_cut(6, 1.0), []

    def triangles(point):
        for x, y, z in itertools.combinations(model.x.values(), 3):
            body = x + y + z - x * y - z * (x + y)
            by_hand = point[x] + point[y] + point[z] - point[x, y] - point[x, z] - point[y, z]
            seen.append(point[2 * body + 1] - 2 * by_hand)
            yield body <= 1

    run = qpcuts.CutLoop(model, triangles).run()
    assert seen == pytest.approx([1] * len(seen))
    assert run.point[objective(model).expr] == pytest.approx(run.bound)
    with pytest.raises(qpcuts.ModelError, match="linear or quadratic"):
        run.point[model.x[1] ** 3]


def test_cuts_takes_a_family_with_options():
    model, options = generators.nowak_standard_qp(8), {"strategy": "bipartite"}
    for cuts in (("msc", options), [("msc", options), "rlt"], {"msc": options}):
        run = qpcuts.CutLoop(model, cuts).run()
        assert "gmsc" not in run.active_cuts
        assert run.bound == pytest.approx(solved(transformed(model, "msc", **options)), rel=1e-4)
    hosted = solve(model, method="cuts", cuts=[("msc", options)])
    assert hosted.incumbent_objective == pytest.approx(scip_optimum(model), rel=1e-4)


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        (("msc", {"stratgy": "gmsc"}), "Did you mean 'strategy'"),
        (("msc", {"time_limit": 1}), "no option of the cut family 'msc'"),
        (("eigenvector", {"size": 1}), "no option"),
        ("tigten", "Did you mean 'tighten'"),
    ],
)
def test_a_bad_family_or_option_is_named(cuts, message):
    with pytest.raises(ValueError, match=message):
        qpcuts.CutLoop(facilities(), cuts)


def test_a_host_takes_no_step():
    with pytest.raises(ValueError, match="not in a host"):
        solve(facilities(), cuts="tighten")


def test_sums_of_rows_give_cuts_on_products_across_simplices():
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], range(4), bounds=(0, 1))
    model.whole = pyo.Constraint([0, 1], rule=lambda m, k: sum(m.x[k, :]) == 1)
    pairs = itertools.combinations(model.x.values(), 2)
    model.gain = pyo.Objective(
        expr=sum(random.uniform(0, 9) * x * y for x, y in pairs), sense=pyo.maximize
    )
    bounds = [solved(transformed(model, "msc", aggregate=flag)) for flag in (False, True)]
    assert scip_optimum(model) - 1e-6 <= bounds[1] < bounds[0] - 1e-3


NEW = ["perspective", "tighten", "piecewise", "strengthen"]


@pytest.mark.parametrize("name", [*NEW, "rlt", "sdp", "bqp_dw", "convexify", "aoc_extended"])
def test_no_targets_leave_mccormick(name):
    relaxed = transformed(two_knapsacks(), name, targets=[])
    assert list(qpcuts.Lifting(relaxed).report().rows) == ["mccormick"]


@pytest.mark.parametrize("name", NEW)
def test_an_infeasible_relaxation_is_said_to_be_so(name):
    model = plane(lambda x, y: x * y + x**2, lambda x, y: x + y >= 1.2, x=(-9, 9), y=(-9, 9))
    model.wedge = pyo.ConstraintList()
    for body in (model.x - 0.9 * model.y, model.y - 0.9 * model.x):
        model.wedge.add(body <= 0.05)
    assert qpcuts.Lifting(transformed(model, name)).bound == np.inf


@pytest.mark.parametrize("name", NEW)
def test_an_unbounded_model_gets_no_bound(name):
    model = plane(lambda x, y: x * y - x, x=(0, None), y=(0, 0.5))
    assert qpcuts.Lifting(transformed(model, name)).bound is None


def test_the_conic_form_is_exact_after_a_kept_convex_part():
    kept = transformed(portfolio(), "mccormick", keep_convex=True)
    exact = transformed(kept, "perspective", form="conic")
    assert scip_optimum(exact) == pytest.approx(scip_optimum(portfolio()), rel=1e-5)
