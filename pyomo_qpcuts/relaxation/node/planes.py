"""The rows that are never stored: tangents of cones, and the planes under and over a term.

With n columns and m rows, member c is a bound for c < n, a row for c < n + m, then a cone, and
then for each term a plane under it and one over it. Three numbers pick the plane of such a member:

- The cone w² <= u·v has the tangent t²·u + v − 2t·w >= 0 for any slope t.
- The term r = f(x, y) has planes r >= α·x + β·y + γ, or <=. For a product these are McCormick's:
  (x − a)(y − b) has one sign on the box if a and b are bounds, so α = b, β = a and γ = −a·b.
  A convex function has its tangents and its secant.

A plane of a box holds on every box within it, so it may stay in the basis of any descendant.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, Indices
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.problem.function_kernels import is_convex, slope_of, value_of
from pyomo_qpcuts.relaxation.node.program import (
    ANY_ROW,
    FIRST,
    KIND,
    OVER,
    PRODUCT,
    RESULT,
    SECOND,
    UNDER,
    Program,
)

TOLERANCE = 1e-9
"""A scaled row that is broken by less than this counts as kept."""
_STEEPEST = 1e8
_LINK_MARGIN = 1e-13
"""For the rounding in exp, log and powers, as a share of the numbers in a plane."""


@subroutine
def first_members(program: Program) -> tuple[int, int, int]:
    """Return the first member that is a row, a cone, and the plane of a term."""
    size, forms = len(program.is_integer), len(program.forms)
    cones = size + len(program.rows.starts) - 1 - forms
    return size, cones, cones + forms // 3


@subroutine
def true_value(program: Program, term: int, point: FloatArray) -> float:
    """Return what a term's column should be at a point."""
    terms = program.terms
    if terms[term, KIND] == PRODUCT:
        return point[terms[term, FIRST]] * point[terms[term, SECOND]]
    return value_of(terms[term, KIND], program.parameters[term], point[terms[term, FIRST]])


@subroutine
def _tangent_weights(program: Program, cone: int, slope: float) -> tuple[float, float, float]:
    norms = program.forms[3 * cone : 3 * cone + 3, 1]
    norm = slope * slope * norms[0] + norms[1] + 2 * abs(slope) * norms[2]
    unit = 1 / norm if norm > 0 else 1.0
    return slope * slope * unit, unit, -2 * slope * unit


@subroutine
def write_row(
    program: Program, member: int, plane: FloatArray, index: Indices, value: FloatArray
) -> tuple[int, float, float]:
    """Write a member's entries, which may repeat; return their count, its constant and that's size.

    A tangent or plane is scaled, and reads `entries + constant >= 0`.
    """
    size, cones, terms = first_members(program)
    rows, count, constant, magnitude = program.rows, 0, 0.0, 0.0
    if member < size:
        index[0], value[0] = member, 1.0
        return 1, 0.0, 0.0
    if member >= terms:
        term, is_over = divmod(member - terms, 2)
        unit = (1 - 2 * is_over) / max(1.0, abs(plane[0]), abs(plane[1]))
        for k in range(3):
            index[k], value[k] = program.terms[term, k], -unit * plane[k - 1] if k else unit
        return 3, -unit * plane[2], abs(unit * plane[2])
    first, forms, weights = member - size, 1, (1.0, 0.0, 0.0)
    if member >= cones:
        first, forms = cones - size + 3 * (member - cones), 3
        weights = _tangent_weights(program, member - cones, plane[0])
        for k in range(3):
            part = weights[k] * program.forms[3 * (member - cones) + k, 0]
            constant, magnitude = constant + part, magnitude + abs(part)
    for k in range(forms):
        weight = weights[k]
        for entry in range(rows.starts[first + k], rows.starts[first + k + 1]):
            index[count], value[count] = rows.indices[entry], weight * rows.value[entry]
            count += 1
    return count, constant, magnitude


@subroutine
def _form_at(program: Program, form: int, point: FloatArray) -> float:
    rows, total = program.rows, program.forms[form, 0]
    row = len(rows.starts) - 1 - len(program.forms) + form
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.value[entry] * point[rows.indices[entry]]
    return total


