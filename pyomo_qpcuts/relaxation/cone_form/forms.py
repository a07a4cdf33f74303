"""Affine forms, and the cones that are made of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.relaxation.rows import Rows

Form: TypeAlias = dict[int, float]
"""The coefficient of each variable, and under `CONSTANT` the constant. Never written to."""

CONSTANT = -1
ONE: Form = {CONSTANT: 1.0}


@dataclass(frozen=True)
class Cone:
    """`Σ squares² <= left · right` with `left >= 0` and `right >= 0`, which is a convex set."""

    squares: Sequence[Form]
    left: Form
    right: Form

    @property
    def forms(self) -> list[Form]:
        """`left`, `right` and the squares."""
        return [self.left, self.right, *self.squares]

    @property
    def variables(self) -> set[int]:
        """The variables that occur in it."""
        return set().union(*self.forms) - {CONSTANT}


def form_of(variables: IntArray, coefficients: FloatArray) -> Form:
    """Return the form with these coefficients, less the zeros."""
    return {j: a for j, a in zip(variables.tolist(), coefficients.tolist(), strict=True) if a}


def combined(*terms: tuple[float, Form]) -> Form:
    """Return the sum of some forms, each times its factor."""
    total: Form = {}
    for factor, form in terms:
        for variable, coefficient in form.items():
            total[variable] = total.get(variable, 0.0) + factor * coefficient
    return {variable: coefficient for variable, coefficient in total.items() if coefficient}


def length(form: Form) -> float:
    """Return the norm of the variables' coefficients, or for a constant its size."""
    norm = math.hypot(*(a for j, a in form.items() if j != CONSTANT))
    return norm or abs(form.get(CONSTANT, 0.0))


def extent(form: Form, lower: Sequence[float], upper: Sequence[float]) -> tuple[float, float]:
    """Return the least and the greatest value of a form on a box."""
    least = greatest = form.get(CONSTANT, 0.0)
    for j, a in form.items():
        if j != CONSTANT:
            least += a * (lower[j] if a > 0 else upper[j])
            greatest += a * (upper[j] if a > 0 else lower[j])
    return least, greatest


def stacked(forms: Sequence[Form], width: int) -> tuple[sp.csr_array, FloatArray]:
    """Return the forms' coefficients as the rows of a matrix, and their constants."""
    row = np.repeat(np.arange(len(forms)), [len(form) for form in forms]).astype(np.int64)
    column = np.array([j for form in forms for j in form], dtype=np.int64)
    value = np.array([a for form in forms for a in form.values()], dtype=float)
    free = column != CONSTANT
    matrix = sp.csr_array((value[free], (row[free], column[free])), shape=(len(forms), width))
    return matrix, np.bincount(row[~free], value[~free], len(forms)).astype(float)


def tangent_weights(slopes: FloatArray) -> FloatArray:
    """Return the weights of `t²·u + v − 2t·w`, which is not negative on `w² <= u·v` for any t."""
    return np.column_stack([slopes * slopes, np.ones(len(slopes)), -2 * slopes])


class StackedCones(NamedTuple):
    """Cones with one square each: the forms u, v and w of `w² <= u·v`, for one after another."""

    matrix: sp.csr_array
    constants: FloatArray

    @classmethod
    def of(cls, cones: Sequence[Cone], width: int) -> "StackedCones":
        """Return the cones on so many variables."""
        return cls(*stacked([form for cone in cones for form in cone.forms], width))

    def tangents(self, cones: IntArray, slopes: FloatArray) -> Rows:
        """Return the tangents of some cones at these slopes."""
        weights = tangent_weights(slopes)
        places = (3 * cones[:, None] + np.arange(3)).ravel(), 3 * np.arange(len(cones) + 1)
        mixing = sp.csr_array((weights.ravel(), *places), (len(cones), len(self.constants)))
        return Rows.of(mixing @ self.matrix, -(mixing @ self.constants))

    def open_squares(self, is_open: BoolArray) -> IntArray:
        """Return the cones whose w has one of some variables."""
        return np.flatnonzero(abs(self.matrix[2::3]) @ is_open)
