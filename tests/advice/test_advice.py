"""`analyze`, `compare` and the plots."""

import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import generators, plots
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem
from tests.knapsack.references import convex_minimum
from tests.lifting.support import printed, transformed
from tests.oracles import brute_force
from tests.solver.support import plane, saddle, solve


@pytest.mark.parametrize(
    ("build", "phrase", "name"),
    [
        (lambda: generators.nowak_standard_qp(8), "a standard QP", "qpcuts.star_envelope"),
        (lambda: generators.knapsack(10), "1 knapsack", "qpcuts.knapsack"),
        (lambda: generators.box_qp(20), "cycles of products", "qpcuts.odd_cycle"),
        (lambda: generators.block_separable(9), "8 blocks of up to 9", "qpcuts.bqp_dw"),
    ],
)
def test_analyze_finds_the_structure_and_foretells_the_method(build, phrase, name):
    model = build()
    analysis = qpcuts.analyze(model)
    assert phrase in str(analysis)
    assert name in analysis.transformations
    assert qpcuts.analyze(transformed(model, "mccormick")) == analysis
    assert analysis.method == solve(model).extra_info.method


def test_analyze_tells_missing_bounds_from_implied_ones():
    model = plane(lambda x, y: x * y, lambda x, y: x <= 4, x=(0, None), y=(0, None))
    analysis = qpcuts.analyze(model)
    assert (analysis.derived, analysis.unbounded) == (["x"], ["y"])
    assert model.x.ub is None


@pytest.mark.parametrize(
    "build",
    [
        lambda: generators.nowak_standard_qp(9, 0.7),
        lambda: generators.knapsack(12, 0.8, seed=2),
        lambda: generators.box_qp(10, 1.0, seed=1),
        lambda: build_model(assignment_problem(4)),
    ],
)
def test_the_first_advice_closes_about_as_much_as_any(build):
    advised = qpcuts.analyze(build()).transformations
    closed = {
        entry.name: entry.gap_closed for entry in qpcuts.compare(build(), time_limit=2).entries
    }
    assert len(advised) <= 3
    assert closed[advised[0]] >= 0.95 * max(closed.values())
    assert min(closed[name] for name in advised) > 0


def assignment_problem(size):
    random, eye, ones = np.random.default_rng(1), np.eye(size), np.ones(size)
    square = np.kron(*(np.triu(random.integers(1, 9, (size, size)), 1) for _ in range(2)))
    rows = np.vstack([np.kron(eye, ones), np.kron(ones, eye)])
    flipped = square.reshape([size] * 4).transpose(0, 3, 2, 1).reshape(square.shape)
    return Problem.of(
        np.zeros(size**2),
        1,
        integer=True,
        quadratic=square + flipped,
        matrix=rows,
        row_lower=1,
        row_upper=1,
    )


def test_a_convex_model_is_told_so_and_needs_no_bounds():
    model = plane(lambda x, y: (x - y) ** 2 + x**2 - y, lambda x, y: x + y >= 1, x=(None, None))
    analysis = qpcuts.analyze(model)
    assert (analysis.convex, analysis.method, analysis.unbounded) == (True, "convex", [])
    assert analysis.transformations == ["qpcuts.convexify"]


def test_a_bound_whose_lack_decides_the_engine_is_asked_for():
    model = generators.box_qp(20, 1.0)
    model.bought, model.sold = pyo.Var(), pyo.Var()
    model.rows = pyo.ConstraintList()
    for k in (1, 2, 3):
        model.rows.add(model.bought - k * model.sold >= model.x[k])
    analysis = qpcuts.analyze(model)
    assert analysis.method == "branch_and_cut"
    assert analysis.unbounded[0] in analysis.reason


def test_names_stay_text():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["<script>", "\x1b[2J"])
    model.cost = pyo.Objective(expr=pyo.prod(model.x.values()))
    analysis = qpcuts.analyze(model)
    assert "&lt;script&gt;" in analysis._repr_html_()
    assert "\\x1b[2J" in str(analysis)


@pytest.mark.parametrize(
    "build",
    [lambda: generators.knapsack(9, 0.8, seed=2), lambda: generators.box_qp(6, 1.0, seed=1)],
)
def test_compare_gives_the_value_of_each_relaxation(build):
    model = build()
    before, comparison = printed(model), qpcuts.compare(model)
    assert printed(model) == before
    optimum = -brute_force(extract(model).problem)
    assert comparison.optimal
    assert comparison.objective == pytest.approx(optimum, rel=1e-4)
    for entry in comparison.entries:
        relaxed = pyo.TransformationFactory(entry.name).create_using(model)
        assert entry.bound == pytest.approx(-convex_minimum(extract(relaxed).problem), rel=1e-4)
        assert entry.bound >= optimum - 1e-7
        assert entry.name in str(comparison)


def test_compare_reports_gaps_refusals_and_unknown_names(monkeypatch):
    def refuse(*_):
        raise qpcuts.ModelError("a factor is not binary")

    monkeypatch.setattr(type(pyo.TransformationFactory("qpcuts.bqp_dw")), "strengthen", refuse)
    base, rlt, refused = qpcuts.compare(saddle(), ["msc", "qpcuts.bqp_dw"]).entries
    assert (base.bound, rlt.bound) == pytest.approx((0.5, 0.25))
    assert (base.gap_closed, rlt.gap_closed) == pytest.approx((0, 1), abs=1e-3)
    assert refused.bound is None
    assert "not binary" in refused.note
    with pytest.raises(ValueError, match="Unknown transformation 'rtl'"):
        qpcuts.compare(saddle(), ["rtl"])


def test_plots_hold_the_data():
    model = generators.block_chain(5, 1)
    history, bars, picture = Figure().subplots(3)
    run = qpcuts.CutLoop(generators.box_qp(8, 1.0), "odd_cycle").run()
    plots.bounds({"cuts": run}, "seconds", optimum=1.0, axes=history)
    assert list(history.lines[0].get_ydata()) == [state.bound for state in run.rounds]
    plots.gap_closed(qpcuts.compare(saddle(), "msc"), bars)
    assert bars.patches[0].get_width() == pytest.approx(100, abs=0.1)
    plots.blocks(model, picture)
    assert len(picture.collections[-1].get_offsets()) == 2 * qpcuts.analyze(model).sizes["products"]


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "pyomo_qpcuts.engines.hosts.gurobi", raising=False)
    with pytest.raises(ImportError, match=r'pip install "pyomo-qpcuts\[plot\]"'):
        plots.blocks(saddle())
    with pytest.raises(ImportError, match=r'pip install "pyomo-qpcuts\[gurobi\]"'):
        solve(saddle(), host="gurobi")
