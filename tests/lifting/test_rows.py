"""The array layer: the product index, projection and conditioning."""

import numpy as np
import pytest

from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows
from pyomo_qpcuts.relaxation.selection import is_new, signatures
from tests.lifting.support import BOXES, planted


def test_columns_keep_their_places_when_products_are_added():
    index = ProductIndex(np.array([True, False, False])).extended([2, 0], [1, 0])
    index = index.extended([0, 1, 1], [1, 2, 1])
    variables = np.arange(3)
    assert index.column(variables[:, None], variables).tolist() == [
        [0, 4, -1],
        [4, 5, 3],
        [-1, 3, -1],
    ]


@pytest.mark.parametrize("box", BOXES)
def test_projected_rows_hold_wherever_the_quadratic_ones_do(box):
    random = np.random.default_rng(0)
    problem, points = planted(0, box, density=0.3, quadratic_rows=0)
    lifted, forms = LiftedProblem(problem), random.normal(size=(20, 6, 6))
    values = np.einsum("pi,rij,pj->pr", points, forms, points)
    rows = QuadraticRows.dense(np.arange(6), forms, 0.0, values.min(axis=0), values.max(axis=0))
    for at in (None, *points):
        projected = lifted.linearize(rows, at)
        assert len(projected) == 40
        for point in points:
            assert (
                projected.violation(lifted.products.lift(point)).max() <= 1e-12 * abs(values).max()
            )


def test_projection_is_exact_at_a_corner_and_gives_up_without_bounds():
    lifted = LiftedProblem(Problem.of([-1, 2, -np.inf], [3, 5, np.inf]))
    forms = np.zeros((2, 3, 3))
    forms[0, 0, 1], forms[0, 2, 2], forms[1, 0, 2] = -2, 1, 1
    point = np.array([3.0, 2, 7])
    rows = lifted.linearize(QuadraticRows.dense(np.arange(3), forms, upper=0), point)
    assert rows.violation(point).tolist() == [-12 + 49, -np.inf]


def test_conditioning_never_tightens_a_row():
    lower, upper = np.array([0.0, -1e6, 0]), np.array([1.0, 1e6, np.inf])
    rows = Rows.of(
        [[1, 1e-20, 0], [1e-12, 1e-13, 0], [1, 0, -1e-30], [1, 0, 0]], upper=[0.5, 0, 0, 2]
    )
    safe = conditioned(rows, lower, upper)
    assert safe.matrix[[0]].toarray().tolist() == [[1, 0, 0]]
    assert safe.upper[0] >= 0.5 + 1e-14
    assert 0.1 < safe.matrix[[1]].toarray()[0, 1] < 1
    assert np.abs(safe.matrix.data).min() > 1e-9
    assert len(safe) == 2


def test_rows_are_the_same_up_to_a_factor():
    known = Rows.of([[1, 2, 0]], upper=3)
    rows = Rows.of(
        [[-2, -4, 0], [1, 2, 0], [1, 2, 0], [1, 2, 1], [3, 6, 3]],
        [-6, 3, -np.inf, 0, 0],
        [np.inf, np.inf, 4, 1, 3],
    )
    assert is_new(rows, signatures(known)).tolist() == [False, True, True, True, False]
