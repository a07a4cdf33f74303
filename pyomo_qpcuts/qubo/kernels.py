"""The compiled loops of the QUBO solver.

All minimise the energy Σᵢ<ⱼ couplings[i, j]·sᵢ·sⱼ over spins sᵢ = ±1, and keep the field
`couplings @ s`. They share one file because they share `offer`. A pool is a pair of arrays, with
an energy for each row of spins; an empty place holds the energy that a newcomer has to beat.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

WORK_BETWEEN_CHECKS = 50_000_000
"""Multiplications that a kernel may be asked for before the next look at the deadline."""


@compiled
def offer(pool: FloatArray, energies: FloatArray, spins: FloatArray, energy: float) -> float:
    """Let new spins, up to a change of all signs, replace the worst; return the worst left."""
    worst, known = 0, False
    for place in range(len(energies)):
        if energies[place] > energies[worst]:
            worst = place
        index = 0
        while index < len(spins) and pool[place, index] == spins[index] * spins[0]:
            index += 1
        known = known or index == len(spins)
    if not known and energy < energies[worst]:
        energies[worst] = energy
        for index in range(len(spins)):
            pool[worst, index] = spins[index] * spins[0]
    limit = energies[0]
    for place in range(len(energies)):
        limit = max(limit, energies[place])
    return limit


@compiled
def _fill_field(couplings: FloatArray, spins: FloatArray, field: FloatArray) -> float:
    """Write the field of `spins` and return their energy."""
    energy = 0.0
    for i in range(len(spins)):
        total = 0.0
        for j in range(len(spins)):
            total += couplings[i, j] * spins[j]
        field[i] = total
        energy += 0.5 * spins[i] * total
    return energy


@compiled
def _flip(couplings: FloatArray, spins: FloatArray, field: FloatArray, index: int) -> float:
    """Flip one spin and return the change of energy."""
    step = -2.0 * spins[index]
    spins[index] = -spins[index]
    for other in range(len(spins)):
        field[other] += step * couplings[index, other]
    return step * field[index]


@compiled
def enumerate_all(couplings: FloatArray, pool: FloatArray, energies: FloatArray) -> None:
    """Offer every assignment, in the order of the Gray code: one flip from each to the next."""
    size = len(couplings)
    spins, field = np.ones(size), np.empty(size)
    energy = _fill_field(couplings, spins, field)
    limit = offer(pool, energies, spins, energy)
    for step in range(1, 1 << (size - 1)):
        index = 0
        while not (step >> index) & 1:
            index += 1
        energy += _flip(couplings, spins, field, index)
        if step % 32 == 0:  # A fresh start keeps rounding errors from piling up.
            energy = _fill_field(couplings, spins, field)
        if energy < limit:
            limit = offer(pool, energies, spins, energy)


@compiled
def tabu_walk(
    couplings: FloatArray,
    spins: FloatArray,
    tenures: IntArray,
    pool: FloatArray,
    energies: FloatArray,
) -> float:
    """Make the best allowed flip once for each tenure, and offer the ends of all descents.

    A flipped spin rests for its tenure, unless flipping it back beats the walk's best. That best
    is left in `spins`, and its energy is returned.
    """
    size = len(spins)
    current, field, free_from = np.empty(size), np.empty(size), np.zeros(size)
    for index in range(size):
        current[index] = spins[index]
    energy = _fill_field(couplings, current, field)
    limit = offer(pool, energies, current, np.inf)
    best, descending = np.inf, True
    for move in range(len(tenures) + 1):
        chosen, gain = -1, -np.inf
        record = 0.5 * (energy - min(best, energy)) + 1e-12 * abs(energy)
        for index in range(size):
            candidate = current[index] * field[index]
            if candidate > gain and (free_from[index] <= move or candidate > record):
                chosen, gain = index, candidate
        last = chosen < 0 or move == len(tenures)
        if descending and (gain <= 0 or last):
            if energy < limit:
                limit = offer(pool, energies, current, energy)
            if energy < best:
                best = energy
                for index in range(size):
                    spins[index] = current[index]
        if last:
            break
        descending = gain > 0
        energy += _flip(couplings, current, field, chosen)
        free_from[chosen] = move + 1 + tenures[move]
    return best


@compiled
def search_tail(
    couplings: FloatArray,
    first: int,
    depth: int,
    floors: FloatArray,
    slack: float,
    stack: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    best: FloatArray,
    nodes: int,
) -> tuple[int, int]:
    """Go on with a depth-first search of the spins from `first` on, for at most `nodes` nodes.

    `floors[d]` bounds the energy among the spins from d on, so a node is bounded by the energy
    of its fixed spins, plus that floor, less the size of the field on each free spin.
    `floors[first]` is the energy to beat; it and `best` follow each improvement. `stack` holds
    for each depth the spin, the branches left, the fixed energy and the field.

    Return the depth to resume at, which is under `first` when all is done, and the nodes left.
    """
    spins, branches, fixed, fields = stack
    size = len(spins)
    while depth >= first and nodes > 0:
        if branches[depth] == 0:
            depth -= 1
            continue
        nodes -= 1
        branches[depth] -= 1
        spin = spins[depth] = -spins[depth]
        energy = fixed[depth] + spin * fields[depth, depth]
        pull = 0.0
        for other in range(depth + 1, size):
            field = fields[depth, other] + spin * couplings[depth, other]
            fields[depth + 1, other] = field
            pull += abs(field)
        if energy + floors[depth + 1] - pull >= floors[first] - slack:
            continue
        if depth + 1 == size:
            floors[first] = energy
            for index in range(first, size):
                best[index] = spins[index]
            continue
        depth += 1
        fixed[depth] = energy
        spins[depth] = 1.0 if fields[depth, depth] > 0 else -1.0
        # The table's diagonal holds each spin's couplings to later ones; a stronger field decides.
        branches[depth] = 1 if abs(fields[depth, depth]) >= couplings[depth, depth] else 2
    return depth, nodes


@compiled
def align_vectors(couplings: FloatArray, vectors: FloatArray, sweeps: int) -> None:
    """Turn each unit vector, which stands for a spin, against its field."""
    size, rank = vectors.shape
    field = np.empty(rank)
    for _ in range(sweeps):
        for i in range(size):
            for k in range(rank):
                field[k] = 0.0
            for j in range(size):
                for k in range(rank):
                    field[k] += couplings[i, j] * vectors[j, k]
            square = 0.0
            for k in range(rank):
                square += field[k] * field[k]
            if square > 0:
                for k in range(rank):
                    vectors[i, k] = -field[k] / square**0.5
