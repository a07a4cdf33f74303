"""The first seeds of the differential run, and the models that once failed."""

import numpy as np
import pytest

from pyomo_qpcuts.driver.engines import AUTOMATIC
from tests.differential import explanations, on_a_grid, prices
from tests.differential.checks import faults_in, faults_of
from tests.differential.engines import GENERATORS, engine_case
from tests.differential.stored import stored

ONCE_WRONG = stored()


@pytest.mark.parametrize("seed", range(60))
def test_every_answer_agrees_with_the_oracles(seed):
    assert faults_of(seed).faults == []


@pytest.mark.parametrize("name", ONCE_WRONG)
def test_what_once_failed_stays_right(name):
    assert faults_in(*ONCE_WRONG[name]).faults == []


@pytest.mark.parametrize("engine", sorted({engine.name for engine in AUTOMATIC}))
def test_each_engine_is_reached_and_its_near_misses_are_right(engine):
    assert engine in GENERATORS
    cases = [engine_case(np.random.default_rng(seed), engine, seed > 1) for seed in range(4)]
    reports = [faults_of(seed, case=case) for seed, case in enumerate(cases)]
    assert [report.faults for report in reports] == [[]] * 4
    assert f"auto {engine}" in reports[0].steps | reports[1].steps


@pytest.mark.parametrize("seed", range(12))
def test_prices_agree_with_highs_and_with_finite_differences(seed):
    assert prices.faults(seed) == []


@pytest.mark.parametrize("seed", [*range(10), 10042])
def test_no_bound_passes_a_point_among_huge_terms(seed):
    assert on_a_grid.huge_term_faults(seed) == []


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_passes_a_point_among_functions(seed):
    assert on_a_grid.function_faults(seed) == []


@pytest.mark.parametrize("seed", range(8))
def test_an_explanation_is_infeasible_and_minimal_and_its_repair_holds(seed):
    assert explanations.faults(seed) == []


@pytest.mark.parametrize("seed", [43, 190, 219, 287, 12514, 15080])
def test_an_entropy_from_zero_and_an_underflow_do_no_harm(seed):
    assert on_a_grid.function_faults(seed) == []


@pytest.mark.parametrize("seed", [428, 556, 7559, 15129])
def test_a_host_loses_no_optimum_among_terms_far_apart(seed):
    assert on_a_grid.huge_term_faults(seed) == []


def test_scip_loses_no_optimum_of_nested_functions():
    assert on_a_grid.function_faults(5237) == []


@pytest.mark.parametrize("seed", [7588, 7690])
def test_a_penalised_slack_in_an_equation_leaves_no_gap(seed):
    assert prices.faults(seed) == []
