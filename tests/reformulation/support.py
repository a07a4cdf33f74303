"""Small models, and the check of a solve against a known value."""

import io

import pyomo.environ as pyo
import pytest


def plane(goal, *rows, x=(None, None), y=(None, None), sense=pyo.minimize, domain=pyo.Reals):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=x, domain=domain), pyo.Var(bounds=y, domain=domain)
    model.goal = pyo.Objective(expr=goal(model.x, model.y), sense=sense)
    model.rows = pyo.ConstraintList(rule=[row(model.x, model.y) for row in rows])
    return model


def assert_solves_to(model, value, **options):
    results = pyo.SolverFactory("qpcuts").solve(model, timelimit=20, **options)
    assert results.solver.termination_message == "optimal"
    sides = [results.problem.lower_bound, results.problem.upper_bound, pyo.value(model.goal)]
    assert sides == pytest.approx([value] * 3, rel=2e-4, abs=1e-5)


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()
