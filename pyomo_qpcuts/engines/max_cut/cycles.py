"""Separates the cycle inequalities of the cut polytope.

A cut crosses every cycle an even number of times. So if yₑ says that edge e is cut, then for a
cycle C and an odd number of its edges F,

    Σ(e in F) (1 − yₑ) + Σ(e in C − F) yₑ ≥ 1.

Take two copies of each vertex. An edge joins like copies at length yₑ and unlike ones at length
1 − yₑ. A path shorter than 1 between the copies of a vertex is a violated inequality. By symmetry
such a path is two halves from one copy, joined by one edge. The search keeps only the nearer copy
of each vertex, so that its paths form a tree of the graph, and each cycle that closes is simple.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

MIN_VIOLATION = 0.01
EDGE_PENALTY = 1e-4
"""Added to each length, so that short cycles win ties."""
CYCLES_PER_SOURCE = 3
STEPS_PER_ROUND = 3_000_000
"""On a large graph a round ends after so many steps along edges, once it has found enough."""


def violated_cycles(graph: Graph, cut: FloatArray, random: np.random.Generator) -> sp.csr_array:
    """Return different violated inequalities, with 1 on F and −1 on C − F, as rows ≤ |F| − 1."""
    room = 100 * graph.size + 1000
    starts = np.zeros(CYCLES_PER_SOURCE * graph.size + 1, np.int64)
    entries = np.zeros(room, np.int64)
    sources = random.permutation(graph.size)
    count = _search(*graph.adjacency, cut.clip(0, 1), sources, starts, entries)
    entries = entries[: starts[count]]
    rows = sp.csr_array(
        (2.0 * (entries & 1) - 1, entries >> 1, starts[: count + 1]), shape=(count, len(cut))
    )
    fingerprints = rows @ random.integers(2**40, size=len(cut))
    return rows[np.unique(fingerprints, return_index=True)[1]]


def right_sides(rows: sp.csr_array) -> FloatArray:
    """Return |F| − 1 for each inequality."""
    return (np.diff(rows.indptr) + rows @ np.ones(rows.shape[1])) / 2 - 1


@compiled
def _search(
    starts: IntArray,
    neighbours: IntArray,
    edges: IntArray,
    cut: FloatArray,
    sources: IntArray,
    row_starts: IntArray,
    entries: IntArray,
) -> int:
    """Run Dijkstra's method from each source, and return the number of cycles written.

    Copy c of vertex v is 2v + c. An entry is twice an edge, plus 1 if the edge is in F.
    """
    copies = 2 * len(sources)
    distance = np.zeros(copies)
    seen, settled = np.full(copies, -1), np.full(copies, -1)
    parent, via, mark = np.zeros(copies, np.int64), np.zeros(copies, np.int64), np.full(copies, -1)
    keys, items = np.zeros(4 * len(edges) + 2), np.zeros(4 * len(edges) + 2, np.int64)
    count = steps = stamp = 0
    for source in sources:
        if steps > STEPS_PER_ROUND and 8 * count > len(sources):
            break
        root, size, found = 2 * source, 1, 0
        keys[0], items[0], distance[root], seen[root], parent[root] = 0.0, root, 0.0, source, -1
        while size and found < CYCLES_PER_SOURCE:
            here = items[0]
            size -= 1
            _sift_down(keys, items, size)
            if settled[here] == source or settled[here ^ 1] == source:
                continue
            settled[here] = source
            for entry in range(starts[here >> 1], starts[(here >> 1) + 1]):
                steps += 1
                for odd in range(2):
                    there = 2 * neighbours[entry] + ((here & 1) ^ odd)
                    length = 1 - cut[edges[entry]] if odd else cut[edges[entry]]
                    length += distance[here] + EDGE_PENALTY
                    mirror = there ^ 1
                    if settled[mirror] == source:
                        closes = length + distance[mirror] < 1 - MIN_VIOLATION
                        room = row_starts[count] + len(sources) <= len(entries)
                        if closes and room and found < CYCLES_PER_SOURCE:
                            stamp += 1
                            end = row_starts[count]
                            entries[end] = 2 * edges[entry] + odd
                            end = _close(here, mirror, parent, via, mark, stamp, entries, end + 1)
                            if end >= row_starts[count] + 3:
                                count, found = count + 1, found + 1
                                row_starts[count] = end
                    elif length < 0.5 and (seen[there] != source or length < distance[there]):
                        seen[there], distance[there] = source, length
                        parent[there], via[there] = here, 2 * edges[entry] + odd
                        _sift_up(keys, items, size, length, there)
                        size += 1
    return count


@compiled
def _close(
    left: int,
    right: int,
    parent: IntArray,
    via: IntArray,
    mark: IntArray,
    stamp: int,
    entries: IntArray,
    end: int,
) -> int:
    """Write the paths from two copies back to where they meet, and return the new end."""
    copy = left
    while copy >= 0:
        mark[copy] = stamp
        copy = parent[copy]
    while mark[right] != stamp:
        entries[end], right, end = via[right], parent[right], end + 1
    while left != right:
        entries[end], left, end = via[left], parent[left], end + 1
    return end


@compiled
def _sift_up(keys: FloatArray, items: IntArray, place: int, key: float, item: int) -> None:
    while place and keys[(place - 1) >> 1] > key:
        keys[place], items[place] = keys[(place - 1) >> 1], items[(place - 1) >> 1]
        place = (place - 1) >> 1
    keys[place], items[place] = key, item


@compiled
def _sift_down(keys: FloatArray, items: IntArray, size: int) -> None:
    """Replace the heap's top by the entry just past its end."""
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = keys[size], items[size]
