"""Units in which variables and cones have a usual size. All are powers of two."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import CONSTANT, Cone, StackedCones
from pyomo_qpcuts.relaxation.rows import Rows


class BalancedCones(NamedTuple):
    """The forms u, v and w of each cone in turn, with u and v about as large."""

    forms: Rows
    constants: FloatArray
    slope_factors: FloatArray
    """What turns the slope of a tangent of the given cone into that of this one."""
    tangent_factors: FloatArray
    """How many times larger that tangent is here."""


def column_units(
    problem: Problem, cones: list[Cone], sizes: FloatArray | None = None
) -> FloatArray:
    """Return a unit for each variable: that of a narrow range, or of the square that it bounds.

    Where a point has shown `sizes` above 1, these are the units.
    """
    reach = problem.reach
    unit = np.where(problem.integer | (reach == 0), 1.0, np.minimum(reach, 1.0))
    unit = unit if sizes is None else np.where(sizes > 1, sizes, unit)
    for cone in cones:
        (level, factor), *others = cone.right.items()
        if not (others or level == CONSTANT or level in cone.left or problem.integer[level]):
            left, square = (
                max(abs(a) * (1.0 if j == CONSTANT else unit[j]) for j, a in form.items())
                for form in (cone.left, *cone.squares)
            )
            unit[level] = square * square / abs(left * factor)
    return power_of_two(unit)


def balanced(cones: StackedCones, unit: FloatArray) -> BalancedCones:
    """Return the same cones for variables in these units."""
    matrix, constants = cones
    forms = Rows.of(matrix * unit)
    sizes = forms.largest(np.abs(forms.matrix.data))
    sizes = np.where(sizes > 0, sizes, np.abs(constants)).reshape(-1, 3)
    left, right = (1 / power_of_two(np.sqrt(sizes[:, k])) for k in range(2))
    factor = np.column_stack([left * left, right * right, left * right]).ravel()
    return BalancedCones(forms.scaled(factor), constants * factor, right / left, right * right)
