"""Blocks with continuous factors, tied by constraints or by variables, against SCIP."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.decomposition.border import find_split
from pyomo_qpcuts.driver import decomposed
from pyomo_qpcuts.modeling.extraction import extract
from tests.branch_and_cut.models import futures, sites
from tests.differential import open_blocks
from tests.differential.checks import faults_of
from tests.differential.engines import engine_case
from tests.knapsack.references import convex_minimum
from tests.oracles import scip_optimum
from tests.solver.support import solve


def _optimum(model):
    return -scip_optimum(extract(model).problem)


def _assert_proves(results, optimum):
    assert (results.extra_info.status, results.extra_info.method) == ("optimal", "branch_and_price")
    assert results.incumbent_objective == pytest.approx(optimum, rel=1.1e-4)
    assert results.objective_bound >= optimum - 2e-6 * abs(optimum)


@pytest.mark.parametrize("make", [sites, futures])
@pytest.mark.parametrize(
    "blocks",
    [lambda m: "auto", lambda m: m.site, lambda m: list(m.site.values()), lambda m: m.site[:]],
)
def test_both_kinds_of_linking_agree_with_scip(make, blocks):
    model = make(3)
    results = solve(model, "qpcuts.dw", blocks=blocks(model))
    assert "3 blocks of up to" in results.solver_log
    _assert_proves(results, _optimum(make(3)))


@pytest.mark.parametrize("seed", range(12))
def test_random_blocks_agree_with_the_oracles(seed):
    case = engine_case(np.random.default_rng(seed), "blocks")
    assert faults_of(seed, case=case).faults == []


@pytest.mark.parametrize(("make", "border"), [(sites, (3, 0)), (futures, (2, 1))])
@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.parametrize("has_names", [True, False])
def test_the_border_is_found_with_or_without_the_models_blocks(make, border, count, has_names):
    problem = extract(make(count)).problem
    if not has_names:
        problem = dataclasses.replace(problem, variable_names=list(map(str, range(problem.size))))
    split = find_split(problem)
    assert sum(len(block) >= 10 for block in split.blocks) == count
    assert split.linking_rows <= border[0] + (count < 10) * count
    assert count < 10 or split.linking_variables == border[1]


def test_a_dense_model_has_no_split():
    assert find_split(extract(qpcuts.generators.box_qp(20, 1.0)).problem) is None


def test_analyze_and_the_plot_show_the_blocks():
    analysis = qpcuts.analyze(sites(5))
    assert [len(block) for block in analysis.blocks] == [10] * 5
    assert "5 blocks of up to 10 variables, with 3 linking constraints" in str(analysis)
    assert "blocks: 5" in qpcuts.plots.blocks(sites(5)).get_title()


def test_the_solver_decomposes_where_a_trial_shows_that_it_pays():
    results = solve(sites(40), rel_gap=2e-3)
    assert (results.extra_info.status, results.extra_info.method) == ("optimal", "decomposition")


def test_identical_blocks_are_priced_once(monkeypatch):
    price, sizes = decomposed._price_batch, []
    monkeypatch.setattr(
        decomposed,
        "_price_batch",
        lambda roots, tasks, end: sizes.append({t.kind for t in tasks}) or price(roots, tasks, end),
    )
    results = solve(sites(30, alike=True), "qpcuts.dw", bound_only=True)
    assert len(sizes) < 30
    assert all(kinds == {0} for kinds in sizes)
    assert results.objective_bound >= 30 * _optimum(sites(1)) - 1e-4


@pytest.mark.parametrize("make", [sites, futures])
def test_the_transformation_writes_the_bound_as_one_row_for_each_block(make):
    model, optimum = make(3), _optimum(make(3))
    bound = solve(make(3), "qpcuts.dw", bound_only=True).objective_bound
    pyo.TransformationFactory("qpcuts.bqp_dw").apply_to(model, blocks=model.site)
    lifting = qpcuts.Lifting(model)
    assert lifting.report().rows["bqp_dw"] == 3
    assert optimum - 1e-5 <= lifting.bound == pytest.approx(bound, rel=3e-4)
    relaxed = extract(model).problem
    relaxed = dataclasses.replace(relaxed, integer=np.zeros(relaxed.size, bool))
    assert optimum - 1e-5 <= -convex_minimum(relaxed) <= lifting.bound + 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_random_empty_and_unbounded_blocks_agree_with_the_plain_solver(seed):
    assert open_blocks.faults(seed) == []


def test_infeasible_and_unbounded_blocks():
    model = sites(3)
    model.site[1].impossible = pyo.Constraint(
        expr=model.site[1].feed[0] * model.site[1].feed[1] >= 99.5
    )
    model.site[1].cap = pyo.Constraint(expr=model.site[1].feed[0] + model.site[1].feed[1] <= 19.9)
    assert solve(model, "qpcuts.dw", blocks=model.site).extra_info.status == "infeasible"
    model = sites(3)
    model.site[2].sold = pyo.Var(domain=pyo.NonNegativeReals)
    model.site[2].least = pyo.Constraint(expr=model.site[2].sold >= model.site[2].feed[0])
    model.profit.expr += model.site[2].sold
    assert solve(model, "qpcuts.dw", blocks=model.site).extra_info.status == "unbounded"


def test_blocks_with_rewritten_terms_take_their_added_variables():
    def model():
        made = sites(3)
        made.profit.expr -= sum(
            0.01 * b.feed[0] * b.feed[1] * b.sulphur for b in made.site.values()
        )
        return made

    given = model()
    _assert_proves(
        solve(given, "qpcuts.dw", blocks=given.site),
        solve(model(), method="cuts").incumbent_objective,
    )


def test_what_is_no_block_is_named():
    model = sites(2)
    with pytest.raises(ValueError, match="not 'supply'"):
        solve(model, "qpcuts.dw", blocks=[model.supply])
    with pytest.raises(qpcuts.ModelError, match="binary blocks only"):
        pyo.TransformationFactory("qpcuts.bqp_dw").apply_to(model, form="master")
