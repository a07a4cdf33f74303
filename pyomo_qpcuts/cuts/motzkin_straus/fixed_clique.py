"""Separation over the graphs that have no clique beyond a given size."""

from dataclasses import dataclass

import highspy
import numpy as np

from pyomo_qpcuts.cuts.motzkin_straus.cliques import BitGraph
from pyomo_qpcuts.cuts.motzkin_straus.sample import MIN_VIOLATION, NEGLIGIBLE, Sample
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.highs import run_highs
from pyomo_qpcuts.relaxation.rows import Rows

SEARCH_SECONDS = 5.0
"""The most time for one exact search on one row."""

_RESTARTS = 20
_PROFIT_SCALE = 1e3
"""Lifts the least violation well above the MILP solver's tolerances."""


@dataclass(frozen=True)
class FixedCliqueSearch:
    """Seeks a graph whose edges weigh more than (1 − 1/k)/2, for k = `clique_number`."""

    clique_number: int
    exact: bool

    def __call__(self, sample: Sample, deadline: Deadline) -> Rows:
        """Return at most one violated cut; if exact and in time, one whenever there is any."""
        needed = (1 - 1 / self.clique_number) / 2 + MIN_VIOLATION
        if self.exact:
            deadline = deadline.within(SEARCH_SECONDS)
            graph = _heavy_graph(sample.pairs, self.clique_number, needed, deadline)
        else:
            graph = _heavy_partition(sample.pairs, self.clique_number, deadline)
        if graph is None or (graph * sample.pairs).sum() / 2 <= needed:
            return Rows.empty(sample.lifted.width)
        return sample.simplex.clique_cuts(sample.lifted, graph, self.clique_number, sample.point)


def _heavy_partition(pairs: FloatArray, parts: int, deadline: Deadline) -> BoolArray:
    """Return a complete multipartite graph, from descents that move one node at a time."""
    size = len(pairs)
    start, node = np.arange(_RESTARTS), np.arange(size)
    parts = min(parts, size)
    labels = np.random.default_rng(0).integers(parts, size=(_RESTARTS, size))
    while True:
        ties = pairs @ np.eye(parts)[labels]
        inside = ties[start[:, None], node, labels]
        gain = inside - ties.min(axis=2)
        moved = gain.argmax(axis=1)
        if gain.max() <= NEGLIGIBLE or deadline.expired:
            best = labels[inside.sum(axis=1).argmin()]
            return best[:, None] != best
        labels[start, moved] = ties[start, moved].argmin(axis=1)


def _heavy_graph(
    pairs: FloatArray, largest: int, needed: float, deadline: Deadline
) -> BoolArray | None:
    """Solve (19)-(23), adding the row (20) of a clique only once a solution has contained it."""
    first, second = np.triu_indices(len(pairs), 1)
    by_weight = np.argsort(-pairs[first, second], kind="stable")
    edges = np.column_stack([first, second])[by_weight]
    weights = pairs[edges[:, 0], edges[:, 1]]
    count = int((weights > NEGLIGIBLE).sum())
    column = np.zeros(pairs.shape, dtype=np.int32)
    column[edges[:, 0], edges[:, 1]] = np.arange(len(edges))
    program = _EdgeProgram(weights[:count], needed, deadline)
    chosen: BoolArray | None = np.ones(count, dtype=bool)
    while chosen is not None:
        growth = _Growth(len(pairs), largest)
        cliques = growth.add(edges[:count][chosen], deadline)
        growth.add(edges[:count][~chosen], deadline)
        spend(deadline, 5e-3 + 5e-5 * count)
        if (growth.adjacency * pairs).sum() / 2 > needed:
            # Edges without weight cost nothing now and make the cut stronger (Theorem 3).
            growth.add(edges[count:][weights[count:] >= -NEGLIGIBLE], deadline)
            return growth.adjacency
        for clique in cliques:
            program.forbid(column[np.ix_(clique, clique)][np.triu_indices(len(clique), 1)])
        chosen = program.solve() if cliques else None
    return None


class _Growth:
    """A graph that takes only the edges that close no clique beyond `largest`."""

    def __init__(self, size: int, largest: int) -> None:
        self.adjacency = np.zeros((size, size), dtype=bool)
        self._graph, self._largest = BitGraph(self.adjacency), largest

    def add(self, edges: IntArray, deadline: Deadline) -> list[list[int]]:
        """Try the edges in order, and return the clique that barred each of those left out."""
        graph, cliques = self._graph, []
        for one, other in edges.tolist():
            rest = graph.find_clique(
                graph.neighbours[one] & graph.neighbours[other], self._largest - 1
            )
            if deadline.expired or graph.steps_left <= 0:
                break
            if rest is None:
                graph.join(one, other)
                self.adjacency[one, other] = self.adjacency[other, one] = True
            else:
                cliques.append(sorted([one, other, *rest]))
        return cliques


class _EdgeProgram:
    """The MILP that chooses the heaviest edges, if they weigh at least `needed`."""

    def __init__(self, weights: FloatArray, needed: float, deadline: Deadline) -> None:
        self._deadline, self._highs = deadline, highspy.Highs()
        highs, count, profit = self._highs, len(weights), _PROFIT_SCALE * weights
        columns = np.arange(count, dtype=np.int32)
        highs.setOptionValue("output_flag", False)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsCost(count, columns, -profit)
        highs.changeColsIntegrality(count, columns, np.full(count, highspy.HighsVarType.kInteger))
        highs.addRow(_PROFIT_SCALE * needed, np.inf, count, columns, profit)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(deadline.expired))

    def forbid(self, edges: np.ndarray) -> None:
        """Require that one of these edges is missing."""
        self._highs.addRow(-np.inf, len(edges) - 1, len(edges), edges, np.ones(len(edges)))

    def solve(self) -> BoolArray | None:
        """Return the chosen edges; None if there are none or time is up."""
        self._highs.setOptionValue("time_limit", self._deadline.remaining)
        run_highs(self._highs)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value) > 0.5
