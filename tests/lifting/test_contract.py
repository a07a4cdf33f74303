"""What every transformation promises."""

import math
import pickle

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.extraction import extract
from tests.lifting.support import apply, objective, printed, solved, transformed

NAMES = ["mccormick", "rlt", "aoc_extended", "odd_cycle", "sdp"]
NAMES += ["perspective", "piecewise", "strengthen", "tighten"]


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.budget = pyo.Param(mutable=True, initialize=3.0)
    model.x = x = pyo.Var(range(5), bounds=(-1, 1))
    model.ring = pyo.Expression(expr=sum(x[i] * x[(i + 1) % 5] for i in range(5)))
    model.cost = pyo.Objective(expr=10 - model.ring - 0.5 * x[0] ** 2, sense=pyo.maximize)
    model.total = pyo.Constraint(expr=sum(x.values()) <= model.budget)
    model.inner = pyo.Block()
    model.inner.band = pyo.Constraint([0, 1], rule={i: (-1, x[i] * x[i + 1], 0.5) for i in (0, 1)})
    model.off = pyo.Block()
    model.off.cubic = pyo.Constraint(expr=x[0] ** 3 <= 0)
    model.off.deactivate()
    return model


@pytest.mark.parametrize("name", NAMES)
def test_the_users_components_stay_and_the_way_back_restores_them(model, name):
    before = printed(model)
    copy = pyo.TransformationFactory(f"qpcuts.{name}").create_using(model)
    assert printed(model) == before
    apply(model, name)
    assert printed(model) == printed(copy)
    assert objective(model).sense == pyo.maximize
    assert objective(model).polynomial_degree() == 1
    assert model.total.active
    assert not (model.cost.active or model.inner.band[0].active)
    assert len(extract(model).problem.row_products) == 0
    qpcuts.Lifting(model).revert()
    assert printed(model) == before


def test_applying_again_adds_nothing_even_to_a_copy(model):
    relaxed = transformed(model, *NAMES)
    before = printed(relaxed)
    for copy in (relaxed, relaxed.clone(), pickle.loads(pickle.dumps(relaxed))):
        for name in reversed(NAMES):
            apply(copy, name)
        assert printed(copy) == before


def test_other_options_add_no_row_twice(model):
    relaxed = transformed(model, "aoc_extended", "rlt")
    before = qpcuts.Lifting(relaxed).report()
    apply(relaxed, "rlt", products="all")
    apply(relaxed, "aoc_extended", targets=relaxed.x)
    assert qpcuts.Lifting(relaxed).report() == before


def test_the_order_does_not_matter(model):
    one = solved(transformed(model, "rlt", "aoc_extended"))
    assert solved(transformed(model, "aoc_extended", "rlt")) == pytest.approx(one)