@subroutine
def violated_tangent(
    program: Program, cone: int, point: FloatArray, hints: FloatArray, plane: FloatArray
) -> float:
    """Pick a cone's tangent, or with `hints` the hinted one; return its violation, or 0."""
    u, v = _form_at(program, 3 * cone, point), _form_at(program, 3 * cone + 1, point)
    w = _form_at(program, 3 * cone + 2, point)
    if u >= 0 and v >= 0 and w * w <= u * v:
        return 0.0
    # The nearest tangent is the safe choice; the one at w/u is deeper, but needs a clear u.
    radius = np.sqrt(4 * w * w + (u - v) ** 2)
    slope = 2 * w / (radius + u - v) if u >= v else (radius + v - u) / (2 * w)
    if program.forms[3 * cone, 1] == 0 or (u > 0 and abs(w) < 8 * u * abs(slope)):
        slope = w / u
    if len(hints):
        slope = hints[cone]
    plane[0] = min(max(slope, -_STEEPEST), _STEEPEST) if np.isfinite(slope) else 0.0
    weights = _tangent_weights(program, cone, plane[0])
    excess = -(weights[0] * u + weights[1] * v + weights[2] * w)
    return excess if excess > TOLERANCE * (0.1 + abs(weights[2] * w)) else 0.0


@subroutine
def is_curved(program: Program, term: int, is_over: int) -> bool:
    """Return whether a side of a term has tangents without end, and so needs no branching."""
    terms = program.terms
    if terms[term, KIND] == PRODUCT:
        return terms[term, FIRST] == terms[term, SECOND] and not is_over
    return is_convex(terms[term, KIND], program.parameters[term]) != bool(is_over)


@subroutine
def _link_plane(
    program: Program, term: int, is_over: int, x: float, low: float, high: float
) -> tuple[float, float]:
    """Return the slope and the level of a link's tangent near x, or of its secant."""
    kind, parameter = program.terms[term, KIND], program.parameters[term]
    if is_curved(program, term, is_over):
        at = min(max(x, low), high)
        for _ in range(60):  # A steep tangent is of no use to the LP, so go where it is flatter.
            if abs(slope_of(kind, parameter, at)) < _STEEPEST:
                break
            towards = min(max(1.0, low), high)
            at += np.sign(towards - at) * min(abs(towards - at) / 2, max(9 * abs(at), 1e-12))
        slope, size = slope_of(kind, parameter, at), 0.0
    else:
        ends = value_of(kind, parameter, low), value_of(kind, parameter, high)
        at, size = low, abs(ends[1])
        slope = (ends[1] - ends[0]) / (high - low) if high > low else 0.0
        size += abs(slope * high)
    value = value_of(kind, parameter, at)
    size += abs(value) + abs(slope) * (abs(at) + abs(x))
    return slope, value - slope * at + (2 * is_over - 1) * _LINK_MARGIN * size


@subroutine
def violated_plane(
    program: Program,
    term: int,
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    plane: FloatArray,
) -> tuple[float, int]:
    """Pick a term's most violated plane on the box; return the violation or 0, and 1 if over."""
    terms = program.terms
    i, j, result = terms[term, FIRST], terms[term, SECOND], point[terms[term, RESULT]]
    is_over = int(result > true_value(program, term, point))
    if not program.sides[term, ANY_ROW] & (OVER if is_over else UNDER):
        return 0.0, 0
    best, x, y = 0.0, point[i], point[j]
    for corner in range(2):
        if terms[term, KIND] != PRODUCT:
            slope, level = _link_plane(program, term, is_over, x, lower[i], upper[i])
            a, b = 0.0, slope
        else:
            a, b = upper[i] if corner else lower[i], upper[j] if corner != is_over else lower[j]
            if i == j and not is_over:
                a = b = x
            level = -a * b
            if i == j and not is_over and program.is_integer[i]:
                a, b = np.floor(x), np.floor(x) + 1  # No whole number lies between these.
                level = -a * b
        excess = (2 * is_over - 1) * (result - b * x - a * y - level)
        norm = max(1.0, abs(a), abs(b))
        if excess > max(best * norm, TOLERANCE * (norm + 0.01 * abs(result))) and norm < _STEEPEST:
            best, plane[0], plane[1], plane[2] = excess / norm, b, a, level
    return best if np.isfinite(best) else 0.0, is_over
