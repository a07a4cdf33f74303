"""Exact separation of the A-odd cycle inequalities by shortest paths."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from pyomo_qpcuts.cuts.product_graph import NEEDS, ProductGraph
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import HEURISTIC, CutFamily, Separator

MIN_VIOLATION = 1e-7
"""A cycle must be shorter than 1 by this much."""

EDGE_PENALTY, EXACT_PENALTY = 3e-2, 1e-10
"""Added to each edge to favour cycles with few edges. A second search, if needed, is exact."""
WEIGHT_EXPONENT = 0.3
"""Above the median weight, the penalty falls with this power of an edge's weight. A cycle gains no
more than its lightest edge is worth, so it should not pass through many light ones."""

ENOUGH_CUTS = 20_000
"""No more sources are searched once this many cycles are found; the next call goes on there."""

_WORK_PER_BATCH = 2_000_000
_EDGES_PER_BATCH = 500_000


class OddCycles(CutFamily):
    """For a cycle of products and an odd set A of its edges: Σ_A (1 − d) + Σ_others d ≥ 1."""

    name = "odd_cycle"
    needs = NEEDS

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return one separator for the graph of all lifted products, unless it is a forest."""
        graph = ProductGraph(lifted, (lifted.products.first, lifted.products.second))
        trees = connected_components(graph.numbers, directed=False)[0] if graph.size else 0
        return [OddCycleSeparator(graph)] if len(graph.first) > graph.size - trees else []


class OddCycleSeparator:
    """Searches the graph with two copies of each variable, where an A edge changes copy.

    Paths from a source to both copies of a variable close an A-odd walk, so one search gives a
    candidate through each variable.
    """

    name = OddCycles.name
    cost = HEURISTIC

    def __init__(self, graph: ProductGraph) -> None:
        self._graph = graph
        self._sources = np.flatnonzero(np.diff(graph.numbers.indptr) > 1)
        self._labels = np.random.default_rng(0).integers(2**62, size=2 * len(graph.first))
        weights = graph.weights
        median = np.median(weights[weights > 0]) if weights.any() else 1.0
        self._penalties = EDGE_PENALTY * (median / np.maximum(weights, median)) ** WEIGHT_EXPONENT

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return violated inequalities; none only if there is none or time has run out."""
        graph = self._graph
        lengths = graph.lengths @ point + graph.offset
        found = Rows.empty(len(lengths))
        for penalty in (self._penalties, EXACT_PENALTY):
            if len(found) == 0:
                found = self._search(np.clip(lengths, 0.0, 1.0), penalty, deadline)
                found = found[found.violation(lengths) > MIN_VIOLATION]
        return graph.on_columns(found)

    def _search(self, lengths: FloatArray, penalty: FloatArray | float, deadline: Deadline) -> Rows:
        """Return inequalities on the edges' lengths."""
        numbers, size = self._graph.numbers, self._graph.size
        same, changed = (
            sp.csr_array((length[numbers.data - 1], numbers.indices, numbers.indptr), numbers.shape)
            for length in (lengths + penalty, 1 - lengths + penalty)
        )
        doubled = sp.block_array([[same, changed], [changed, same]], format="csr")
        doubled.data[doubled.data >= 1] = 0.0
        doubled.eliminate_zeros()
        # A source must at least reach its own copy.
        component = connected_components(doubled, directed=False)[1]
        sources = self._sources[component[self._sources] == component[self._sources + size]]

        step = max(1, _WORK_PER_BATCH // (doubled.nnz + 2 * size))
        per_source = max(10, 2 * ENOUGH_CUTS // max(len(sources), 1))
        found: list[Rows] = []
        for start in range(0, len(sources), step):
            if deadline.expired or sum(map(len, found)) >= ENOUGH_CUTS:
                self._sources = np.roll(
                    self._sources, -int(np.argmax(self._sources == sources[start]))
                )
                break
            batch = sources[start : start + step]
            found.append(self._cycles(doubled, batch, per_source))
            spend(deadline, 2e-3 + len(batch) * (5e-9 * doubled.nnz + 2e-7 * size))
        return Rows.stack(found, len(lengths))

    def _cycles(self, doubled: sp.csr_array, sources: IntArray, per_source: int) -> Rows:
        size, numbers = self._graph.size, self._graph.numbers
        distance, previous = dijkstra(doubled, indices=sources, return_predecessors=True, limit=1.0)
        through = distance[:, :size] + distance[:, size:]
        source, target = np.nonzero(through < 1 - MIN_VIOLATION)
        order = np.lexsort((through[source, target], source))
        rank = np.arange(len(order)) - np.searchsorted(source, source)
        order = order[np.argsort(rank, kind="stable")[: np.count_nonzero(rank < per_source)]]
        cycle, one, other, is_a = _trace(
            previous.astype(np.int64), source[order], target[order], _EDGES_PER_BATCH + size
        )
        if len(cycle) == 0:
            return Rows.empty(len(self._graph.first))
        edge = np.asarray(numbers[one, other]).ravel() - 1
        count = int(cycle[-1]) + 1
        rows = Rows.from_entries(
            (count, len(self._graph.first)),
            [(cycle, edge, 1.0 - 2 * is_a)],
            lower=1 - np.bincount(cycle, is_a, count),
        )
        starts = np.searchsorted(cycle, np.arange(count))
        signature = np.bitwise_xor.reduceat(self._labels[2 * edge + is_a], starts)
        return rows[np.unique(signature, return_index=True)[1]]


@compiled
def _trace(
    previous: IntArray, sources: IntArray, targets: IntArray, capacity: int
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Return the cycle, both ends and the A flag of each edge of a simple odd cycle per target.

    The walk runs from a target's first copy back to the source, and on to its second copy. A
    variable that is met again in the same copy ends a detour, and in the other an odd cycle.
    """
    size = previous.shape[1] // 2
    result = np.empty((4, capacity), dtype=np.int64)
    walk, path = np.empty(4 * size, dtype=np.int64), np.empty(size + 1, dtype=np.int64)
    place = np.full(size, -1)
    used = count = 0
    for candidate in range(len(sources)):
        if used + size > capacity:
            break
        tree = previous[sources[candidate]]
        length, node = 0, targets[candidate]
        while node >= 0:
            walk[length], node = node, tree[node]
            length += 1
        end, node = len(walk), targets[candidate] + size
        while tree[node] >= 0:
            end -= 1
            walk[end], node = node, tree[node]
        for position in range(end, len(walk)):
            walk[length] = walk[position]
            length += 1

        depth = 0
        for position in range(length):
            node = walk[position]
            seen = place[node % size]
            if seen >= 0 and path[seen] != node:
                path[depth] = node
                if depth - seen >= 3:
                    for step in range(seen, depth):
                        result[0, used] = count
                        result[1, used], result[2, used] = path[step] % size, path[step + 1] % size
                        result[3, used] = (path[step] < size) != (path[step + 1] < size)
                        used += 1
                    count += 1
                break
            while seen >= 0 and depth > seen:
                depth -= 1
                place[path[depth] % size] = -1
            path[depth], place[node % size] = node, depth
            depth += 1
        for step in range(depth):
            place[path[step] % size] = -1
    return result[0, :used], result[1, :used], result[2, :used], result[3, :used]