@pytest.mark.parametrize("name", NAMES)
def test_the_result_survives_copies_and_files(model, name, tmp_path):
    relaxed = transformed(model, name)
    value = solved(relaxed)
    for copy in (relaxed.clone(), pickle.loads(pickle.dumps(relaxed))):
        assert solved(copy) == pytest.approx(value)
        assert qpcuts.Lifting(copy).product(copy.x[1], copy.x[0]).model() is copy
    relaxed.write(str(tmp_path / "x.lp"), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "x.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(value)


def test_names_that_an_lp_file_would_confuse_are_kept_apart(tmp_path):
    model = pyo.ConcreteModel()
    for name in ("a", "b_c", "a_b", "c"):
        model.add_component(name, pyo.Var(bounds=(0, 1)))
    model.cost = pyo.Objective(expr=model.a * model.b_c - model.a_b * model.c)
    apply(model, "mccormick")
    model.write(str(tmp_path / "x.lp"), io_options={"symbolic_solver_labels": True})
    lines = (tmp_path / "x.lp").read_text().split("bounds")[1].splitlines()
    assert len({line for line in lines if "product" in line}) == 2


CHANGES = {
    "parameter": lambda model: model.budget.set_value(-2),
    "bound": lambda model: model.x[2].setub(4),
    "fixing": lambda model: model.x[1].fix(0.5),
    "domain": lambda model: setattr(model.x[0], "domain", pyo.Binary),
    "dropped row": lambda model: model.total.deactivate(),
    "dropped block": lambda model: model.inner.deactivate(),
    "deleted row": lambda model: model.inner.del_component("band"),
    "new row": lambda model: model.add_component(
        "new", pyo.Constraint(expr=model.x[0] * model.x[2] >= 0.5)
    ),
    "sense": lambda model: model.cost.set_sense(pyo.minimize),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_new_application_after_a_change_leaves_nothing_stale(model, change, caplog):
    relaxed = transformed(model, "rlt", "odd_cycle", "aoc_extended")
    for each in (model, relaxed):
        CHANGES[change](each)
    apply(relaxed, "rlt")
    fresh = transformed(model, "rlt")
    assert "aoc_extended. Apply" in caplog.text
    assert qpcuts.Lifting(relaxed).report().rows == qpcuts.Lifting(fresh).report().rows
    assert solved(relaxed) == pytest.approx(solved(fresh))


def test_a_fixed_variable_is_a_number_until_it_is_freed():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-1, 2)), pyo.Var(bounds=(-1, 2))
    model.cost = pyo.Objective(expr=model.x * model.y - model.y**2)
    model.x.fix(1)
    apply(model, "mccormick")
    assert solved(model) == pytest.approx(-2)
    model.x.unfix()
    apply(model, "mccormick")
    assert solved(model) == pytest.approx(-6)


def test_a_new_objective_takes_the_place_of_the_old(model):
    apply(model, "rlt")
    objective(model).deactivate()
    model.other = pyo.Objective(expr=model.x[0] * model.x[1])
    apply(model, "rlt")
    assert solved(model) == pytest.approx(-1)
    qpcuts.Lifting(model).revert()
    assert objective(model) is model.other


def test_switching_off_a_copy_switches_off_the_constraint(model):
    apply(model, "mccormick")
    model.qpcuts.constraints["inner.band[0]"].deactivate()
    apply(model, "mccormick")
    assert list(model.qpcuts.constraints) == ["inner.band[1]"]
    assert not model.inner.band[0].active


def test_the_users_rows_on_product_variables_stay_linked(model):
    apply(model, "mccormick")
    product = qpcuts.Lifting(model).product(model.x[2], model.x[3])
    model.mine = pyo.Constraint(expr=product >= 0.75)
    model.budget.set_value(2)
    apply(model, "rlt")
    assert qpcuts.Lifting(model).product(model.x[2], model.x[3]) is product
    solved(model)
    assert product.value >= 0.75 - 1e-7
    model.bad = pyo.Constraint(expr=product * model.x[0] <= 1)
    with pytest.raises(qpcuts.ModelError, match="'bad' uses a variable of the lifting"):
        apply(model, "rlt")


def test_accessors(model):
    with pytest.raises(qpcuts.ModelError, match="No qpcuts transformation"):
        qpcuts.Lifting(model)
    model.qpcuts = pyo.Param(initialize=1)
    model.x[0].domain = pyo.Binary
    apply(model, "mccormick")
    lifting, x = qpcuts.Lifting(model), model.x
    assert lifting.block is not model.qpcuts
    assert lifting.product(x[0], x[0]) is x[0]
    assert [item.name for item in lifting.original(lifting.product(x[2], x[1]))] == ["x[1]", "x[2]"]
    assert lifting.original(objective(model)) is model.cost
    assert lifting.original(lifting.block.constraints["inner.band[1]"]) is model.inner.band[1]
    assert str(lifting.report()).startswith("5 products, 2 constraints replaced\nmccormick:")
    with pytest.raises(KeyError, match="not lifted"):
        lifting.product(x[0], x[2])
    with pytest.raises(KeyError, match="stands for nothing"):
        lifting.original(model.total)


def test_keep_convex_lasts_until_it_is_switched_off(model):
    relaxed = transformed(model, "mccormick", keep_convex=True)
    relaxed.budget.set_value(2.5)
    apply(relaxed, "rlt")
    assert extract(relaxed).problem.quadratic.data.tolist() == [0.5]
    apply(relaxed, "mccormick", keep_convex=False)
    assert objective(relaxed).polynomial_degree() == 1


