"""Bounds that the rows imply by interval arithmetic."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND, INTEGRALITY, ROUNDING
from pyomo_qpcuts.problem.problem import Problem, within

Box = tuple[FloatArray, FloatArray]

MAX_ROUNDS = 20
_PATIENT_ROUNDS, _FEW_TERMS = 200, 100
_LEAST_PROGRESS = 1e-3
"""A round goes on to the next if it moves a bound by this share of the variable's width."""


class Propagator:
    """Tightens boxes for one problem.

    Each finite side of a row becomes an inequality `Σ terms <= limit`, whose terms are parabolas
    in one variable (lines included) and products of two.
    """

    def __init__(self, problem: Problem, patient: bool = False) -> None:
        """If `patient` and the rows are short, go on while any integer's bound still moves."""
        self._patient = patient and len(problem.terms.row) <= _FEW_TERMS
        self._integer = problem.integer
        size = max(problem.size, 1)
        linear, terms = problem.matrix.tocoo(), problem.row_products
        square = terms.first == terms.second
        keys, position = np.unique(
            np.concatenate(
                [
                    linear.row.astype(np.int64) * size + linear.col,
                    (terms.row * size + terms.first)[square],
                ]
            ),
            return_inverse=True,
        )
        slope = np.bincount(position[: linear.nnz], linear.data, len(keys))
        curvature = np.bincount(position[linear.nnz :], terms.value[square], len(keys))

        self._limit = np.concatenate([problem.row_upper, -problem.row_lower])
        kept, parabola_row, sign = self._on_finite_sides(keys // size)
        self._variable = (keys % size)[kept]
        self._slope, self._curvature = sign * slope[kept], sign * curvature[kept]
        kept, product_row, sign = self._on_finite_sides(terms.row[~square])
        self._first, self._second = terms.first[~square][kept], terms.second[~square][kept]
        self._weight = sign * terms.value[~square][kept]
        self._row = np.concatenate([parabola_row, product_row])
        self._term_count = np.bincount(self._row, minlength=len(self._limit))

    def _on_finite_sides(self, row: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Return the term, the inequality and the sign for each finite side of each term's row."""
        inequality = np.concatenate([row, row + len(self._limit) // 2])
        kept = np.isfinite(self._limit[inequality])
        term, sign = np.tile(np.arange(len(row)), 2), np.repeat([1.0, -1.0], len(row))
        return term[kept], inequality[kept], sign[kept]

    def tighten(self, lower: FloatArray, upper: FloatArray, rounds: int = MAX_ROUNDS) -> Box | None:
        """Return a box within the given one that holds its feasible points; None if it has none."""
        box = settle(lower, upper, self._integer)
        with np.errstate(all="ignore"):
            for _ in range(_PATIENT_ROUNDS if self._patient else rounds):
                if box is None:
                    break
                lower, upper = box
                box = self._round(lower, upper)
                if box is not None:
                    step = _LEAST_PROGRESS * np.nan_to_num(box[1] - box[0], posinf=1.0)
                    if self._patient:
                        step[self._integer & np.isfinite(box[1] - box[0])] = 0.0
                    if not ((box[0] - lower > step) | (upper - box[1] > step)).any():
                        break
        return box

    def _round(self, lower: FloatArray, upper: FloatArray) -> Box | None:
        least = np.concatenate(
            [self._least_parabolas(lower, upper), self._least_products(lower, upper)]
        )
        room = self._room(least)
        if room is None:
            return None
        parabolas = len(self._variable)
        found = [
            (self._variable, *self._solve_parabolas(room[:parabolas], lower, upper)),
            (self._first, *self._solve_products(room[parabolas:], self._second, lower, upper)),
            (self._second, *self._solve_products(room[parabolas:], self._first, lower, upper)),
        ]
        new_lower, new_upper = lower.copy(), upper.copy()
        for variable, low, high in found:
            np.maximum.at(new_lower, variable, np.where(abs(low) < INFINITE_BOUND, low, -np.inf))
            np.minimum.at(new_upper, variable, np.where(abs(high) < INFINITE_BOUND, high, np.inf))
        # Bounds that cross prove nothing: only a row's own tolerance says what is infeasible.
        crossed = (new_lower > new_upper) & ~self._integer
        ends = np.clip([new_upper, new_lower], lower, upper)
        new_lower[crossed], new_upper[crossed] = ends[:, crossed]
        return settle(new_lower, new_upper, self._integer)

    def _room(self, least: FloatArray) -> FloatArray | None:
        """Return the most that each term can be, given the least of the others in its row."""
        count = len(self._limit)
        unbounded = np.isinf(least)
        finite = np.where(unbounded, 0.0, least)
        total = np.bincount(self._row, finite, count)
        open_terms = np.bincount(self._row, unbounded, count)
        size = np.bincount(self._row, np.abs(finite), count) + np.abs(self._limit)
        margin = ROUNDING * (self._term_count + 1) * size
        floor = np.where(open_terms > 0, -np.inf, total - margin)
        if not within(floor, np.full(count, -np.inf), self._limit).all():
            return None
        # Sums of moderate whole numbers are exact, and keep derived bounds such as 0 and 1 clean.
        fractions = np.bincount(self._row, finite != np.round(finite), count)
        margin[(fractions == 0) & (size < 2.0**40)] = 0.0
        room = (self._limit - total + margin)[self._row] + finite
        return np.where(open_terms[self._row] > unbounded, np.inf, np.maximum(room, least))

    def _least_parabolas(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = lower[self._variable], upper[self._variable]
        curvature, slope = self._curvature, self._slope
        vertex = np.clip(np.where(curvature > 0, -slope / (2 * curvature), low), low, high)
        places = np.array([low, high, vertex])
        return _times(_times(curvature, places) + slope, places).min(axis=0)

    def _least_products(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = product_range(lower, upper, self._first, self._second)
        return self._weight * np.where(self._weight > 0, low, high)

    def _solve_parabolas(self, room: FloatArray, lower: FloatArray, upper: FloatArray) -> Box:
        """Solve a·x² + b·x ≤ room for x; NaN means no bound."""
        a, b = self._curvature, self._slope
        low = np.where((a == 0) & (b < 0), room / b, np.nan)
        high = np.where((a == 0) & (b > 0), room / b, np.nan)
        if a.any():
            noise = 4 * ROUNDING * (b * b + np.abs(4 * a * room))
            radius = np.sqrt(b * b + 4 * a * room + noise) / (2 * a)
            left, right = -b / (2 * a) - radius, -b / (2 * a) + radius
            # A concave parabola forbids the stretch between its roots.
            radius = np.sqrt(b * b + 4 * a * room - noise) / (-2 * a)
            gap_start, gap_end = -b / (2 * a) - radius, -b / (2 * a) + radius
            # A bound that is a root but for rounding in the data must not be taken for inside.
            margin = INTEGRALITY * np.maximum(radius, self._integer[self._variable])
            low = np.where(a > 0, left, low)
            high = np.where(a > 0, right, high)
            low = np.where((a < 0) & (lower[self._variable] > gap_start + margin), gap_end, low)
            high = np.where((a < 0) & (upper[self._variable] < gap_end - margin), gap_start, high)
        return low, high

    def _solve_products(
        self, room: FloatArray, other: IntArray, lower: FloatArray, upper: FloatArray
    ) -> Box:
        """Solve weight·x·other ≤ room for x where `other` keeps one sign; NaN means no bound."""
        slopes = self._weight * np.array([lower[other], upper[other]])
        ratios = room / slopes
        low = np.where((slopes < 0).all(axis=0), ratios.min(axis=0), np.nan)
        high = np.where((slopes > 0).all(axis=0), ratios.max(axis=0), np.nan)
        return low - ROUNDING * np.abs(low), high + ROUNDING * np.abs(high)


def settle(lower: FloatArray, upper: FloatArray, integer: BoolArray) -> Box | None:
    """Round integer bounds inward and uncross bounds that cross within the tolerance.

    Return None if the box is empty.
    """
    lower = np.where(integer, np.ceil(lower - INTEGRALITY), lower) + 0.0
    upper = np.where(integer, np.floor(upper + INTEGRALITY), upper) + 0.0
    crossed = lower > upper
    if crossed.any():
        if (crossed & integer).any() or not within(lower, lower, upper)[crossed].all():
            return None
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
    return lower, upper


def product_range(lower: FloatArray, upper: FloatArray, first: IntArray, second: IntArray) -> Box:
    """Return the least and the greatest value of each `x[first] · x[second]` on a box."""
    corners = np.array(
        [_times(one[first], other[second]) for one in (lower, upper) for other in (lower, upper)]
    )
    low = corners.min(axis=0)
    return np.where(first == second, np.maximum(low, 0.0), low), corners.max(axis=0)


def _times(left: FloatArray, right: FloatArray) -> FloatArray:
    """Multiply with 0·∞ = 0, as interval arithmetic does."""
    with np.errstate(invalid="ignore"):
        return np.where((left == 0) | (right == 0), 0.0, left * right)
