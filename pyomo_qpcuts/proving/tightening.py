"""Bounds from single rows and from one LP, each with the lines that prove it.

A row is bounded as the checker does it: by its value at the centre of the box, its slopes there
and the sizes of its products.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, power_of_two, row_maxima
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.proving.proof import bound_word, row_word
from pyomo_qpcuts.relaxation.rows import Rows

MARGIN = 1e-11
"""For the rounding in our arrays, as a share of the sizes of a row's terms."""
LEAST_STEP = 0.2
"""A continuous bound moves only by this share of its range, since each step is a line to check."""
_ROUNDS = 30


class RowTightener:
    """Each finite side of a row as `terms <= limit`, and last the objective under a cutoff."""

    def __init__(self, problem: Problem) -> None:
        self._problem, pairs = problem, problem.quadratic.tocoo()
        goal = RowProducts.of(0 * pairs.row, pairs.row, pairs.col, pairs.data)
        whole = problem.with_rows(
            sp.csr_array(problem.linear[None]), np.array([-np.inf]), np.zeros(1), goal
        )
        below, above = (
            np.flatnonzero(np.isfinite(side)) for side in (whole.row_lower, whole.row_upper)
        )
        self._limit = np.append(-whole.row_lower[below], whole.row_upper[above])
        self._words = [
            *(row_word(r, True) for r in below.tolist()),
            *(row_word(r, False) for r in above[:-1].tolist()),
            "better",
        ]
        terms = whole.terms
        sides = [np.flatnonzero(np.isin(terms.row, rows)) for rows in (below, above)]
        term = np.concatenate(sides)
        self._row = np.append(
            np.searchsorted(below, terms.row[sides[0]]),
            len(below) + np.searchsorted(above, terms.row[sides[1]]),
        )
        self._value = terms.value[term] * np.repeat([-1, 1], list(map(len, sides)))
        self._first, self._second = terms.first[term], terms.second[term]
        inverse = row_maxima(self._row, 1 / np.abs(self._value).clip(1e-300), len(self._limit))
        # The terms of fixed variables may have cancelled in a side, and left their rounding there.
        self._least_size = np.divide(1.0, inverse, out=0 * inverse, where=inverse > 0)
        products = np.flatnonzero(self._second >= 0)
        self._products = products[np.argsort(self._row[products], kind="stable")]
        self._product_rows = self._row[self._products]
        keys = np.tile(self._row, 2) * (problem.size + 1) + np.append(self._first, self._second) % (
            problem.size + 1
        )
        keys, self._slope_of = np.unique(keys, return_inverse=True)
        self._slope_row, self._slope_variable = np.divmod(keys, problem.size + 1)

    def tighten(self, box: Box, cutoff: float) -> tuple[Box | None, str]:
        """Return the narrowed box and its steps; or None, and steps that end by closing it."""
        lower, upper = box[0].copy(), box[1].copy()
        text: list[str] = []
        self._limit[-1] = cutoff - self._problem.constant
        for _ in range(_ROUNDS):
            if (lower > upper).any():
                break
            slack, ends, slopes = self._slacks(lower, upper)
            if (slack < 0).any():
                return None, "".join([*text, f"add 1 {self._words[int(slack.argmin())]}\nclose\n"])
            variable = np.minimum(self._slope_variable, len(lower) - 1)
            claims = useful_bounds(
                self._problem.integer, (lower, upper), variable, ends, slopes < 0
            )
            if not len(claims[0]):
                break
            rows = self._slope_row[claims[0]]
            text += self._apply(
                rows, variable[claims[0]], claims[1], slopes[claims[0]] < 0, lower, upper
            )
        if (lower > upper).any():
            return None, "".join([*text, "close\n"])
        return (lower, upper), "".join(text)

    def _apply(
        self,
        rows: np.ndarray,
        variables: np.ndarray,
        values: FloatArray,
        is_lower: BoolArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> list[str]:
        words: dict[int, list[str]] = {}
        changed: set[int] = set()
        for row, j, value, side in zip(
            *(part.tolist() for part in (rows, variables, values, is_lower)), strict=True
        ):
            # The checker would expand a product about the new centre of a changed factor.
            is_stale = row not in words and not changed.isdisjoint(self._factors_of(row))
            if not is_stale and j not in changed:
                (lower if side else upper)[j] = value
                changed.add(j)
                words.setdefault(row, []).append(bound_word(j, side, value))
        return [
            f"add 1 {self._words[row]}\ntighten {' '.join(part)}\n" for row, part in words.items()
        ]

    def _factors_of(self, row: int) -> list[int]:
        own = self._products[slice(*np.searchsorted(self._product_rows, [row, row + 1]))]
        return [*self._first[own].tolist(), *self._second[own].tolist()]

    def _slacks(
        self, lower: FloatArray, upper: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each side's room on the box, and the bound that each of its slopes gives."""
        is_boxed, count = np.isfinite(upper - lower), len(self._limit)
        one_end = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        with np.errstate(all="ignore"):
            centre = np.append(np.where(is_boxed, (lower + upper) / 2, one_end), 1.0)
            radius = np.append(np.where(is_boxed, (upper - lower) / 2, np.inf), 0.0)
            first, second, value, variable = (
                self._first,
                self._second,
                self._value,
                self._slope_variable,
            )
            slopes = np.bincount(
                self._slope_of,
                np.append(value * centre[second], value * centre[first]),
                len(variable),
            )
            slopes = np.where(variable < len(lower), slopes, 0.0)
            corner = np.where(
                slopes > 0, np.append(lower, 1.0)[variable], np.append(upper, 1.0)[variable]
            )
            drops = np.where(slopes != 0, np.abs(slopes * (corner - centre[variable])), 0.0)
            bends = np.nan_to_num(np.abs(value) * radius[first] * radius[second], posinf=np.inf)
            bends[(first == second) & (value > 0)] = 0.0
            at_centre = value * centre[first] * centre[second]
            is_open = np.isinf(drops)
            spread = np.bincount(
                self._slope_row, np.where(is_open, 0.0, drops), count
            ) + np.bincount(self._row, bends, count)
            size = spread + np.bincount(self._row, np.abs(at_centre), count) + np.abs(self._limit)
            room = (
                self._limit
                - np.bincount(self._row, at_centre, count)
                + spread
                + MARGIN * (size + self._least_size)
                + 1e-300
            )
            open_count = np.bincount(self._slope_row, is_open, count)
            ends = np.where(is_open, centre[variable], corner) + room[self._slope_row] / slopes
            ends[(open_count[self._slope_row] > is_open) | (slopes == 0)] = np.nan
        return np.where(open_count > 0, np.inf, room), ends, slopes.astype(float)


def useful_bounds(
    is_integer: BoolArray, box: Box, variables: np.ndarray, values: FloatArray, is_lower: BoolArray
) -> tuple[np.ndarray, FloatArray]:
    """Return which of some bounds gain enough, and those with a margin, rounded for integers."""
    sign, low, high = np.where(is_lower, -1.0, 1.0), box[0][variables], box[1][variables]
    with np.errstate(invalid="ignore"):
        outward = sign * values + 1e-9 * np.abs(values) + 1e-12
        outward = np.where(is_integer[variables], np.floor(outward + 1e-6), outward)
        least = np.where(
            is_integer[variables] | np.isinf(high - low), 0.0, LEAST_STEP * (high - low)
        )
        old = np.where(is_lower, -low, high)
        gains = (outward < old - least) & (np.abs(outward) < 1e15)
        gains &= (
            is_integer[variables] | np.isinf(old) | (np.isfinite(high - low) & (high - low > 1e-6))
        )
    chosen = np.flatnonzero(gains)
    return chosen, (sign * outward)[chosen] + 0.0


def narrowed(
    is_integer: BoolArray, box: Box, variables: np.ndarray, values: FloatArray, is_lower: BoolArray
) -> Box:
    """Return the box with the useful ones of some bounds, of which a side has one at most."""
    chosen, values = useful_bounds(is_integer, box, variables, values, is_lower)
    ends = np.array(box)
    ends[1 - is_lower[chosen], variables[chosen]] = values
    return ends[0], ends[1]


def tightening_line(box: Box, smaller: Box, margin: str = "") -> str:
    """Return the line that narrows a box by the sum before it; none if nothing changes."""
    sides, variables = np.nonzero(np.not_equal(box, smaller))
    words = [
        bound_word(j, side == 0, smaller[side][j])
        for side, j in zip(sides.tolist(), variables.tolist(), strict=True)
    ]
    return f"tighten {margin}{' '.join(words)}\n" if words else ""


_LARGE_ENTRY = 1e6
"""HiGHS refuses huge coefficients, so a row is scaled down to this."""


def bounded_by_program(problem: Problem, box: Box, deadline: Deadline) -> tuple[Box, str]:
    """Bound the variables that have one bound by their greatest sum on the linear rows."""
    direction = 1.0 * np.isinf(box[0]) - np.isinf(box[1])
    is_free = np.isinf(box[0]) & np.isinf(box[1])
    usable = np.flatnonzero(problem.is_linear_row & (abs(problem.matrix) @ is_free == 0))
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)[usable]
    direction *= np.bincount(rows.matrix.indices, minlength=problem.size) > 0
    program = LinearProgram(direction, *box)
    largest = rows.largest(np.abs(rows.matrix.data))
    factor = 1 / power_of_two(np.maximum(largest / _LARGE_ENTRY, 1.0))
    scaled = rows.scaled(factor)
    program.add_rows(scaled.matrix, scaled.lower, scaled.upper)
    if not direction.any() or program.solve(deadline) is not LpStatus.OPTIMAL:
        return box, ""
    duals = program.duals * factor
    slopes = -(duals @ rows.matrix)
    corner = np.where(slopes > 0, *box)
    corner[slopes == 0] = 0.0
    levels = duals * np.where(duals > 0, rows.lower, np.where(duals < 0, rows.upper, 0.0))
    size = np.abs(levels).sum() + (np.abs(duals) @ abs(rows.matrix)) @ np.nan_to_num(
        np.abs(corner), posinf=0.0
    )
    room = -levels.sum() - slopes @ corner + 1e-6 * (1 + size)
    opened = np.flatnonzero(direction)
    if not (0 <= room < np.inf and (slopes * direction)[opened].max() < -0.5):
        return box, ""
    ends = corner[opened] + room / slopes[opened]
    smaller = narrowed(problem.integer, box, opened, ends, direction[opened] > 0)
    lines = [
        f"add {abs(y)!r} {row_word(r, y > 0)}\n"
        for r, y in zip(usable.tolist(), duals.tolist(), strict=True)
        if y
    ]
    claims = tightening_line(box, smaller)
    return smaller, claims and "".join([*lines, claims])
