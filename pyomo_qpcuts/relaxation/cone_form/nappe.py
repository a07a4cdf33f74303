"""On which half of a double cone the feasible points lie.

`Σ w² <= u·v` holds on a cone K, where u, v >= 0, and on its mirror image. The row is convex if
the bounds and the linear rows exclude one of the two. They do if they imply g >= 0 for a form g
inside the dual cone of K, since such a form is negative on all of −K but the apex.
"""

from functools import cached_property

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import (
    CONSTANT,
    ONE,
    Cone,
    Form,
    combined,
    extent,
    form_of,
    length,
)
from pyomo_qpcuts.relaxation.rows import Rows

MAX_VARIABLES = 60
"""A longer row gets only the test by intervals."""
_MARGIN = 1e-7
"""By this share a form must be inside the dual cone, so that rounding cannot have put it there."""


class Nappes:
    """Tells the half for the rows of one problem."""

    def __init__(self, problem: Problem, inequalities: Rows) -> None:
        """`inequalities` are the linear rows as `a·x <= upper`."""
        self._lower, self._upper = problem.lower.tolist(), problem.upper.tolist()
        self._rows = inequalities

    def oriented(self, cone: Cone) -> Cone | None:
        """Return the half that holds every feasible point, if there is one that we can prove."""
        mirror = Cone(cone.squares, combined((-1.0, cone.left)), combined((-1.0, cone.right)))
        for half in (cone, mirror):
            if self._has_positive_factors(half):
                return half
        if len(cone.variables) > MAX_VARIABLES:
            return None
        known = self._known_signs(cone)
        for half, direction in ((cone, 1.0), (mirror, -1.0)):
            if _reaches_inside(direction * known):
                return half
        return None

    def _has_positive_factors(self, cone: Cone) -> bool:
        # One factor that may vanish is not enough: the other is then free to be negative.
        factors = (cone.left, cone.right)
        least = [extent(form, self._lower, self._upper)[0] for form in factors]
        noise = [_MARGIN * max(map(abs, form.values())) for form in factors]
        return min(least) >= 0 or least[0] > noise[0] or least[1] > noise[1]

    def _known_signs(self, cone: Cone) -> FloatArray:
        """Return, as columns, the forms g >= 0 in the coordinates in which the cone is round."""
        variables = sorted(cone.variables)
        known = [ONE, *self._rows_within(variables)]
        for j in variables:
            sides = ((1.0, self._lower[j]), (-1.0, self._upper[j]))
            known += [{j: sign, CONSTANT: -sign * at} for sign, at in sides if np.isfinite(at)]
        left, right, *squares = _dense(cone.forms, variables)
        balance = np.sqrt(length(cone.right) / length(cone.left))
        left, right = left * balance, right / balance
        basis = np.array([(left + right) / 2, (left - right) / 2, *squares])
        unit = np.abs(basis).max(axis=0)
        unit[unit == 0] = 1.0
        basis, wanted = (basis / unit).T, (_dense(known, variables) / unit).T
        wanted /= np.linalg.norm(wanted, axis=0)
        coordinates = np.linalg.lstsq(basis, wanted, rcond=None)[0]
        # A form that also varies along the cone's lines says nothing about the half.
        noise = 1e-13 * (np.abs(basis) @ np.abs(coordinates)).max(axis=0)
        exact = np.abs(basis @ coordinates - wanted).max(axis=0) <= noise
        return coordinates[:, exact] / np.linalg.norm(coordinates[:, exact], axis=0)

    def _rows_within(self, variables: list[int]) -> list[Form]:
        matrix, columns = self._rows.matrix, self._columns
        rows, counts = np.unique(
            np.concatenate([columns[j] for j in variables]), return_counts=True
        )
        forms = []
        for row in rows[counts == matrix.indptr[rows + 1] - matrix.indptr[rows]]:
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = form_of(matrix.indices[span], -matrix.data[span])
            forms.append({**body, CONSTANT: float(self._rows.upper[row])})
        return forms

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        matrix = self._rows.matrix.tocsc()
        return np.split(matrix.indices, matrix.indptr[1:-1])


def _dense(forms: list[Form], variables: list[int]) -> FloatArray:
    return np.array([[form.get(j, 0.0) for j in (*variables, CONSTANT)] for form in forms])


def _reaches_inside(generators: FloatArray) -> bool:
    """Return whether a positive sum of the columns is within 45 degrees of the first axis."""
    from scipy.optimize import nnls  # Slow to import, and most models never get here.

    if not (generators[0] > 0).any():
        return False
    try:
        weights = nnls(generators, np.eye(len(generators))[0])[0]
    except RuntimeError:
        return False
    nearest = generators @ weights
    return bool(nearest[0] - np.linalg.norm(nearest[1:]) > _MARGIN * weights.sum())
