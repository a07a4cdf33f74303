"""The first seeds of the differential run, and those that once failed."""

import pytest

from tests.differential.checks import faults_of

ONCE_WRONG = [55, 78, 111, 134, 209, 499, 617, 751, 779, 1086, 1219, 1246, 2792, 3816, 4134]
ONCE_WRONG += [2648, 4685, 4937, 6120, 6371, 6400, 6628, 7079, 7227, 8373, 8885, 8920, 9340, 9634]
ONCE_WRONG += [2263, 6177, 11216, 13177, 15070]


@pytest.mark.parametrize("seed", [*range(42), *ONCE_WRONG])
def test_every_answer_agrees_with_the_oracles(seed):
    assert faults_of(seed) == []
