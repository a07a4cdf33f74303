"""A chordal extension of a graph, by eliminating a vertex of least degree at a time.

A matrix that is given on the edges of a chordal graph has a semidefinite completion just if each of
its cliques' blocks is semidefinite. So one large cone can be replaced by many small ones.
"""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass

MAX_ORDER, MAX_WORK = 40, 3e8
"""The largest clique, and the most `work`, that an interior-point method takes in seconds."""


@dataclass(frozen=True)
class ChordalExtension:
    """An order of elimination, and the maximal cliques that it makes."""

    later: dict[int, list[int]]
    """For each vertex, in the order of elimination, its neighbours at that time."""
    cliques: list[list[int]]
    is_whole: bool
    """Whether every edge lies in a clique."""

    @property
    def work(self) -> int:
        """The sum of the cubes of the blocks' entry counts, which a factorisation roughly costs."""
        return sum(math.comb(len(clique) + 1, 2) ** 3 for clique in self.cliques)


def chordal_extension(
    edges: Iterable[tuple[int, int]], last: int, max_order: int, cuts_edges: bool = False
) -> ChordalExtension | None:
    """Eliminate `last` after all other vertices; return None once a clique passes `max_order`.

    With `cuts_edges`, such a vertex instead loses its edges to the neighbours of highest degree.
    The cliques then cover only a part of the graph.
    """
    graph: dict[int, set[int]] = {last: set()}
    for one, other in edges:
        graph.setdefault(one, set()).update({other} - {one})
        graph.setdefault(other, set()).update({one} - {other})
    waiting = [(vertex == last, len(near), vertex) for vertex, near in graph.items()]
    heapq.heapify(waiting)
    later: dict[int, list[int]] = {}
    cliques, covered, is_whole = [], set(), True
    while waiting:
        _, degree, vertex = heapq.heappop(waiting)
        if vertex in later or degree != len(graph[vertex]):
            continue
        if degree >= max_order:
            if not cuts_edges:
                return None
            is_whole = False
            ranked = sorted(graph[vertex], key=lambda other: (other != last, len(graph[other])))
            for other in ranked[max_order - 1 :]:
                graph[vertex].remove(other)
                graph[other].remove(vertex)
                heapq.heappush(waiting, (other == last, len(graph[other]), other))
        near = graph[vertex]
        later[vertex] = sorted(near)
        # A clique that is not maximal is what an earlier vertex left behind.
        if frozenset(near | {vertex}) not in covered:
            cliques.append(sorted(near | {vertex}))
        covered.add(frozenset(near))
        for other in near:
            graph[other] |= near
            graph[other] -= {other, vertex}
            heapq.heappush(waiting, (other == last, len(graph[other]), other))
    return ChordalExtension(later, cliques, is_whole)