def test_a_block_can_be_transformed_alone(model):
    apply(model.inner, "mccormick")
    assert model.cost.active
    assert qpcuts.Lifting(model.inner).report().replaced_constraints == 2


def test_products_that_vanish_still_leave_linear_rows():
    model = pyo.ConcreteModel()
    model.weight = pyo.Param(mutable=True, initialize=0)
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.weight * model.x * model.y - model.x)
    model.row = pyo.Constraint(expr=model.weight * model.x * model.y + model.x <= 0.5)
    model.empty = pyo.Constraint(expr=model.x * model.y - model.y * model.x <= 1)
    assert solved(transformed(model, "rlt")) == pytest.approx(-0.5)


@pytest.mark.parametrize("name", NAMES)
def test_models_without_objective_or_variables(name):
    model = pyo.ConcreteModel()
    assert qpcuts.Lifting(transformed(model, name)).report().products == 0
    model.x = pyo.Var([1, 2], bounds=(0, 3))
    model.row = pyo.Constraint(expr=model.x[1] * model.x[2] == 2)
    assert extract(transformed(model, name)).objective is None


def test_missing_bounds_are_derived_without_touching_the_variables(caplog):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.rows = pyo.ConstraintList()
    for body in (model.x + model.y, model.x - model.y):
        model.rows.add((-1, body, 1))
    model.cost = pyo.Objective(expr=model.x * model.y)
    apply(model, "mccormick")
    assert model.x.bounds == (None, None)
    assert solved(model) == pytest.approx(-1)
    assert caplog.text == ""


@pytest.mark.parametrize("name", NAMES)
def test_an_unbounded_factor_is_named_and_gets_the_rows_that_exist(name, caplog):
    model = pyo.ConcreteModel()
    model.amount, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.amount * model.y + model.amount - model.y)
    apply(model, name)
    assert "for 'amount'." in caplog.text
    assert solved(model) == pytest.approx(-1)


def test_a_kept_square_needs_no_bounds(caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 3) ** 2 + 1)
    assert solved(transformed(model, "mccormick", keep_convex=True)) == pytest.approx(1)
    assert caplog.text == ""


def test_an_infeasible_model_is_said_to_be_so(model, caplog):
    model.budget.set_value(-6)
    apply(model, "rlt")
    assert "infeasible" in caplog.text


FAULTS = {
    "cubic": lambda x: pyo.Constraint(expr=x[0] * x[1] * x[2] <= 1),
    "sine": lambda x: pyo.Constraint(expr=pyo.sin(x[0]) <= 1),
    "nan": lambda x: pyo.Constraint(expr=math.nan * x[0] * x[1] <= 1),
    "second": lambda x: pyo.Objective(expr=x[0]),
    "either": lambda x: Disjunction(expr=[[x[0] <= 0], [x[1] <= 0]]),
    "sos": lambda x: pyo.SOSConstraint(var=x, sos=1),
}


@pytest.mark.parametrize("earlier", [[], ["mccormick"]])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_is_named_and_the_model_stays(model, fault, earlier):
    model = transformed(model, *earlier)
    model.add_component(fault, FAULTS[fault](model.x))
    before, attributes = printed(model), set(vars(model))
    for method in ("apply_to", "create_using"):
        with pytest.raises(qpcuts.ModelError, match=fault):
            getattr(pyo.TransformationFactory("qpcuts.rlt"), method)(model)
    assert (printed(model), set(vars(model))) == (before, attributes)


def test_a_misspelt_option_is_not_taken_for_one_of_the_solver(model):
    with pytest.raises(ValueError, match="Did you mean 'tolerance'"):
        pyo.TransformationFactory("qpcuts.sdp").apply_to(model, tolerence=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"product": "all"}, "Did you mean 'products'"),
        ({"products": "some"}, "products"),
        ({"options": {"rounds": -1}}, "rounds"),
        ({"time_limit": math.nan}, "time_limit"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        apply(model, "rlt", **options)
    assert model.component("qpcuts") is None
