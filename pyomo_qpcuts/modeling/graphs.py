"""NetworkX graphs whose nodes stand for a model's variables."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.var import VarData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.relaxation.products import Pairs

MAX_GRAPH_NODES = 2000
"""The cut of a graph is built from its dense adjacency matrix."""


def graph_list(item: Any) -> list[nx.Graph]:
    """Check an option that is one graph or several."""
    several = isinstance(item, Iterable) and not isinstance(item, nx.Graph)
    graphs = list(item) if several else [item]
    for graph in graphs:
        if not isinstance(graph, nx.Graph):
            raise ValueError(f"Expected NetworkX graphs, not {graph!r}.")
        if len(graph) > MAX_GRAPH_NODES:
            raise ValueError(
                f"A graph has {len(graph):,} nodes and the limit is {MAX_GRAPH_NODES:,}: "
                "pass subgraphs."
            )
    return graphs


def edges_of(graph: nx.Graph, draft: Draft) -> Pairs:
    """Return the edges as indices of variables, without loops and fixed or unused variables."""
    variables = _variables(list(graph), draft)
    draft.indices(variables)  # Refuses the variables of another model.
    places = places_of(draft.variables)
    place = {node: places.get(id(x), -1) for node, x in zip(graph, variables, strict=True)}
    ends = np.array([(place[one], place[other]) for one, other in graph.edges()], dtype=np.int64)
    first, second = ends.reshape(-1, 2).T
    kept = (first != second) & (first >= 0) & (second >= 0)
    return first[kept], second[kept]


def _variables(nodes: list[Any], draft: Draft) -> list[VarData]:
    """Return the nodes if they are variables, or else what they index."""
    if all(isinstance(node, VarData) for node in nodes):
        return nodes
    owners = {
        id(owner): owner
        for index in np.flatnonzero(draft.problem.is_factor)
        if (owner := draft.variables[index].parent_component()).is_indexed()
    }
    plain = not any(isinstance(node, ComponentBase) for node in nodes)
    fitting = [x for x in owners.values() if plain and all(node in x for node in nodes)]
    if len(fitting) == 1:
        return [fitting[0][node] for node in nodes]
    shown = ", ".join(map(str, nodes[:5])) + (", ..." if len(nodes) > 5 else "")
    names = " and ".join(f"'{x.name}'" for x in fitting) or "no variable that occurs in a product"
    raise ModelError(
        f"graphs: the nodes {shown} are indices of {names}. Use the indices of exactly one "
        "indexed variable, or the variables themselves, as nodes."
    )
