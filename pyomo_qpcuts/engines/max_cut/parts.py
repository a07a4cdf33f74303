"""Splits a graph at the vertices whose removal would disconnect it.

Such parts share at most one vertex, and swapping the sides of a whole part changes no cost. So
any cuts of the parts fit together, and each part is solved alone.
"""

import networkx as nx
import numpy as np

from pyomo_qpcuts.engines.max_cut.graph import CutForm, Graph
from pyomo_qpcuts.engines.max_cut.reductions import ReducedGraph
from pyomo_qpcuts.engines.max_cut.rounding import follow_edges, round_cut
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray


class Parts:
    """The biconnected parts of a reduced problem, smallest first, with a cut chosen in each."""

    def __init__(self, form: CutForm, reduced: ReducedGraph, seed: int) -> None:
        """Start with a greedy cut, so that a search that is stopped has a fair point."""
        self._form, self._reduced = form, reduced
        self._edges = sorted(_biconnected_edges(reduced.graph), key=len)
        self.graphs = [reduced.graph.of_edges(edges) for edges in self._edges]
        wishes = (1 - reduced.graph.cost / np.abs(reduced.graph.cost).max(initial=1e-300)) / 2
        self._cut = reduced.graph.cut(round_cut(reduced.graph, wishes, np.random.default_rng(seed)))

    def choose(self, part: int, sides: BoolArray) -> None:
        """Keep a cut of one part."""
        self._cut[self._edges[part]] = self.graphs[part].cut(sides)

    def point(self, sides: BoolArray | None = None) -> FloatArray:
        """Return the point of the chosen cuts, with `sides` for that of the largest part."""
        cut = self._cut.copy()
        if sides is not None:
            cut[self._edges[-1]] = self.graphs[-1].cut(sides)
        _, joined = follow_edges(self._reduced.graph, np.arange(len(cut)), cut)
        return self._form.point(self._reduced.restore(joined))


def _biconnected_edges(graph: Graph) -> list[IntArray]:
    network = nx.Graph()
    for edge, ends in enumerate(zip(graph.first.tolist(), graph.second.tolist(), strict=True)):
        network.add_edge(*ends, edge=edge)
    return [
        np.sort([network[first][second]["edge"] for first, second in part])
        for part in nx.biconnected_component_edges(network)
    ]
