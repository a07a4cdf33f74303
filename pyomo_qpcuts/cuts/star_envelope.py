"""Star envelopes as cuts on the lifted products, for every simplex among a problem's rows."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.motzkin_straus.sample import (
    MAX_NODES,
    MIN_VIOLATION,
    NEGLIGIBLE,
    Sample,
    SimplexSeparator,
    Step,
)
from pyomo_qpcuts.cuts.motzkin_straus.scaled_rows import Simplex, simplices
from pyomo_qpcuts.cuts.stars import Stars
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import curvature
from pyomo_qpcuts.relaxation.conditioning import visible_margin
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows
from pyomo_qpcuts.relaxation.separator import ENUMERATION, CutFamily, Separator

ESTIMATE_STEPS, BRACKET = 150, (0.75, 1.3)
"""The lifted LP is dear, so its first planes lie close around a careful estimate."""


class StarEnvelopes(CutFamily):
    """The planes of the stars of the objective and of each quadratic row.

    A star's coefficients are the function's curvatures along the simplex's edges. They bound the
    function once RLT rows have tied its squares to its other products.
    """

    name = "star_envelope"
    needs = "a simplex constraint along an edge of which a quadratic is convex"

    def initial_rows(self, lifted: LiftedProblem) -> Rows:
        """Return planes of the objective's stars around an estimate of their minimiser."""
        problem, parts = lifted.problem, []
        for simplex in simplices(lifted):
            if len(simplex) > MAX_NODES:
                continue
            variables = simplex.variables
            form = problem.quadratic[variables][:, variables].toarray()
            matrix = form / np.outer(simplex.scale, simplex.scale)
            stars = _stars(matrix)
            if stars is None:
                continue
            slope = (problem.linear[variables] + 2 * form @ simplex.origin) / simplex.scale
            squares = (matrix.diagonal() + slope) / curvature(matrix).max()
            guess = stars.estimate_solution(squares, np.empty((0, len(simplex))), ESTIMATE_STEPS)
            centres = np.flatnonzero(stars.coefficients.any(axis=1))
            parts += [
                _rows(lifted, simplex, stars, centres, stars.planes(levels))
                for levels in stars.first_levels(guess, BRACKET)
            ]
        return Rows.stack(parts, lifted.width)

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return one exact separator for all the simplices that have a star."""
        forms = _Forms(lifted.problem)
        found = [
            simplex
            for simplex in simplices(lifted)
            if len(simplex) > MAX_NODES or any(forms.stars(simplex, with_slack=True))
        ]
        step = Step(self.name, ENUMERATION, partial(_violated_planes, forms))
        return [SimplexSeparator(step, lifted, found)] if found else []


class _Forms:
    """The quadratic parts that the problem keeps small: the objective and each side of a row."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        terms = problem.row_products
        places = (terms.first, np.arange(len(terms)))
        self._terms_by_factor = sp.csr_array(
            (np.ones(len(terms)), places), shape=(problem.size, len(terms))
        )

    def stars(self, simplex: Simplex, with_slack: bool) -> Iterator[Stars]:
        """Yield the stars of each form that has any; the slack is a last weight."""
        for form in self._on(simplex.variables):
            matrix = form / np.outer(simplex.scale, simplex.scale)
            if stars := _stars(np.pad(matrix, (0, int(with_slack)))):
                yield stars

    def _on(self, variables: IntArray) -> Iterator[FloatArray]:
        problem, terms = self._problem, self._problem.row_products
        yield problem.quadratic[variables][:, variables].toarray()
        inside = self._terms_by_factor[variables].indices
        inside = inside[np.isin(terms.second[inside], variables)]
        order = np.argsort(variables)
        for row in np.unique(terms.row[inside]):
            own = inside[terms.row[inside] == row]
            ends = np.searchsorted(variables, [terms.first[own], terms.second[own]], sorter=order)
            form = np.zeros((len(variables), len(variables)))
            form[tuple(order[ends])] = terms.value[own] / 2
            if np.isfinite(problem.row_upper[row]):
                yield form + form.T
            if np.isfinite(problem.row_lower[row]):
                yield -form - form.T


def _stars(matrix: FloatArray) -> Stars | None:
    """Return the stars of the convex edges, scaled to a largest coefficient of 1."""
    bends = np.maximum(curvature(matrix), 0.0)
    return Stars(bends / bends.max()) if bends.any() else None


def _violated_planes(forms: _Forms, sample: Sample, deadline: Deadline) -> Rows:
    lifted, simplex = sample.lifted, sample.simplex
    weights, pairs = sample.weights, sample.pairs
    with_slack = bool(1 - weights.sum() > NEGLIGIBLE)
    if with_slack:
        shift = simplex.scale * simplex.origin
        products = lifted.products.values(sample.point, simplex.variables, simplex.variables)
        squares = simplex.scale**2 * products - shift * (2 * weights + shift)
        pairs = np.pad(pairs, (0, 1))
        pairs[-1, :-1] = pairs[:-1, -1] = weights - squares - sample.pairs.sum(axis=1)
        weights = np.append(weights, 1 - weights.sum())
    found = []
    for stars in forms.stars(simplex, with_slack):
        if deadline.expired:
            break
        planes = stars.planes(stars.touching_levels(np.maximum(weights, 0.0)))
        excess = (stars.coefficients * pairs).sum(axis=1) - planes @ weights
        centres = np.flatnonzero(excess > MIN_VIOLATION / len(weights))
        found.append(_rows(lifted, simplex, stars, centres, planes, sample.point))
    return Rows.stack(found, lifted.width)


def _rows(
    lifted: LiftedProblem,
    simplex: Simplex,
    stars: Stars,
    centres: IntArray,
    planes: FloatArray,
    point: FloatArray | None = None,
) -> Rows:
    """Return wᵢ·(aᵢ·w) ≤ planeᵢ·w for each centre i, on the lifted columns."""
    variables, shift = simplex.variables, simplex.scale * simplex.origin
    # Each weight, and then the slack, as coefficients on the variables followed by a constant.
    weights = np.c_[np.diag(simplex.scale), -shift]
    weights = np.vstack([weights, np.r_[-simplex.scale, 1 + shift.sum()]])[: len(planes)]
    left, right = weights[centres], stars.coefficients[centres] @ weights
    plane = planes[centres] @ weights
    linear = left[:, :-1] * right[:, -1:] + right[:, :-1] * left[:, -1:] - plane[:, :-1]
    upper = plane[:, -1] - left[:, -1] * right[:, -1]
    error = np.full(len(upper), ROUNDING * (2 + 2 * np.abs(shift).sum()) ** 2)
    upper += visible_margin(upper, error, whole=False)

    row, first = np.nonzero(left[:, :-1])
    term, second = np.nonzero(right[row, :-1])
    row, first = row[term], first[term]
    entries = [(np.arange(len(centres))[:, None], variables, linear)]
    rows = QuadraticRows(
        Rows.from_entries((len(centres), lifted.size), entries, upper=upper),
        row,
        variables[first],
        variables[second],
        left[row, first] * right[row, second],
    )
    return lifted.linearize(rows, point)
