"""Orders in which eliminating the vertices of a graph keeps the tables small.

Eliminating a vertex joins all its remaining neighbours, its *scope*, and fills a table with one
entry for each cut of the scope. Taking the least degree first suits graphs like trees. Sweeping a
front through the graph suits long ones: grids, tori, schedules.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline

MAX_WIDTH = 27
"""The largest scope. Its table takes half a gigabyte."""
HOPELESS_FRONT = 3 * MAX_WIDTH
"""If a sweep without a direction grows this wide, none with one is tried."""
SWEEPS_PER_ROUND = 16
MAX_ROUNDS = 40
MAX_IDLE_ROUNDS = 8
ENTRIES_PER_SWEPT_VERTEX = 3000
"""A sweep costs a vertex about a tenth of this many entries: searching takes that share."""


@dataclass(frozen=True, eq=False)
class Order:
    """The vertices as they are eliminated, and the scope of each as ascending positions."""

    vertices: IntArray
    scopes: list[list[int]]

    @property
    def entries(self) -> float:
        """The size of all the tables together, which is the work."""
        return sum(2.0 ** (len(scope) - 1) for scope in self.scopes)

    @property
    def nbytes(self) -> float:
        """The most memory in use: the tables that wait, and one bit for each entry so far."""
        change = np.zeros(len(self.scopes) + 1)
        for position, scope in enumerate(self.scopes):
            if scope:
                entries = 2.0 ** (len(scope) - 1)
                change[position] += 8.125 * entries
                change[scope[0] + 1] -= 8 * entries
        return float(change.cumsum().max())


def find_order(graph: Graph, deadline: Deadline) -> Order | None:
    """Return the best order found for a connected graph, unless all are too wide."""
    if len(graph.cost) > MAX_WIDTH * graph.size:
        return None
    best = _with_scopes(graph, _by_least_degree(graph))
    entries = best.entries if best else math.inf
    round_cost = SWEEPS_PER_ROUND * ENTRIES_PER_SWEPT_VERTEX * graph.size
    if entries < round_cost / 4:
        return best
    starts, neighbours, _ = graph.adjacency
    if math.isinf(_sweep(starts, neighbours, np.zeros(graph.size), HOPELESS_FRONT)[1]):
        return best
    random = np.random.default_rng(0)
    smoother = splu(_laplacian(graph))
    swept, least, last_gain = None, math.inf, 0
    for rounds in range(1, MAX_ROUNDS + 1):
        for _ in range(SWEEPS_PER_ROUND):
            # Inverse iteration leaves a slow wave, which runs along the graph's longest extent.
            wave = random.normal(size=graph.size)
            for _ in range(4):
                wave = smoother.solve(wave - wave.mean())
            rank = np.argsort(np.argsort(wave))
            delay = (rank + random.uniform(0, 8, graph.size)) * 2 ** random.uniform(-8, -2)
            vertices, work = _sweep(starts, neighbours, delay, MAX_WIDTH + 4)
            if work < least:
                last_gain = rounds if work < 0.9 * least else last_gain
                swept, least = vertices, work
        if swept is None or rounds - last_gain >= MAX_IDLE_ROUNDS or deadline.expired:
            break
        if rounds * round_cost > min(entries, least):
            break
    other = _with_scopes(graph, swept)
    return other if other and other.entries < entries else best


def _laplacian(graph: Graph) -> sp.csc_array:
    """Return the Laplacian of the edges without their costs, shifted to be regular."""
    starts, neighbours, _ = graph.adjacency
    links = sp.csc_array((np.ones(len(neighbours)), neighbours, starts))
    return sp.csc_array(sp.diags_array(np.diff(starts) + 1e-7) - links)


def _neighbour_sets(graph: Graph) -> list[set[int]]:
    starts, neighbours, _ = graph.adjacency
    return [set(star.tolist()) for star in np.split(neighbours, starts[1:-1])]


def _by_least_degree(graph: Graph) -> IntArray | None:
    stars = _neighbour_sets(graph)
    heap = sorted((len(star), vertex) for vertex, star in enumerate(stars))
    order: dict[int, None] = {}
    while heap:
        degree, vertex = heapq.heappop(heap)
        star = stars[vertex]
        if vertex in order or degree != len(star):
            continue
        if degree > MAX_WIDTH:
            return None
        order[vertex] = None
        for end in star:
            stars[end] |= star
            stars[end] -= {end, vertex}
            heapq.heappush(heap, (len(stars[end]), end))
    return np.array(list(order), dtype=np.int64)


def _with_scopes(graph: Graph, vertices: IntArray | None) -> Order | None:
    if vertices is None:
        return None
    position = np.argsort(vertices)
    ends = position[graph.first], position[graph.second]
    later: list[set[int]] = [set() for _ in vertices]
    for first, second in zip(np.minimum(*ends).tolist(), np.maximum(*ends).tolist(), strict=True):
        later[first].add(second)
    scopes = []
    for members in later:
        if len(members) > MAX_WIDTH:
            return None
        scopes.append(scope := sorted(members))
        if scope:
            later[scope[0]].update(scope[1:])
    return Order(vertices, scopes)


@compiled
def _sweep(
    starts: IntArray, neighbours: IntArray, delay: FloatArray, max_front: int
) -> tuple[IntArray, float]:
    """Return an order and an estimate of its work, which is infinite if it gets too wide.

    The front holds the neighbours of what is eliminated. Next is always the vertex, in the front
    or beside it, for which the growth of the front plus its `delay` is least.
    """
    size = len(delay)
    order, front = np.zeros(size, np.int64), np.zeros(size, np.int64)
    reached = np.zeros(size, np.bool_)
    unreached = starts[1:] - starts[:-1]
    width, work, vertex = 0, 0.0, np.argmin(delay)
    for step in range(size):
        order[step] = vertex
        for entry in range(starts[vertex] - 1, starts[vertex + 1]):
            end = vertex if entry < starts[vertex] else neighbours[entry]
            if not reached[end]:
                reached[end], front[width] = True, end
                width += 1
                for other in range(starts[end], starts[end + 1]):
                    unreached[neighbours[other]] -= 1
        width -= 1
        for place in range(width):
            if front[place] == vertex:
                front[place] = front[width]
        if width > max_front:
            return order, np.inf
        work += 2.0 ** (width - 1)
        least = np.inf
        for place in range(width):
            member = front[place]
            score = unreached[member] - 1 + delay[member] if unreached[member] else -np.inf
            if score < least:
                least, vertex = score, member
            for entry in range(starts[member], starts[member + 1]):
                end = neighbours[entry]
                if not reached[end] and unreached[end] + delay[end] < least:
                    least, vertex = unreached[end] + delay[end], end
    return order, work
