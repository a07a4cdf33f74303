"""The compact formulation of all A-odd cycle inequalities: Theorem 3.6 of de Vries and Perscheid.

The theorem bounds the distances f(j, r) from a source s to both copies r of every variable j.
The doubled graph is symmetric, so one may take f(j, 1) = 1 − f(j, 0). What is left of the rows
of an edge jk is, with fⱼ = f(j, 0),

    |fⱼ − fₖ| ≤ dⱼₖ ≤ fⱼ + fₖ,    fⱼ + fₖ + dⱼₖ ≤ 2,

and the rows of an edge sj say fⱼ = dₛⱼ, so a neighbour of the source needs no variable.

Two of the four rows bound dⱼₖ from below, and two from above. If the model gains only from a short
edge, the first two are enough for the bound, and likewise the last two for a long one. They give
the inequalities in which each edge has the sign that the model pushes against. A point that keeps
those can be made to keep all, at no cost and with the same variables: in turn, move each edge the
way that the model wants, as far as those inequalities allow.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import networkx as nx
import numpy as np

from pyomo_qpcuts.cuts.product_graph import ProductGraph
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.relaxation.rows import Rows

MAX_ROWS = 250_000
"""The default limit on the size of the formulation."""

MOST_ROWS_IN_FULL = 50_000
"""Up to here a solver takes a second or two, so by default no row is left out."""

_SIGNS = np.array([[1.0, -1, -1], [-1, 1, -1], [-1, -1, 1], [1, 1, 1]])
_SIDES = np.array([0.0, 0, 0, 2])


Stage: TypeAlias = tuple[int, list[tuple[int, int, int]]]
"""A source, and the edges (ends and number) of the cycles through it."""


def compact_formulation(
    graph: ProductGraph,
    max_rows: int,
    pull: FloatArray,
    all_rows: bool | None = None,
    stages: Iterable[Stage] | None = None,
) -> tuple[Rows, list[tuple[int, int]]] | None:
    """Return rows on the lifted columns and on extra variables in [0, 1].

    Each extra variable is given by its source and its variable. Return None as soon as the rows
    are seen to number more than `max_rows`; of given `stages`, take as many as fit.
    `pull` is +1 for an edge that the model only wants long, −1 for one that it only wants short,
    and else 0. Unless `all_rows`, which by default goes by their number, only the rows that stand
    against the pull are returned.
    """
    edge_count = len(graph.first)
    extra: dict[tuple[int, int], int] = {}
    triangles: dict[tuple[int, int, int], None] = {}
    for source, edges in _stages(graph) if stages is None else stages:
        column = {j + k - source: edge for j, k, edge in edges if source in (j, k)}
        if len(_SIDES) * (len(triangles) + len(edges) - len(column)) > max_rows:
            if stages is None:
                return None
            break
        for j, k, edge in edges:
            if source not in (j, k):
                for end in (j, k):
                    if end not in column:
                        column[end] = extra.setdefault((source, end), edge_count + len(extra))
                triangles[column[j], column[k], edge] = None

    columns = np.array(list(triangles), dtype=np.int64).reshape(-1, 1, 3)
    row = np.arange(len(_SIDES) * len(columns)).reshape(-1, len(_SIDES), 1)
    shape = (row.size, edge_count + len(extra))
    rows = Rows.from_entries(shape, [(row, columns, _SIGNS)], upper=np.tile(_SIDES, len(columns)))
    if not (len(rows) <= MOST_ROWS_IN_FULL if all_rows is None else all_rows):
        rows = rows[(pull[columns[:, :, 2]] * _SIGNS[:, 2] >= 0).ravel()]
    return graph.on_columns(rows), list(extra)


def stages_of_cycles(graph: ProductGraph, cycles: Rows) -> Iterator[Stage]:
    """Yield a stage for each odd-cycle cut on the lifted columns, from its busiest variable."""
    on_edges = abs(cycles.matrix[:, graph.size :]) @ abs(graph.lengths[:, graph.size :]).T
    uses = np.bincount(on_edges.indices, minlength=len(graph.first))
    visits = np.bincount(np.append(graph.first, graph.second), np.tile(uses, 2), graph.size)
    for edges in np.split(on_edges.indices, on_edges.indptr[1:-1]):
        if len(edges) > 2:
            first, second = graph.first[edges], graph.second[edges]
            ends = np.union1d(first, second)
            triples = zip(first.tolist(), second.tolist(), edges.tolist(), strict=True)
            yield int(ends[visits[ends].argmax()]), list(triples)


def _stages(graph: ProductGraph) -> Iterator[Stage]:
    """Yield stages that hold all cycles.

    A cycle stays in one biconnected component, and a source is gone for the later stages.
    """
    whole = zip(graph.first.tolist(), graph.second.tolist(), range(len(graph.first)), strict=True)
    pending = [list(whole)]
    while pending:
        network = nx.Graph()
        network.add_weighted_edges_from(pending.pop(), weight="number")
        for component in nx.biconnected_component_edges(network):
            if len(component) > 2:
                edges = [(j, k, network[j][k]["number"]) for j, k in component]
                ends, degrees = np.unique(np.array(component), return_counts=True)
                source = int(ends[degrees.argmax()])
                yield source, edges
                pending.append([edge for edge in edges if source not in edge[:2]])
