"""The compiled loop of the annealing.

It is one function, because numba counts references to all the arrays that a large function is
passed, and that would take longer than a move.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

LONGEST_CHAIN = 64
_SHORT_ROW = 64
"""A repair weighs all the variables of a row up to this length, and a few of a longer one."""
_SLIGHT = 1e-9


class Layout(NamedTuple):
    """A problem with scaled rows. An entry is a pair of a variable and a row that it is in."""

    lower: FloatArray
    upper: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    hessian: tuple[IntArray, IntArray, FloatArray]
    """The objective's, as compressed rows."""
    diagonal: FloatArray
    table: FloatArray
    """The Hessian as a dense matrix, or an empty one if that is too large or not needed."""
    columns: tuple[IntArray, IntArray, FloatArray]
    """Where each variable's entries start, their rows, and the coefficients of their squares."""
    rows: tuple[IntArray, IntArray, IntArray]
    """Where each row starts, its variables, and their entries."""
    changes: tuple[IntArray, IntArray, FloatArray]
    """For each variable, the entries whose slopes it changes, and by how much."""


State = tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]
"""The point, the objective's gradient, and the rows' values, slopes and weights."""
Record = tuple[FloatArray, FloatArray, FloatArray]
"""The best feasible point, the pair of the current and the best value, and for each variable the
last rise of the objective that a move from it would have cost."""
Scratch = tuple[IntArray, FloatArray, IntArray, IntArray, IntArray]


def new_scratch(size: int, seed: int) -> Scratch:
    """Return room for one call, and the state of its random numbers."""
    moved, queue = np.zeros(LONGEST_CHAIN, np.int64), np.zeros(8 * LONGEST_CHAIN, np.int64)
    last_move = np.zeros(size, np.int64)
    return moved, np.zeros(LONGEST_CHAIN), queue, last_move, np.array([seed], np.int64)


