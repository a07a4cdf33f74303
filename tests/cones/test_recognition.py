"""Squares, nappes, switches and the extended form, against eigenvalues and sampled points."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.cone_form.diagonal import separable_diagonal
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm, Reading
from pyomo_qpcuts.relaxation.cone_form.forms import extent
from pyomo_qpcuts.relaxation.cone_form.host_form import for_host
from pyomo_qpcuts.relaxation.cone_form.squares import complete_squares


def test_squares_agree_with_the_eigenvalues():
    random = np.random.default_rng(0)
    for _ in range(300):
        size = random.integers(1, 6)
        half = random.integers(-2, 3, (size, size)) * (random.random((size, size)) < 0.5)
        matrix = 1.0 * (half + half.T if random.random() < 0.6 else half @ half.T)
        values, found = np.linalg.eigvalsh(matrix), complete_squares(matrix)
        assert (found is None) == ((values < -1e-9).sum() > 1)
        if found:
            assert (found.product is None) == (values > -1e-9).all()
            z = random.normal(size=size)
            product = (found.product[0] @ z) * (found.product[1] @ z) if found.product else 0
            total = sum((square @ z) ** 2 for square in found.squares) - product
            assert total == pytest.approx(z @ matrix @ z, abs=1e-10)


def test_a_faint_negative_eigenvalue_is_seen():
    assert complete_squares(np.array([[1.0, 1.0], [1.0, 1 - 1e-11]])).product is not None


def test_the_diagonal_is_nearly_the_largest_and_leaves_a_convex_rest():
    # With correlation r, the largest trace is n·(1 − r).
    unit = np.array([1e-3, 1.0, 50.0, 2.0])
    matrix = (0.3 + 0.7 * np.eye(4)) * np.outer(unit, unit)
    diagonal = separable_diagonal(matrix, np.full(4, True))
    assert 0.97 * 2.8 < (diagonal / unit**2).sum() <= 2.8
    assert np.linalg.eigvalsh((matrix - np.diag(diagonal)) / np.outer(unit, unit))[0] > 0
    assert not separable_diagonal(np.ones((3, 3)), np.full(3, True)).any()


def _reads_as_convex(row, x=(0, None), y=(0, None), more=()):
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(bounds=x), pyo.Var(bounds=y), pyo.Var()
    m.rows = pyo.ConstraintList()
    for rule in (row, *more):
        m.rows.add(rule(m))
    m.cost = pyo.Objective(expr=m.x + m.y + m.w)
    return ExtendedForm(extract(m).problem, Reading.ALL_OR_NOTHING).is_convex


def test_a_cone_needs_a_known_half():
    def rotated(m):
        return m.w**2 <= m.x * m.y

    free = (None, None)
    assert _reads_as_convex(rotated)
    assert _reads_as_convex(rotated, x=(None, 0), y=(None, 0))
    assert _reads_as_convex(rotated, x=(1, None), y=free)
    assert _reads_as_convex(rotated, x=free, y=free, more=[lambda m: m.x + 3 * m.y >= 0])
    assert _reads_as_convex(lambda m: m.x * m.y >= 4)
    assert not _reads_as_convex(rotated, y=free)  # x = w = 0 allows any y.
    assert not _reads_as_convex(rotated, x=free, y=free, more=[lambda m: m.x - m.y >= 0])
    assert not _reads_as_convex(rotated, x=(-1, 1), y=(-1, 1))
    assert not _reads_as_convex(lambda m: m.x * m.y <= 4)
    assert not _reads_as_convex(lambda m: m.w**2 == m.x * m.y)


def _random_row(random):
    """One quadratic row on a binary, a variable that it may switch, and a level."""
    first, second = np.triu_indices(3)
    value = random.integers(-2, 3, 6) * (random.random(6) < 0.5)
    link = [[-2, 1, 0], [2, 1, 0], [-2, 1, 1], [-2, 1, -1]][random.integers(4)]
    return Problem.of(
        [0, random.choice([0, 0, -1]), random.choice([0, 0, -1, 1])],
        [1, 2, 3],
        integer=[True, False, False],
        matrix=[random.integers(-2, 3, 3) * (random.random(3) < 0.4), link],
        row_products=RowProducts.of(np.zeros(6), first, second, value),
        row_upper=[random.choice([0, 0, 1, -1]), max(link[0], 0)],
    )


def test_the_extended_form_has_the_same_points():
    random = np.random.default_rng(1)
    grid = np.array(list(itertools.product([0, 1], [-1, 0, 0.5, 1, 2], [-1, 0, 0.25, 1, 3])))
    gains = 0
    for _ in range(200):
        problem = _random_row(random)
        form = ExtendedForm(problem, Reading.ALL_OR_NOTHING)
        if not (form.cones and form.is_convex):
            continue
        gains += form.gains
        linear, hosted = form.without_cones(), for_host(form)
        for point in grid[((grid >= problem.lower) & (grid <= problem.upper)).all(axis=1)]:
            full = form.extend(point)
            values = [[extent(f, full, full)[0] for f in cone.forms] for cone in form.cones]
            in_cones = all(min(u, v, u * v - w * w) >= -1e-7 for u, v, w in values)
            expected = problem.is_feasible(point)
            assert (in_cones and linear.is_feasible(full[: linear.size])) == expected
            assert hosted.is_feasible(full) == expected
    assert gains >= 10
