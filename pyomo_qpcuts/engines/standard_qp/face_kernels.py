"""The compiled steps of `FaceEnumeration`, whose module gives the mathematics."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING

LARGEST_NORM = 4.0
"""The largest 1-norm of a y that is used; it enters the rounding margin."""
_EXCHANGES_PER_MEMBER = 200
FINISHED, PAUSED, IMPROVED, STUCK = range(4)
DEPTH, WORK, FACES, BRANCHES = range(4)


@compiled
def search(
    matrix: FloatArray,
    compatible: BoolArray,
    members: IntArray,
    candidates: IntArray,
    counts: IntArray,
    tables: FloatArray,
    vectors: FloatArray,
    counters: IntArray,
    lowest: FloatArray,
    base: int,
    goal: float,
    incumbent: float,
    noise: float,
    least_entry: float,
    work_limit: int,
) -> int:
    """Go on from the state in the tables until there is a reason to pause; return that reason."""
    slopes, residuals, factor = tables[0], tables[1], tables[2]
    weights, gradient, pivots, forward = vectors[0], vectors[1], vectors[2], vectors[3]
    while counters[WORK] < work_limit:
        depth = counters[DEPTH]
        count = counts[depth]
        forced = members[depth] if depth < base else -1
        slot = _next_branch(candidates[depth, :count], slopes[depth], depth, forced)
        if slot >= 0 and depth >= max(base, 1) and slopes[depth, slot] >= goal:
            lowest[0] = min(lowest[0], slopes[depth, slot])
            slot = -1
        if slot < 0:
            if depth <= base:
                return FINISHED
            counters[DEPTH] -= 1
            continue

        members[depth] = candidates[depth, slot]
        pivots[depth] = residuals[depth, slot]
        counts[depth] = count - 1
        candidates[depth, slot] = candidates[depth, count - 1]
        slopes[depth, slot] = slopes[depth, count - 1]
        residuals[depth, slot] = residuals[depth, count - 1]
        _filter(
            matrix, compatible, members, candidates, counts, residuals, factor, pivots, depth, noise
        )
        size = depth + 1
        counters[DEPTH] = size
        counters[FACES] += 1
        counters[BRANCHES] += depth == base
        counters[WORK] += (count + size) * (size + 4) + 100

        margin = noise * size
        _affine_minimiser(matrix, members, factor, pivots, forward, weights, depth)
        least = _gradient(matrix, members, weights, gradient, size)
        if not least - margin >= goal:
            steps = _convex_minimiser(matrix, members, weights, gradient, size, goal, margin)
            counters[WORK] += 4 * size * steps
            if steps == _EXCHANGES_PER_MEMBER * size:
                return STUCK
            least = _gradient(matrix, members, weights, gradient, size)
        count = counts[size]
        branches = _slopes(
            matrix, members[:size], weights, candidates[size, :count], slopes[size], margin, goal
        )
        if 2 * branches > count:
            counters[WORK] += _colour(
                matrix,
                compatible,
                members[:size],
                candidates[size, :count],
                slopes[size],
                least_entry,
                goal,
                branches,
            )
        if size >= base:
            lowest[0] = min(lowest[0], least - margin)
        if least - margin < goal and least + 2 * margin < incumbent:
            return IMPROVED
    return PAUSED


@compiled
def _next_branch(candidates: IntArray, slopes: FloatArray, depth: int, forced: int) -> int:
    """Return the slot of the `forced` index, or else of the least slope; -1 if there is none."""
    slot = len(candidates) - 1
    if forced >= 0:
        while slot >= 0 and candidates[slot] != forced:
            slot -= 1
    elif depth > 0:
        for other in range(len(candidates)):
            if slopes[other] < slopes[slot]:
                slot = other
    return slot


@compiled
def _slopes(
    matrix: FloatArray,
    members: IntArray,
    weights: FloatArray,
    candidates: IntArray,
    slopes: FloatArray,
    margin: float,
    goal: float,
) -> int:
    """Fill in matrix·weights on the candidates, less the margin; count those below the goal."""
    below = 0
    for slot in range(len(candidates)):
        total = -margin
        for position in range(len(members)):
            total += weights[position] * matrix[members[position], candidates[slot]]
        slopes[slot] = total
        below += total < goal
    return below


@compiled
def _colour(
    matrix: FloatArray,
    compatible: BoolArray,
    members: IntArray,
    candidates: IntArray,
    slopes: FloatArray,
    least_entry: float,
    goal: float,
    branches: int,
) -> int:
    """Replace the slopes by colouring bounds if fewer are then below the goal; return the work."""
    capacity = 0.0
    for member in members:
        capacity += 1 / (matrix[member, member] - least_entry)
    if not least_entry + 1 / capacity > goal:
        return 0
    count = len(candidates)
    bounds = np.empty(count)
    order = np.empty(count, dtype=np.int64)
    for slot in range(count):
        order[slot] = slot
    coloured, below = 0, 0
    while coloured < count:
        start, square = coloured, np.inf
        for position in range(start, count):
            slot = order[position]
            index, earlier = candidates[slot], start
            while earlier < coloured and not compatible[index, candidates[order[earlier]]]:
                earlier += 1
            if earlier == coloured:
                order[position], order[coloured] = order[coloured], slot
                coloured += 1
                square = min(square, matrix[index, index])
        capacity += 1 / (square - least_entry)
        bound = least_entry + (1 - ROUNDING * (len(members) + count)) / capacity
        for position in range(start, coloured):
            bounds[order[position]] = bound
            below += bound < goal
    if below < branches:
        for slot in range(count):
            slopes[slot] = bounds[slot]
    return 2 * count * count + 100


@compiled
def _filter(
    matrix: FloatArray,
    compatible: BoolArray,
    members: IntArray,
    candidates: IntArray,
    counts: IntArray,
    residuals: FloatArray,
    factor: FloatArray,
    pivots: FloatArray,
    depth: int,
    noise: float,
) -> None:
    """Pass down the candidates that keep the face convex once members[depth] has joined it.

    The factor is that of the Hessian along the edges from the first member. Pivot d is raised by
    noise·(d + 1)³, more than Cholesky's backward error, so no convex face is lost to rounding.
    """
    first, member = members[0], members[depth]
    if depth > 0:
        pivots[depth] = np.sqrt(pivots[depth] + noise * (depth + 1) ** 3)
    offset = matrix[first, first] - matrix[first, member]
    floor = -noise * (depth + 2) ** 3
    kept = 0
    for slot in range(counts[depth]):
        index = candidates[depth, slot]
        if not compatible[member, index]:
            continue
        if depth == 0:
            residual = matrix[index, index] + matrix[first, first] - 2 * matrix[first, index]
        else:
            entry = matrix[member, index] - matrix[first, index] + offset
            for level in range(1, depth):
                entry -= factor[level, member] * factor[level, index]
            entry /= pivots[depth]
            factor[depth, index] = entry
            residual = residuals[depth, slot] - entry * entry
        candidates[depth + 1, kept] = index
        residuals[depth + 1, kept] = residual
        kept += not residual <= floor
    counts[depth + 1] = kept


@compiled
def _affine_minimiser(
    matrix: FloatArray,
    members: IntArray,
    factor: FloatArray,
    pivots: FloatArray,
    forward: FloatArray,
    weights: FloatArray,
    depth: int,
) -> None:
    """Minimise over the plane of the members, signs ignored; fall back on their centre."""
    first, member = members[0], members[depth]
    if depth > 0:
        total = matrix[first, first] - matrix[first, member]
        for level in range(1, depth):
            total -= factor[level, member] * forward[level]
        forward[depth] = total / pivots[depth]
    rest, norm = 1.0, 0.0
    for level in range(depth, 0, -1):
        total = forward[level]
        for later in range(level + 1, depth + 1):
            total -= factor[level, members[later]] * weights[later]
        weights[level] = total / pivots[level]
        rest -= weights[level]
        norm += abs(weights[level])
    weights[0] = rest
    if not norm + abs(rest) <= LARGEST_NORM:
        for level in range(depth + 1):
            weights[level] = 1 / (depth + 1)


@compiled
def _gradient(
    matrix: FloatArray, members: IntArray, weights: FloatArray, gradient: FloatArray, size: int
) -> float:
    """Fill in matrix·weights on the members and return its least entry."""
    least = np.inf
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += matrix[members[row], members[column]] * weights[column]
        gradient[row] = total
        least = min(least, total)
    return least


@compiled
def _convex_minimiser(
    matrix: FloatArray,
    members: IntArray,
    weights: FloatArray,
    gradient: FloatArray,
    size: int,
    goal: float,
    margin: float,
) -> int:
    """Shift weight between members until the gradient clears the goal or is level; count steps."""
    _normalise(weights, size)
    _gradient(matrix, members, weights, gradient, size)
    for step in range(_EXCHANGES_PER_MEMBER * size):
        taker, giver = 0, -1
        for position in range(size):
            if gradient[position] < gradient[taker]:
                taker = position
            if weights[position] > 0 and (giver < 0 or gradient[position] > gradient[giver]):
                giver = position
        slope = gradient[giver] - gradient[taker]
        if gradient[taker] - 2 * margin >= goal or slope <= margin:
            _normalise(weights, size)
            return step
        gains, loses = matrix[members[taker]], matrix[members[giver]]
        bend = gains[members[taker]] + loses[members[giver]] - 2 * gains[members[giver]]
        amount = slope / bend if slope < bend * weights[giver] else weights[giver]
        weights[giver] -= amount
        weights[taker] += amount
        for position in range(size):
            gradient[position] += amount * (gains[members[position]] - loses[members[position]])
    return _EXCHANGES_PER_MEMBER * size


@compiled
def _normalise(weights: FloatArray, size: int) -> None:
    total = 0.0
    for position in range(size):
        weights[position] = max(weights[position], 0.0)
        total += weights[position]
    for position in range(size):
        weights[position] /= total
