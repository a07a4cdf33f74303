"""From values on edges to sides of vertices, along a spanning forest."""

import numpy as np

from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled


def follow_edges(graph: Graph, edges: IntArray, cut: BoolArray) -> tuple[IntArray, BoolArray]:
    """Obey `cut` on each of `edges` in turn, unless the earlier ones have decided it.

    Returns a label for each vertex's connected part, and the sides.
    """
    return _join(graph.size, graph.first[edges], graph.second[edges], cut[edges])


def round_cut(graph: Graph, relaxed: FloatArray, random: np.random.Generator) -> BoolArray:
    """Trust the most decided edges first, then move vertices while that pays."""
    doubt = -np.abs(relaxed - 0.5) + 0.05 * random.random(len(relaxed))
    _, sides = follow_edges(graph, np.argsort(doubt), relaxed > 0.5)
    starts, neighbours, edges = graph.adjacency
    _descend(starts, neighbours, graph.cost[edges], sides)
    return sides


@compiled
def _join(
    size: int, first: IntArray, second: IntArray, cut: BoolArray
) -> tuple[IntArray, BoolArray]:
    """Keep each part as a ring of vertices, and relabel the smaller of two that join."""
    part, following = np.arange(size), np.arange(size)
    members, sides = np.ones(size, np.int64), np.zeros(size, np.bool_)
    for edge in range(len(cut)):
        small, large = first[edge], second[edge]
        if part[small] == part[large]:
            continue
        if members[part[small]] > members[part[large]]:
            small, large = large, small
        flip = (sides[small] != sides[large]) != cut[edge]
        members[part[large]] += members[part[small]]
        vertex = small
        while part[vertex] != part[large]:
            part[vertex], sides[vertex] = part[large], sides[vertex] != flip
            vertex = following[vertex]
        following[small], following[large] = following[large], following[small]
    return part, sides


@compiled
def _descend(starts: IntArray, neighbours: IntArray, costs: FloatArray, sides: BoolArray) -> None:
    """Take the moves that gain, and some that change nothing, which lead across plateaus."""
    idle = 0
    for _ in range(100):
        idle += 1
        for vertex in range(len(sides)):
            gain = 0.0
            for entry in range(starts[vertex], starts[vertex + 1]):
                gain += costs[entry] if sides[vertex] != sides[neighbours[entry]] else -costs[entry]
            if gain > 0 or (gain == 0 and (vertex + idle) % 3 != 0):
                sides[vertex] = not sides[vertex]
            if gain > 0:
                idle = 0
        if idle > 5:
            return
