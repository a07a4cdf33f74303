"""The first seeds of the differential run, and the models that once failed."""

import pytest

from tests.differential.checks import faults_in, faults_of
from tests.differential.stored import stored

ONCE_WRONG = stored()


@pytest.mark.parametrize("seed", range(60))
def test_every_answer_agrees_with_the_oracles(seed):
    assert faults_of(seed).faults == []


@pytest.mark.parametrize("name", ONCE_WRONG)
def test_what_once_failed_stays_right(name):
    assert faults_in(*ONCE_WRONG[name]).faults == []
