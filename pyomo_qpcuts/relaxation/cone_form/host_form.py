"""An extended form as a quadratic problem in which a host sees the cones."""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.cone_form.extended import WIDER, ExtendedForm
from pyomo_qpcuts.relaxation.cone_form.forms import (
    CONSTANT,
    ONE,
    Form,
    combined,
    extent,
    length,
    tangent_weights,
)
from pyomo_qpcuts.relaxation.cone_form.interior import Relaxed

_WEIGHT = 16.0
"""Cones are scaled up by this, since a host's tolerances on many of them add up in one row."""
_TANGENT_SLOPES = (1e-3, 1e3)
"""Flatter and steeper tangents are badly scaled rows."""


def for_host(form: ExtendedForm, relaxed: Relaxed | None = None) -> Problem:
    """Return `with_cones_as_rows`, and tangents for a host to start from. Adds to `form`.

    With those of the `relaxed` solution its LP starts at the conic bound, which it would approach
    in many rounds.
    """
    flattest, steepest = _TANGENT_SLOPES
    slopes = relaxed.slopes if relaxed else np.empty(0)
    for cone, slope, weights in zip(form.cones, slopes, tangent_weights(slopes), strict=False):
        if flattest < abs(slope) < steepest:
            form.add_row(combined(*zip(weights.tolist(), cone.forms, strict=True)))
    return with_cones_as_rows(form)


def with_cones_as_rows(form: ExtendedForm) -> Problem:
    """Return the problem with each cone as `w² <= u·v` in single variables. Adds to `form`."""
    terms, rows = [], []
    for cone in form.cones:
        left, right, square = cone.forms
        rest: Form = {}
        products = []
        for sign, one, other in ((1.0, square, square), (-1.0, left, right)):
            if set(other) <= {CONSTANT}:
                one, other = other, one
            if set(one) <= {CONSTANT}:
                rest = combined((1.0, rest), (sign * one.get(CONSTANT, 0.0), other))
                continue
            i, a = _as_variable(form, one, is_signed=sign < 0)
            j, b = (i, a) if other is one else _as_variable(form, other, is_signed=True)
            products.append((i, j, sign * a * b))
        terms.append([(i, j, -_WEIGHT * value) for i, j, value in products])
        rows.append(combined((-_WEIGHT, rest)))
    for row in rows:
        form.add_row(row)
    problem = form.without_cones()
    old, first_row = problem.row_products, problem.row_count - len(rows)
    new = [(first_row + k, *term) for k, products in enumerate(terms) for term in products]
    parts = zip((old.row, old.first, old.second, old.value), zip(*new, strict=True), strict=False)
    joined = RowProducts.of(*(np.append(*pair) for pair in parts)) if new else old
    return dataclasses.replace(problem, row_products=joined)


def _as_variable(form: ExtendedForm, affine: Form, is_signed: bool) -> tuple[int, float]:
    """Return a variable and its factor that equal a form, which with `is_signed` is >= 0."""
    least, greatest = extent(affine, form.lower, form.upper)
    if len(affine) == 1 and (least >= 0 or not is_signed):
        return next(iter(affine.items()))
    norm = length(affine)
    unit = combined((1 / norm, affine))
    slack = WIDER * sum(abs(side) for side in (least, greatest) if math.isfinite(side))
    lower = max(least - slack, 0.0) if is_signed else least - slack
    variable = form.add_variable(lower / norm, max(greatest + slack, lower) / norm, unit, ONE, ONE)
    form.add_row({**unit, variable: -1.0}, 0.0)
    return variable, norm
