"""Removes the vertices whose best side follows from the sides of their neighbours.

- If one edge at a vertex costs at least as much, in size, as all the others there together, moving
  the vertex to suit that edge never loses. Its two ends merge.
- The least that the edges at a vertex of degree up to three can cost is a constant plus the cost
  of a cut among its neighbours. Edges between the neighbours replace it.
"""

import math

import numpy as np

from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING

MAX_MERGED_DEGREE = 200
"""Looking at a hub again each time that a neighbour leaves would take quadratic time."""


class ReducedGraph:
    """No cut of the given graph costs less than `offset` plus the cheapest cut of `graph`.

    The vertices keep their numbers; those that were removed have no edges.
    """

    def __init__(self, graph: Graph, deadline: Deadline) -> None:
        self._stars: list[dict[int, float]] = [{} for _ in range(graph.size)]
        self._removed: list[tuple[int, dict[int, float]]] = []
        self._constants: list[float] = []
        self._rounded = 0.0
        """The sizes of all the numbers that were rounded."""
        edges = zip(graph.first.tolist(), graph.second.tolist(), graph.cost.tolist(), strict=True)
        for first, second, cost in edges:
            self._stars[first][second] = self._stars[second][first] = cost
        waiting = dict.fromkeys(range(graph.size))
        while waiting and not deadline.expired:
            vertex, _ = waiting.popitem()
            waiting.update(dict.fromkeys(self._remove(vertex)))
        self.offset = math.fsum(self._constants) - ROUNDING * self._rounded
        left = [(u, v, c) for u, star in enumerate(self._stars) for v, c in star.items() if u < v]
        lower, higher, costs = np.array(left).reshape(-1, 3).T
        self.graph = Graph(
            graph.size, lower.astype(np.int64), higher.astype(np.int64), costs.copy()
        )
        self._stars = []

    @property
    def count(self) -> int:
        """The number of vertices removed."""
        return len(self._removed)

    def restore(self, sides: BoolArray) -> BoolArray:
        """Put each removed vertex on its best side."""
        known = sides.tolist()
        for vertex, star in reversed(self._removed):
            known[vertex] = sum(cost if known[end] else -cost for end, cost in star.items()) > 0
        return np.array(known, dtype=bool)

    def _remove(self, vertex: int) -> dict[int, float]:
        """Remove a vertex if a rule applies, and return the edges that it had."""
        star = self._stars[vertex]
        if not 0 < len(star) <= MAX_MERGED_DEGREE:
            return {}
        total = math.fsum(map(abs, star.values()))
        heaviest = max(star, key=lambda end: abs(star[end]))
        if 2 * abs(star[heaviest]) >= total:
            self._merge(star, heaviest)
        elif len(star) == 3:
            self._replace_by_triangle(star)
        else:
            return {}
        for end in star:
            del self._stars[end][vertex]
        self._stars[vertex] = {}
        self._removed.append((vertex, star))
        self._rounded += total
        return star

    def _merge(self, star: dict[int, float], heaviest: int) -> None:
        opposite = star[heaviest] < 0
        if opposite:
            self._constants.extend(star.values())
        for end, cost in star.items():
            if end != heaviest:
                self._add(heaviest, end, -cost if opposite else cost)

    def _replace_by_triangle(self, star: dict[int, float]) -> None:
        total = sum(star.values())
        together = min(total, 0.0)
        alone = {end: min(cost, total - cost) - together for end, cost in star.items()}
        u, v, w = star
        for first, second, third in ((u, v, w), (u, w, v), (v, w, u)):
            self._add(first, second, (alone[first] + alone[second] - alone[third]) / 2)
        self._constants.append(together)

    def _add(self, first: int, second: int, cost: float) -> None:
        cost += self._stars[first].pop(second, 0.0)
        self._stars[second].pop(first, None)
        self._rounded += abs(cost)
        if cost:
            self._stars[first][second] = self._stars[second][first] = cost