@compiled
def anneal(  # noqa: C901
    layout: Layout,
    state: State,
    record: Record,
    temperatures: FloatArray,
    fading: float,
    scratch: Scratch,
) -> int:
    """Sweep once for each temperature, and return a count of the operations."""
    lower, upper, low, high = layout.lower, layout.upper, layout.row_lower, layout.row_upper
    hessian_starts, neighbours, couplings = layout.hessian
    diagonal, table = layout.diagonal, layout.table
    starts, rows, squares = layout.columns
    row_starts, members, entries = layout.rows
    change_starts, changed, amounts = layout.changes
    point, gradient, activity, slopes, weights = state
    best, values, rises = record
    size, count = len(point), len(activity)
    moved, steps, queue, last_move, generator = scratch

    value, least, unsaved, work, move = values[0], values[1], False, 0, 0
    broken = 0
    for row in range(count):
        broken += _excess(low[row], high[row], activity[row]) > 0
    if broken == 0 and value < least:
        least, unsaved = value, True
    for temperature in temperatures:
        work += 4 * size + count
        for first in range(size):
            step = 1.0 if point[first] <= lower[first] else -1.0
            if upper[first] - lower[first] != 1.0:
                stride = np.floor((upper[first] - lower[first]) ** (_uniform(generator) ** 3))
                target = point[first] + (stride if _uniform(generator) < 0.5 else -stride)
                step = min(max(target, lower[first]), upper[first]) - point[first]
                if step == 0.0:
                    continue
            rise = step * (gradient[first] + 0.5 * step * diagonal[first])
            moved[0], steps[0] = first, step
            length, penalty, now_broken = 1, 0.0, broken

            # Move on through the rows that break: the oldest is repaired by its best variable.
            has_rows = starts[first] < starts[first + 1]
            if has_rows:
                move += 1
                head, tail, mover = 0, 0, first
                longest = min(int(4.0 / _uniform(generator)), LONGEST_CHAIN)
            while has_rows:
                last_move[mover] = move
                for entry in range(starts[mover], starts[mover + 1]):
                    row = rows[entry]
                    before = _excess(low[row], high[row], activity[row])
                    activity[row] += step * (slopes[entry] + step * squares[entry])
                    after = _excess(low[row], high[row], activity[row])
                    if after != before:
                        penalty += weights[row] * (after - before)
                        now_broken += int(after > 0) - int(before > 0)
                        if after > 0 and tail < len(queue):
                            queue[tail] = row
                            tail += 1
                for entry in range(change_starts[mover], change_starts[mover + 1]):
                    slopes[changed[entry]] += step * amounts[entry]
                work += 25 + 4 * (starts[mover + 1] - starts[mover])
                work += 2 * (change_starts[mover + 1] - change_starts[mover])
                if (
                    length == longest
                    or (length == 1 and tail > 2 * longest)
                    or (broken > 0 and penalty < 0)
                ):
                    break
                mover, lowest = -1, np.inf
                while mover < 0 and head < tail:
                    row = queue[head]
                    head += 1
                    if _excess(low[row], high[row], activity[row]) == 0:
                        continue
                    missing = min(max(activity[row], low[row]), high[row]) - activity[row]
                    begin, end = row_starts[row], row_starts[row + 1]
                    place = begin + int(_uniform(generator) * (end - begin))
                    wanted = _SHORT_ROW if end - begin <= _SHORT_ROW else 2
                    for _ in range(end - begin):
                        place = place + 1 if place + 1 < end else begin
                        other, slope = members[place], slopes[entries[place]]
                        way = 1.0 if slope * missing > 0 else -1.0
                        work += 3
                        if not lower[other] <= point[other] + way <= upper[other]:
                            continue
                        if last_move[other] == move or slope == 0:
                            continue
                        if upper[other] - lower[other] > 1:
                            target = point[other] + way * np.ceil(abs(missing / slope) - _SLIGHT)
                            way = min(max(target, lower[other]), upper[other]) - point[other]
                        score = 0.5 * _uniform(generator)
                        for entry in range(starts[other], starts[other + 1]):
                            there = rows[entry]
                            shifted = activity[there] + way * (slopes[entry] + way * squares[entry])
                            score += _excess(low[there], high[there], shifted) - _excess(
                                low[there], high[there], activity[there]
                            )
                        work += 5 + 3 * (starts[other + 1] - starts[other])
                        if score < lowest:
                            mover, step, lowest = other, way, score
                        wanted -= 1
                        if wanted == 0:
                            break
                if mover < 0:
                    break
                slope = gradient[mover] + 0.5 * step * diagonal[mover]
                for link in range(length):
                    if len(table):
                        slope += steps[link] * table[mover, moved[link]]
                        continue
                    begin, end = hessian_starts[mover], hessian_starts[mover + 1]
                    while begin < end:
                        place = (begin + end) // 2
                        if neighbours[place] < moved[link]:
                            begin = place + 1
                        else:
                            end = place
                    if begin < hessian_starts[mover + 1] and neighbours[begin] == moved[link]:
                        slope += steps[link] * couplings[begin]
                rise += step * slope
                moved[length], steps[length] = mover, step
                length += 1
                work += 2 * length

            if rise > 0 and now_broken <= broken:
                rises[first] = rise
            cost = rise + penalty
            if cost > 0 and (
                cost > 12 * temperature or cost > -temperature * np.log(_uniform(generator))
            ):
                for link in range(length - 1 if has_rows else -1, -1, -1):
                    mover, step = moved[link], steps[link]
                    for entry in range(change_starts[mover], change_starts[mover + 1]):
                        slopes[changed[entry]] -= step * amounts[entry]
                    for entry in range(starts[mover], starts[mover + 1]):
                        activity[rows[entry]] -= step * (slopes[entry] + step * squares[entry])
                continue
            if unsaved and (rise > 0 or now_broken > 0):
                for index in range(size):
                    best[index] = point[index]
                unsaved = False
                work += size // 2
            for link in range(length):
                mover, step = moved[link], steps[link]
                point[mover] += step
                for entry in range(hessian_starts[mover], hessian_starts[mover + 1]):
                    gradient[neighbours[entry]] += step * couplings[entry]
                work += 10 + hessian_starts[mover + 1] - hessian_starts[mover]
            value, broken = value + rise, now_broken
            if broken == 0 and value < least:
                least, unsaved = value, True

        for row in range(count):
            if broken == 0 and low[row] < high[row]:
                weights[row] = max(fading * weights[row], 0.1 * temperature)
            elif _excess(low[row], high[row], activity[row]) > 0:
                weights[row] = min(1.3 * weights[row], 1e30)
    for index in range(size if unsaved else 0):
        best[index] = point[index]
    values[0], values[1] = value, least
    return work


@compiled
def _excess(low: float, high: float, value: float) -> float:
    return max(0.0, max(low - value, value - high) - _SLIGHT)


@compiled
def _uniform(generator: IntArray) -> float:
    """Step a linear congruential generator, and return a number strictly between 0 and 1."""
    generator[0] = generator[0] * 6364136223846793005 + 1442695040888963407
    return (((generator[0] >> 24) & 0xFFFFFFFFFF) + 0.5) / 2.0**40
