"""The family of Motzkin-Straus cuts: its strategies, and the cuts of given graphs."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from typing import Literal, get_args

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.motzkin_straus.bipartite import BipartiteSearch, GraphPool
from pyomo_qpcuts.cuts.motzkin_straus.cliques import clique_number
from pyomo_qpcuts.cuts.motzkin_straus.fixed_clique import FixedCliqueSearch
from pyomo_qpcuts.cuts.motzkin_straus.sample import SimplexSeparator, Step
from pyomo_qpcuts.cuts.motzkin_straus.scaled_rows import aggregated, simplices
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs, joined
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import EXACT_SEARCH, HEURISTIC, CutFamily, Separator

Strategy = Literal["hybrid", "bipartite", "gmsc", "graph_pool"]

NODE_LIMIT = 50_000_000
"""The most nodes for one exact search over bipartite graphs: a second or two."""

OPENING_ROUNDS = 5
"""'hybrid' prefers MSC cuts, which differ more from each other, for this many rounds."""

GMSC_ROUNDS = 100
"""'hybrid' seeks GMSC cuts this many times: the rest of their closure is dear and gains little."""


class MotzkinStraus(CutFamily):
    """MSC and GMSC cuts, separated on every linear row that scales to a simplex."""

    name = "msc"
    needs = "a linear constraint that restricts two bounded variables whose product is lifted"

    def __init__(
        self,
        strategy: Strategy = "hybrid",
        exact: bool = True,
        node_limit: int | None = NODE_LIMIT,
        clique_numbers: Sequence[int] = (),
        aggregate: bool = True,
    ) -> None:
        """With `exact`, an exact search follows where a heuristic fails.

        Graphs with each of the `clique_numbers` are searched after the bipartite ones. With
        `aggregate`, the sums of two rows are searched once single rows give no cut.
        """
        if strategy not in get_args(Strategy):
            raise ValueError(f"strategy must be one of {get_args(Strategy)}, not {strategy!r}.")
        if min(clique_numbers, default=2) < 2:
            raise ValueError(f"clique_numbers must be at least 2, not {min(clique_numbers)}.")
        self._strategy, self._node_limit = strategy, node_limit
        self._aggregate = aggregate
        self._clique_numbers = sorted(set(clique_numbers))
        self._ranks = {False: HEURISTIC, True: EXACT_SEARCH} if exact else {False: HEURISTIC}

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return a separator for each step of the strategy."""
        rows = simplices(lifted)
        steps = [*self._bipartite_steps(), *self._clique_steps()] if rows else []
        separators = [SimplexSeparator(step, lifted, rows) for step in steps]
        if self._aggregate and (sums := aggregated(lifted)):
            search = BipartiteSearch(generalized=self._strategy != "bipartite", exact=False)
            step = Step("msc_aggregated", HEURISTIC + 3, search, iter(range(GMSC_ROUNDS)))
            separators.append(SimplexSeparator(step, lifted, sums))
        return separators

    def _bipartite_steps(self) -> Iterator[Step]:
        strategy, hybrid = self._strategy, self._strategy == "hybrid"
        pool = GraphPool() if strategy == "graph_pool" else None
        gmsc_turns = iter(range(GMSC_ROUNDS)) if hybrid else count()
        if hybrid:
            opening = BipartiteSearch(generalized=False, exact=False)
            yield Step("msc", HEURISTIC, opening, iter(range(OPENING_ROUNDS)))
        for exact, rank in self._ranks.items():
            search = partial(BipartiteSearch, exact=exact, node_limit=self._node_limit)
            if hybrid or strategy == "gmsc":
                yield Step("gmsc", rank + 1, search(generalized=True), gmsc_turns, not exact)
            else:
                yield Step("msc", rank, search(generalized=False, pool=pool))
        if pool is not None:
            yield Step("gmsc", HEURISTIC, pool)

    def _clique_steps(self) -> Iterator[Step]:
        for exact, rank in self._ranks.items():
            for size in self._clique_numbers:
                yield Step("msc_clique", rank + 2, FixedCliqueSearch(size, exact))


class GraphCuts(CutFamily):
    """The MSC cut of one given graph, on each row that holds one of its edges."""

    name = "msc_graph"
    needs = "a linear constraint that restricts both ends of an edge of one of the graphs"

    def __init__(self, edges: Pairs) -> None:
        """`edges` join different variables."""
        self._edges = edges

    def products(self, problem: Problem) -> Pairs:
        """Return the edges."""
        return self._edges

    def initial_rows(self, lifted: LiftedProblem) -> Rows:
        """Return a cut for the part of the graph in each row, with that part's clique number."""
        ends = joined([self._edges, self._edges[::-1]])
        graph = sp.csr_array((np.ones(len(ends[0])), ends), shape=(lifted.size, lifted.size))
        is_node = np.diff(graph.indptr) > 0
        cuts = []
        for simplex in simplices(lifted):
            face = simplex[is_node[simplex.variables]]
            adjacency = graph[face.variables][:, face.variables].astype(bool).toarray()
            if adjacency.any():
                cuts.append(face.clique_cuts(lifted, adjacency, clique_number(adjacency)))
        return Rows.stack(cuts, lifted.width)
