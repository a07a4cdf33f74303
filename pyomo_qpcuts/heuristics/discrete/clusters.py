"""Annealing for a clustering that is written with one binary for each pair of items.

Rows on each three items keep such binaries consistent. Moving one item changes many of them at
once, which repairs of single rows rarely achieve. So this search moves and swaps items, and only
the other rows can break.
"""

import itertools
import math

import numpy as np

from pyomo_qpcuts.heuristics.discrete.annealer import Annealer
from pyomo_qpcuts.heuristics.discrete.annealing_kernel import Layout, Record, State
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.triples import PATTERNS, TripleRows

MIN_ITEMS = 5
MOVES_PER_ITEM = 8
"""In one sweep."""


class ClusterAnnealer(Annealer):
    """`pairs[i, j]` is the binary of two items, and has the value `together` within a cluster."""

    def __init__(self, other_rows: Problem, pairs: IntArray, together: float) -> None:
        super().__init__(other_rows)
        self._pairs, self._together = pairs, together

    @classmethod
    def of(cls, problem: Problem) -> "ClusterAnnealer | None":
        """Return the search, or None if the problem is of another form."""
        items = (1 + math.isqrt(1 + 8 * problem.size)) // 2
        if items < MIN_ITEMS or math.comb(items, 2) != problem.size or not problem.binary.all():
            return None
        rows = TripleRows(problem)
        if len(rows.triples) != math.comb(items, 3):
            return None
        for together in (0.0, 1.0):
            # If two pairs of three items are together, so is the third.
            if (rows.forbidden == (np.equal(PATTERNS, together).sum(axis=1) == 2)).all():
                pairs = _pair_table(rows.triples, items)
                return (
                    None if pairs is None else cls(problem.only_rows(~rows.used), pairs, together)
                )
        return None

    def _labels(self, point: FloatArray) -> IntArray:
        """Return for each item the first one that `point` has it together with."""
        is_together = np.abs(point[self._pairs] - self._together) < 0.5
        np.fill_diagonal(is_together, True)
        return is_together.argmax(axis=1)

    def _nearest_point(self, start: FloatArray) -> FloatArray:
        labels = self._labels(start)
        first, second = np.triu_indices(len(labels), 1)
        point = np.empty(len(start))
        point[self._pairs[first, second]] = (labels[first] == labels[second]) == self._together
        return point

    def _sweep(
        self,
        state: State,
        record: Record,
        temperatures: FloatArray,
        fading: float,
        random: np.random.Generator,
    ) -> int:
        draws = random.random((len(temperatures), MOVES_PER_ITEM * len(self._pairs), 4))
        labels = self._labels(state[0])
        return _anneal(
            self._layout, state, record, temperatures, fading, self._pairs, labels, draws
        )


def _pair_table(triples: IntArray, items: int) -> IntArray | None:
    """Return the variable of each pair of items, if the triples are their triangles."""
    third = {
        (one, other): rest
        for triple in triples.tolist()
        for one, other, rest in itertools.permutations(triple)
    }
    # Variable 0 joins items 0 and 1. Each of its triples has a further variable at item 0.
    neighbours = [other for one, other in third if one == 0]
    star = [0] + [v for v in neighbours if v == neighbours[0] or (v, neighbours[0]) in third]
    if not neighbours or len(star) != items:
        return None
    star.remove(third[0, neighbours[0]])
    pairs = np.zeros((items, items), dtype=np.int64)
    pairs[0, 1:] = star
    for j, k in itertools.combinations(range(1, items), 2):
        pairs[j, k] = third.get((star[j - 1], star[k - 1]), 0)
    i, j, k = np.transpose(list(itertools.combinations(range(items), 3)))
    triangles = np.sort([pairs[i, j], pairs[i, k], pairs[j, k]], axis=0).T
    is_each_once = len(np.unique(pairs[np.triu_indices(items, 1)])) == math.comb(items, 2)
    fits = is_each_once and np.array_equal(np.unique(triangles, axis=0), triples)
    return pairs + pairs.T if fits else None


@compiled
def _anneal(  # noqa: C901
    layout: Layout,
    state: State,
    record: Record,
    temperatures: FloatArray,
    fading: float,
    pairs: IntArray,
    labels: IntArray,
    draws: FloatArray,
) -> int:
    """Do as `annealing_kernel.anneal` does, with moves of items. `draws` are uniform numbers."""
    low, high = layout.row_lower, layout.row_upper
    hessian_starts, neighbours, couplings = layout.hessian
    starts, rows, squares = layout.columns
    change_starts, changed, amounts = layout.changes
    point, gradient, activity, slopes, weights = state
    best, values, rises = record
    items, flips, work = len(labels), np.empty(4 * len(labels), np.int64), 0
    for sweep in range(len(temperatures)):
        penalty = _penalty(low, high, activity, weights)
        for move in range(draws.shape[1]):
            if penalty == 0 and values[0] < values[1]:
                values[1] = values[0]
                for index in range(len(point)):
                    best[index] = point[index]
            first, second = int(draws[sweep, move, 0] * items), int(draws[sweep, move, 1] * items)
            kind, old, new = draws[sweep, move, 2], labels[first], labels[second]
            # A random label is often one that nobody has, which opens a cluster.
            target = second if kind < 0.1 else new
            if target == old or first == second:
                continue
            count = 0
            for item, label in ((first, target), (second, old if kind > 0.5 else new)):
                for other in range(items if label != labels[item] else 0):
                    if other != item and labels[other] in (label, labels[item]):
                        flips[count] = pairs[item, other]
                        count += 1
                labels[item] = label
            value = values[0]
            for is_undoing in (False, True):
                for flipped in flips[:count]:
                    step = 1.0 - 2.0 * point[flipped]
                    value += step * (gradient[flipped] + 0.5 * step * layout.diagonal[flipped])
                    point[flipped] += step
                    for entry in range(hessian_starts[flipped], hessian_starts[flipped + 1]):
                        gradient[neighbours[entry]] += step * couplings[entry]
                    for entry in range(starts[flipped], starts[flipped + 1]):
                        activity[rows[entry]] += step * (slopes[entry] + step * squares[entry])
                    for entry in range(change_starts[flipped], change_starts[flipped + 1]):
                        slopes[changed[entry]] += step * amounts[entry]
                    work += 8 + hessian_starts[flipped + 1] - hessian_starts[flipped]
                    work += (change_starts[flipped + 1] - change_starts[flipped]) // 2
                if is_undoing:
                    labels[second], labels[first] = new, old
                    break
                now, rise = _penalty(low, high, activity, weights), value - values[0]
                work += 30 + 2 * items + len(activity)
                if rise > 0 and now <= penalty:
                    rises[first] = rise
                if rise + now - penalty <= -temperatures[sweep] * np.log(1 - draws[sweep, move, 3]):
                    values[0], penalty = value, now
                    break
        for row in range(len(activity)):
            if penalty == 0:
                weights[row] = max(fading * weights[row], 0.1 * temperatures[sweep])
            elif not low[row] <= activity[row] <= high[row]:
                weights[row] = min(1.3 * weights[row], 1e30)
    return work


@compiled
def _penalty(low: FloatArray, high: FloatArray, activity: FloatArray, weights: FloatArray) -> float:
    total = 0.0
    for row in range(len(activity)):
        excess = max(low[row] - activity[row], activity[row] - high[row])
        total += weights[row] * max(excess - 1e-7, 0.0)
    return total
