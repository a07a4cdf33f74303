"""`explain_infeasibility`, on models whose conflict is known."""

import io
import json

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_qpcuts import ModelError, explain_infeasibility
from pyomo_qpcuts.cli import main
from tests.solver.support import plane, saddle, solve


def named(explanation):
    bounds = {(bound.variable.name, bound.side, bound.value) for bound in explanation.bounds}
    return {constraint.name for constraint in explanation.constraints}, bounds


def changes(repair):
    return {(item.name, side): round(new, 3) for item, side, _, new in repair.changes}


def plan(weeks=60):
    """The stock built in the first three weeks falls 5 short of their demand."""
    model = pyo.ConcreteModel()
    model.make = pyo.Var(range(weeks), bounds=(0, 10))
    model.stock = pyo.Var(range(weeks), domain=pyo.NonNegativeReals)
    model.balance = pyo.Constraint(
        range(weeks),
        rule=lambda m, t: (
            (m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == (25 if t == 2 else 5)
        ),
    )
    model.cost = pyo.Objective(expr=sum(x**2 for x in model.make.values()))
    return model


def test_a_shortage_is_traced_to_its_weeks_and_the_model_stays_as_it_was():
    model, texts = plan(), [io.StringIO(), io.StringIO()]
    model.pprint(texts[0])
    explanation = explain_infeasibility(model)
    assert named(explanation) == (
        {"balance[0]", "balance[1]", "balance[2]"},
        {("stock[2]", "lower", 0), *((f"make[{t}]", "upper", 10) for t in range(3))},
    )
    assert explanation.is_minimal
    assert explanation.constraints[0] is model.balance[0]
    assert (explanation.repair.total, explanation.repair.is_smallest) == (pytest.approx(5), True)
    model.pprint(texts[1])
    assert texts[0].getvalue() == texts[1].getvalue()


def test_it_shows_as_a_table():
    explanation = explain_infeasibility(plan(3))
    assert "make[1]     <= 10" in str(explanation)
    assert "balance[2]</th>" in explanation._repr_html_()


def test_a_nonconvex_conflict():
    model = plane(
        None,
        lambda x, y: x - y <= 7,
        lambda x, y: x * y >= 30,
        lambda x, y: x * x + y * y <= 50,
        x=(0, 20),
        y=(0, 20),
    )
    explanation = explain_infeasibility(model)
    assert named(explanation) == ({"rows[2]", "rows[3]"}, set())
    assert changes(explanation.repair) == {("rows[2]", "lower"): 25}


def test_a_conflict_through_a_disjunction_and_rewritten_terms():
    model = plane(None, lambda x, y: y <= x + 9, lambda x, y: pyo.exp(x) <= 20, x=(1, 9))
    model.either = Disjunction(expr=[[model.x**3 >= 64, model.y >= 0.5], [abs(model.x) <= 0.5]])
    explanation = explain_infeasibility(model)
    cases = {f"either_disjuncts[{case}].constraint[1]" for case in (0, 1)}
    assert named(explanation) == ({"either", "rows[2]", *cases}, {("x", "lower", 1)})
    assert explanation.repair.total == pytest.approx(0.5, rel=1e-3)


def test_integrality_and_logic_count():
    model = plane(None, lambda x, y: 2 * x + 4 * y == 7, x=(0, 5), y=(0, 5))
    model.x.domain = model.y.domain = pyo.Integers
    assert named(explain_infeasibility(model)) == ({"rows[1]"}, set())
    model = pyo.ConcreteModel()
    model.on = pyo.BooleanVar(range(3))
    model.rule = pyo.LogicalConstraintList()
    for rule in (model.on[0], model.on[2], model.on[0].implies(model.on[1]), ~model.on[1]):
        model.rule.add(rule)
    explanation = explain_infeasibility(model)
    assert named(explanation) == ({"rule[1]", "rule[3]", "rule[4]"}, set())
    assert explanation.repair is None


def test_crossed_bounds():
    explanation = explain_infeasibility(plane(lambda x, y: x + y, y=(3, 2)))
    assert named(explanation) == (set(), {("y", "lower", 3), ("y", "upper", 2)})
    assert explanation.repair.total == pytest.approx(1)


def test_a_repair_mends_every_conflict():
    model = plane(None, lambda x, y: x / 10 >= 0.2, lambda x, y: 10 * y >= 30)
    repair = explain_infeasibility(model).repair
    assert changes(repair) == {("rows[1]", "lower"): 0.1, ("y", "upper"): 3}
    assert repair.point[model.y] == pytest.approx(3)


def test_without_a_proof_there_is_no_explanation():
    with pytest.raises(ModelError, match="is not infeasible"):
        explain_infeasibility(saddle())
    with pytest.raises(ModelError, match="was not proved infeasible"):
        explain_infeasibility(plan(), time_limit=0)
    with pytest.raises(ValueError, match="-1"):
        explain_infeasibility(plan(), time_limit=-1)


def test_the_log_and_the_command_lead_there(tmp_path, capsys):
    assert "explain_infeasibility" in solve(plan(3)).solver_log
    path = tmp_path / "short.lp"
    path.write_text(
        "min\n x\nst\n need: 2 x + 2 y >= 6\n idle: x - y <= 9\nbounds\n x <= 1\n y <= 1.5\nend\n"
    )
    assert main(["explain", str(path), "--json", "--repair"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["constraints"], report["is_minimal"]) == (["constraints[need]"], True)
    assert [bound["value"] for bound in report["bounds"]] == [1, 1.5]
    assert sum(change["new"] - change["old"] for change in report["repair"]) == pytest.approx(0.5)
    assert main(["explain", str(path)]) == 0
    assert "constraints[need]" in capsys.readouterr().out
