"""The solver as Pyomo's two factories and its command present it."""

import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_qpcuts import ModelError, generators
from pyomo_qpcuts.instances.block_generators import block_separable
from tests.lifting.support import printed
from tests.solver.support import plane, saddle, solve

MODEL_FILE = """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var([1, 2], bounds=(0, 1))
model.row = pyo.Constraint(expr=model.x[1] + model.x[2] <= 1)
model.area = pyo.Objective(expr=model.x[1] * model.x[2], sense=pyo.maximize)
"""


def test_the_classic_factory_loads_the_point_and_names_the_method(capsys):
    model = saddle()
    results = pyo.SolverFactory("qpcuts").solve(model, tee=True, timelimit=60)
    pyo.assert_optimal_termination(results)
    assert (model.x.value, model.y.value) == pytest.approx((0.5, 0.5), abs=1e-2)
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(0.25, 1e-4)
    assert f"Method: {results.solver.method}" in capsys.readouterr().out


def test_a_point_can_be_loaded_later():
    model = saddle()
    results = pyo.SolverFactory("qpcuts").solve(model, load_solutions=False)
    assert model.x.value is None
    model.solutions.load_from(results)
    assert pyo.value(model.objective) == pytest.approx(0.25, 1e-4)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_options_come_as_keywords_or_a_mapping_and_last_one_call(factory, capsys):
    solver = factory("qpcuts")
    for options in ({"method": "kkt"}, {"options": {"method": "kkt"}}, {}):
        solver.solve(saddle(), tee=True, **options)
        assert ("Method: kkt" in capsys.readouterr().out) == bool(options)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rel_gaps": 0.1}, "Did you mean 'rel_gap'"),
        ({"options": {"ratioGap": 0.1}}, "Did you mean 'rel_gap'"),
        ({"iteration_limit": 5}, "Unknown option 'iteration_limit'. Options"),
        ({"feasibility_tol": 0}, "feasibility_tol"),
        ({"method": "sdp"}, "method"),
        ({"time_limit": -1}, "time_limit"),
        ({"threads": 1.5}, "threads"),
        ({"method": "conic", "cuts": "rlt"}, "belong to method='cuts'"),
    ],
)
def test_bad_options_are_named(factory, options, message):
    with pytest.raises(ValueError, match=message):
        factory("qpcuts").solve(saddle(), **options)


def test_an_infeasible_model_raises_in_the_new_factory_alone():
    model = plane(lambda x, y: x, lambda x, y: x * y >= 2)
    results = pyo.SolverFactory("qpcuts").solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(NoOptimalSolutionError, match="infeasible"):
        SolverFactory("qpcuts").solve(model)


def test_a_warm_start_is_the_answer_when_there_is_no_time(tmp_path):
    model = saddle()
    model.x.value, model.y.value = 0.3, 0.7
    log = tmp_path / "solve.log"
    results = pyo.SolverFactory("qpcuts").solve(model, warmstart=True, timelimit=0, logfile=log)
    assert results.problem.lower_bound >= 0.21 - 1e-12
    assert results.problem.upper_bound >= 0.25
    assert "variables" in log.read_text()


def test_bad_input_leaves_the_model_as_it_was():
    model = plane(lambda x, y: x * y, lambda x, y: pyo.sin(x) * y <= 1)
    before = printed(model)
    with pytest.raises(ModelError, match=r"rows\[1\]' contains sin"):
        pyo.SolverFactory("qpcuts").solve(model)
    assert printed(model) == before


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (lambda: generators.nowak_standard_qp(20), "standard_qp"),
        (lambda: generators.knapsack(20), "knapsack"),
        (lambda: generators.box_qp(20), "conic"),
        (lambda: generators.box_qp(5), "presolve"),
        (lambda: generators.box_qp(10, 1.0), "cuts"),
        (lambda: generators.max_cut(60, 0.06), "max_cut"),
        (lambda: block_separable(9), "branch_and_price"),
    ],
)
def test_auto_reads_the_structure(build, method):
    details = solve(build()).extra_info
    assert (details.method, details.status) == (method, "optimal")


def test_the_pyomo_command_finds_the_solver_and_the_transformations(tmp_path):
    (tmp_path / "area.py").write_text(MODEL_FILE)
    command = [str(Path(sys.executable).with_name("pyomo")), "solve", "area.py", "--solver=qpcuts"]
    for more, value in (
        (["--solver-options=method=cuts"], 0.25),
        (["--transform=qpcuts.mccormick"], 0.5),
    ):
        subprocess.run([*command, *more, "--json"], cwd=tmp_path, check=True, capture_output=True)
        problem = json.loads((tmp_path / "results.json").read_text())["Problem"][0]
        assert problem["Lower bound"] == pytest.approx(value, 1e-4)
