"""The box of a node, and compiled propagation of the rows and terms on it.

A new bound holds for every point that keeps the rows within the simplex method's tolerance, so
rounding in the data closes no node.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY, ROUNDING
from pyomo_qpcuts.problem.function_kernels import ENTROPY, value_of
from pyomo_qpcuts.relaxation.node.planes import TOLERANCE
from pyomo_qpcuts.relaxation.node.program import (
    FIRST,
    KIND,
    MODEL,
    OVER,
    PRODUCT,
    RESULT,
    SECOND,
    UNDER,
    Compressed,
    Program,
)

_HEAD, _TAIL, _IS_EMPTY, WORK = range(4)
"""The entries of `Domain.counts`."""
LEAST_STEP = 0.02
"""A bound on a continuous column moves only by at least this share of its range."""
_NARROWEST = 1e-7
_WIDEST = 1e9
"""A bound beyond this is of no use to the LP."""
_VISITS = 4
"""One propagation looks at each row and term about this often at most."""


class Domain(NamedTuple):
    """Bounds on the columns and then the rows, and the constraints that wait for a visit."""

    lower: FloatArray
    upper: FloatArray
    is_integer: BoolArray
    watchers: Compressed
    """For each column, its rows of the model and, after those in number, its terms."""
    queue: IntArray
    is_queued: BoolArray
    counts: IntArray

    @classmethod
    def of(cls, program: Program, lower: FloatArray, upper: FloatArray) -> "Domain":
        """Return a domain that changes the given arrays."""
        size, rows, count = len(program.is_integer), program.rows, program.model_rows
        row = np.repeat(np.arange(count), np.diff(rows.starts[: count + 1]))
        total = count + len(program.terms)
        constraint = np.append(row, np.repeat(np.arange(count, total), 3))
        column = np.append(rows.indices[: len(row)], program.terms[:, :KIND])
        watchers = sp.csr_array((np.ones(len(column)), (column, constraint)), (size, total))
        return cls(
            lower,
            upper,
            program.is_integer,
            Compressed.of(watchers),
            np.zeros(total + 1, np.int64),
            np.zeros(total, bool),
            np.zeros(4, np.int64),
        )


@subroutine
def schedule(domain: Domain, constraint: int) -> None:
    """Let the next propagation visit a row or a term."""
    if not domain.is_queued[constraint]:
        tail = domain.counts[_TAIL]
        domain.is_queued[constraint], domain.queue[tail] = True, constraint
        domain.counts[_TAIL] = tail + 1 if tail + 1 < len(domain.queue) else 0


@subroutine
def touch(domain: Domain, column: int) -> None:
    """Let the next propagation visit all that a column occurs in."""
    watchers = domain.watchers
    for entry in range(watchers.starts[column], watchers.starts[column + 1]):
        schedule(domain, watchers.indices[entry])


@subroutine
def narrow(domain: Domain, column: int, low: float, high: float) -> bool:
    """Take bounds on a column if they gain enough; return whether they did. NaN is no bound."""
    lower, upper = domain.lower[column], domain.upper[column]
    step = 0.0
    if domain.is_integer[column]:
        low, high = np.ceil(low - INTEGRALITY), np.floor(high + INTEGRALITY)
    elif np.isfinite(upper - lower):
        step = max(LEAST_STEP * (upper - lower), _NARROWEST * (1 + abs(lower)))
    else:
        step = LEAST_STEP * (1 + min(abs(lower), abs(upper), _WIDEST))
    if low > upper + TOLERANCE * (1 + abs(upper)) or high < lower - TOLERANCE * (1 + abs(lower)):
        domain.counts[_IS_EMPTY] = 1
        return False
    rises = low > lower + step and abs(low) < _WIDEST
    falls = high < upper - step and abs(high) < _WIDEST
    if rises:
        domain.lower[column] = min(low, upper)
    if falls:
        domain.upper[column] = max(high, domain.lower[column])
        if high < low - TOLERANCE * (1 + abs(low)):
            domain.counts[_IS_EMPTY] = 1
    if rises or falls:
        touch(domain, column)
    return rises or falls


@subroutine
def _propagate_side(rows: Compressed, domain: Domain, row: int, sign: float, limit: float) -> None:
    """Propagate `sign · row <= limit`."""
    lower, upper = domain.lower, domain.upper
    least, size, widest, unbounded, scale = 0.0, abs(limit), 0.0, 0, 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        j, value = rows.indices[entry], sign * rows.value[entry]
        term = value * (lower[j] if value > 0 else upper[j])
        widest = max(widest, abs(value) * (upper[j] - lower[j]))
        scale = scale if domain.is_integer[j] else max(scale, abs(value))  # Not a big-M's.
        if np.isfinite(term):
            least, size = least + term, size + abs(term)
        else:
            unbounded += 1
    length = rows.starts[row + 1] - rows.starts[row]
    domain.counts[WORK] += 20 + 3 * length
    slack = limit - least + TOLERANCE * (scale or 1.0) + ROUNDING * (length + 1) * size
    if unbounded == 0 and slack < 0:
        domain.counts[_IS_EMPTY] = 1
    elif unbounded == 1 or (unbounded == 0 and slack < widest):
        domain.counts[WORK] += 4 * length
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            j, value = rows.indices[entry], sign * rows.value[entry]
            end = lower[j] if value > 0 else upper[j]
            if unbounded == 0 and slack < abs(value) * (upper[j] - lower[j]):
                end += slack / value
            elif unbounded and np.isinf(end):
                end = slack / value
            else:
                continue
            narrow(domain, j, np.nan if value > 0 else end, end if value > 0 else np.nan)


@subroutine
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b


@subroutine
def _narrow_outward(domain: Domain, column: int, low: float, high: float) -> None:
    narrow(domain, column, low - ROUNDING * abs(low), high + ROUNDING * abs(high))


@subroutine
def _divide(domain: Domain, result: int, factor: int, other: int) -> None:
    """Bound a factor by the quotient of the product and the other factor, if that keeps a sign."""
    sign = 1.0 if domain.lower[other] >= 0 else -1.0
    near, far = sign * domain.lower[other], sign * domain.upper[other]
    low, high = sign * domain.lower[result], sign * domain.upper[result]
    near, far = abs(min(near, far)) if min(near, far) >= 0 else -1.0, max(near, far)
    low, high = min(low, high) - TOLERANCE, max(low, high) + TOLERANCE
    if near > 0 or (near == 0 and (low > 0 or high < 0)):
        _narrow_outward(
            domain, factor, low / (far if low > 0 else near), high / (near if high > 0 else far)
        )


@subroutine
def _propagate_term(program: Program, domain: Domain, term: int) -> None:
    terms, lower, upper = program.terms, domain.lower, domain.upper
    result, i, j = terms[term, RESULT], terms[term, FIRST], terms[term, SECOND]
    domain.counts[WORK] += 60
    if terms[term, KIND] != PRODUCT:
        kind, parameter = terms[term, KIND], program.parameters[term]
        one, other = value_of(kind, parameter, lower[i]), value_of(kind, parameter, upper[i])
        low = min(one, other) if kind != ENTROPY and program.sides[term, MODEL] & UNDER else np.nan
        high = max(one, other) if program.sides[term, MODEL] & OVER else np.nan
        narrow(domain, result, low - TOLERANCE * abs(low), high + TOLERANCE * abs(high))
    elif i == j:
        near = max(lower[i], -upper[i], 0.0)
        _narrow_outward(domain, result, near * near, max(lower[i] ** 2, upper[i] ** 2))
        far = np.sqrt(max(upper[result], 0.0) + TOLERANCE)
        near = np.sqrt(max(lower[result] - TOLERANCE, 0.0))
        low, high = near if lower[i] > -near else -far, -near if upper[i] < near else far
        _narrow_outward(domain, i, low, high)
    else:
        a, b = _times(lower[i], lower[j]), _times(lower[i], upper[j])
        c, d = _times(upper[i], lower[j]), _times(upper[i], upper[j])
        _narrow_outward(domain, result, min(a, b, c, d), max(a, b, c, d))
        _divide(domain, result, i, j)
        _divide(domain, result, j, i)


@subroutine
def propagate(program: Program, domain: Domain) -> bool:
    """Visit what waits, and what that changes in turn; return False if the box has no point."""
    counts, size, visits = domain.counts, len(domain.is_integer), _VISITS * len(domain.queue)
    while counts[_HEAD] != counts[_TAIL]:
        constraint = domain.queue[counts[_HEAD]]
        counts[_HEAD] = counts[_HEAD] + 1 if counts[_HEAD] + 1 < len(domain.queue) else 0
        visits -= 1
        if visits >= 0 and not counts[_IS_EMPTY]:
            if constraint >= program.model_rows:
                _propagate_term(program, domain, constraint - program.model_rows)
            else:
                for sign, sides in ((1.0, domain.upper), (-1.0, domain.lower)):
                    if np.isfinite(sides[size + constraint]):
                        limit = sign * sides[size + constraint]
                        _propagate_side(program.rows, domain, constraint, sign, limit)
        domain.is_queued[constraint] = False
    is_empty, counts[_IS_EMPTY] = counts[_IS_EMPTY], 0
    return not is_empty
