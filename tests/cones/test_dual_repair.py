"""Moving multipliers so that reduced costs vanish."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_qpcuts.numerics.dual_repair import cancelling_move


@pytest.mark.parametrize("seed", range(3))
def test_the_move_is_the_least_that_cancels(seed):
    random = np.random.default_rng(seed)
    matrix, scales = random.normal(size=(12, 5)), random.uniform(0.1, 10, 12)
    reduced = 1e-8 * random.normal(size=5)
    least = scales * np.linalg.lstsq(matrix.T * scales, reduced, rcond=None)[0]
    assert cancelling_move(sp.csr_array(matrix), scales, reduced) == pytest.approx(least, abs=1e-18)


def test_a_row_without_a_scale_stays_and_an_empty_column_does_no_harm():
    matrix = sp.csr_array([[1.0, 0.0], [2.0, 0.0]])
    move = cancelling_move(matrix, np.array([0.0, 1.0]), np.array([4.0, 1.0]))
    assert move == pytest.approx([0, 2])
