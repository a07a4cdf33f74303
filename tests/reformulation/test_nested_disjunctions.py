"""Random nested disjunctions, against Pyomo's own two transformations and HiGHS."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from tests.solver.support import solve


def nested_model(seed):
    """Return a linear model with logic on its indicators, views, and disjuncts switched off."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 10))
    disjuncts, rows = [], []

    def line():
        return sum(int(random.choice([-2, -1, 1, 3])) * x for x in model.x.values())

    def branch(block, depth):
        cases = [Disjunct() for _ in range(random.integers(2, 4))]
        home = model if random.random() < 0.2 else block
        for case in cases:
            home.add_component(f"case{len(disjuncts)}", case)
            disjuncts.append(case)
            case.row = pyo.Constraint(expr=line() >= int(random.integers(-5, 15)))
            rows.append(case.row)
        block.either = Disjunction(expr=cases)
        for case in cases:
            if depth < 2 and random.random() < 0.5:
                branch(case, depth + 1)

    branch(model, 0)
    model.logic = pyo.LogicalConstraintList()
    for _ in range(random.integers(3)):
        one, other = (disjuncts[k].indicator_var for k in random.choice(len(rows), 2, False))
        model.logic.add(one.implies(other) if random.random() < 0.7 else pyo.lor(~one, ~other))
    prices = random.integers(-6, 7, len(rows)) * (random.random(len(rows)) < 0.3)
    fees = sum(int(p) * d.binary_indicator_var for p, d in zip(prices, disjuncts, strict=True) if p)
    model.goal = pyo.Objective(expr=line() + fees)
    if random.random() < 0.5:
        model.row_view = pyo.Reference(rows[random.integers(len(rows))])
        model.goal_view = pyo.Reference(model.goal)
    if random.random() < 0.2:
        model.cap = pyo.Constraint(expr=line() <= 4)
        disjuncts[0].cap_view = pyo.Reference(model.cap)
    for case in disjuncts:
        draw = random.random()
        if draw < 0.1:
            case.indicator_var.fix(bool(draw < 0.04))
        elif draw < 0.16 and case.component("either") is None:
            case.deactivate()
    return model


def by_pyomo(seed, transformation):
    model = nested_model(seed)
    pyo.TransformationFactory(transformation).apply_to(model)
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False)
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else math.inf


@pytest.mark.parametrize("seed", range(80))
def test_a_nested_model_means_what_it_means_to_pyomo(seed):
    optimum = by_pyomo(seed, "gdp.bigm")
    assert by_pyomo(seed, "gdp.hull") == pytest.approx(optimum, abs=1e-4)
    model = nested_model(seed)
    if seed % 2:
        pyo.TransformationFactory("qpcuts.quadratize").apply_to(model)
    results = solve(model)
    assert results.objective_bound == pytest.approx(optimum, rel=2e-4, abs=1e-4)
    if optimum < math.inf:
        assert pyo.value(model.goal) == pytest.approx(optimum, rel=2e-4, abs=1e-4)
        assert all(pyo.value(rule.expr) for rule in model.logic.values())
