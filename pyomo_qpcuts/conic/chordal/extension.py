"""A chordal extension of a graph, by eliminating a vertex of least degree at a time.

A matrix that is given on the edges of a chordal graph has a semidefinite completion just if each of
its cliques' blocks is semidefinite. So one large cone can be replaced by many small ones.
"""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class ChordalExtension:
    """An order of elimination, and the maximal cliques that it makes."""

    later: dict[int, list[int]]
    """For each vertex, in the order of elimination, its neighbours at that time."""
    cliques: list[list[int]]


def chordal_extension(
    edges: Iterable[tuple[int, int]], last: int, max_order: int
) -> ChordalExtension | None:
    """Eliminate `last` after all other vertices; return None once a clique passes `max_order`."""
    graph: dict[int, set[int]] = {last: set()}
    for one, other in edges:
        graph.setdefault(one, set()).update({other} - {one})
        graph.setdefault(other, set()).update({one} - {other})
    waiting = [(vertex == last, len(near), vertex) for vertex, near in graph.items()]
    heapq.heapify(waiting)
    later: dict[int, list[int]] = {}
    cliques, covered = [], set()
    while waiting:
        _, degree, vertex = heapq.heappop(waiting)
        if vertex in later or degree != len(graph[vertex]):
            continue
        if degree >= max_order:
            return None
        near = graph[vertex]
        later[vertex] = sorted(near)
        # A clique that is not maximal is what an earlier vertex left behind.
        if frozenset(near | {vertex}) not in covered:
            cliques.append(sorted(near | {vertex}))
        covered.add(frozenset(near))
        for other in near:
            graph[other] = (graph[other] | near) - {other, vertex}
            heapq.heappush(waiting, (other == last, len(graph[other]), other))
    return ChordalExtension(later, cliques)
