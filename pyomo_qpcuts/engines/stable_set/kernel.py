"""The compiled depth-first search, with a bound from a cover of the candidates by cliques.

A stable set takes at most one member of a clique. Give each candidate its slope, plus its best
product with each earlier clique if that is negative. The least such weight of each clique, if it is
negative, adds up to a lower bound on what the candidates can change.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled


class Stack(NamedTuple):
    """One row for each depth. The set at depth d is `path[:d]`, beside the node's own members."""

    path: IntArray
    values: FloatArray
    counts: IntArray
    """How many of a depth's candidates are still to be tried, from the last to the first."""
    candidates: IntArray
    slopes: FloatArray
    """By variable: what adding it does to the value."""
    bounds: FloatArray
    """By place: a bound on the sets that add this candidate or earlier ones."""

    @classmethod
    def of(cls, size: int, depths: int) -> "Stack":
        """Return room for a search among `size` variables."""
        return cls(
            np.zeros(depths, np.int64),
            np.zeros(depths),
            np.zeros(depths, np.int64),
            np.zeros((depths, size), np.int64),
            np.zeros((depths, size)),
            np.zeros((depths, size)),
        )


@compiled
def search(
    pairs: FloatArray, conflicts: BoolArray, stack: Stack, cutoff: float, most_operations: int
) -> tuple[int, int]:
    """Search from depth 0 until a set's value is under `cutoff`, or the operations are used up.

    Return the depth reached, which is −1 if nothing is left, and the operations done. `pairs` must
    be zero where there is a conflict.
    """
    path, values, counts, candidates, slopes, bounds = stack
    waiting, weights = np.empty(len(pairs), np.int64), np.empty(len(pairs))
    depth, operations, left = 0, 0, counts[0]
    waiting[:left] = candidates[0, :left]
    while True:
        for place in range(left):
            weights[place] = slopes[depth, waiting[place]]
        counts[depth], done, bound = left, 0, values[depth]
        operations += 20 + left * left
        while left:
            begin, kept, least = done, 0, 0.0
            for place in range(left):
                variable, member = waiting[place], begin
                while member < done and conflicts[variable, candidates[depth, member]]:
                    member += 1
                if member == done:
                    least = min(least, weights[place])
                    candidates[depth, done], bounds[depth, done] = variable, bound + least
                    done += 1
                else:
                    waiting[kept], weights[kept] = variable, weights[place]
                    kept += 1
            left, bound = kept, bound + least
            for place in range(left):
                best = 0.0
                for member in range(begin, done):
                    best = min(best, pairs[waiting[place], candidates[depth, member]])
                weights[place] += best
        if depth and (values[depth] < cutoff or operations > most_operations):
            return depth, operations

        while counts[depth] == 0 or bounds[depth, counts[depth] - 1] >= cutoff:
            depth -= 1
            if depth < 0:
                return depth, operations
        counts[depth] -= 1
        path[depth] = added = candidates[depth, counts[depth]]
        values[depth + 1] = values[depth] + slopes[depth, added]
        for place in range(counts[depth]):
            variable = waiting[left] = candidates[depth, place]
            slopes[depth + 1, variable] = slopes[depth, variable] + pairs[added, variable]
            left += not conflicts[added, variable]
        depth += 1
