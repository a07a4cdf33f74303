"""Separation over complete bipartite graphs, for MSC and generalised (GMSC) cuts.

Both are maximum cut problems. A side M violates its MSC cut by W(M, not M) − 1/4, where W holds
the point's products. With α = w(M), it violates its GMSC cut by the weight of the same cut in
W − ww', once the row's slack counts as one more node, outside M, whose products are zero.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from pyomo_qpcuts.cuts.motzkin_straus.sample import MIN_VIOLATION, NEGLIGIBLE, Sample
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.budget import spend, work_left
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.qubo.solver import ENUMERATION_LIMIT, minimize, tabu_search
from pyomo_qpcuts.relaxation.rows import Rows

CUTS_PER_ROW = 10
"""The most cuts from one row in a round. They are dense: more slow the LP more than they help."""

POOL_SIZE = 2000
"""A graph pool keeps the latest so many graphs of each row."""

_FIRST_RESTARTS, _RESTARTS = 4, 2
_WORK_PER_NODE = 3e-8


class GraphPool:
    """Remembers the graphs of MSC cuts, and tries them again as GMSC cuts."""

    def __init__(self) -> None:
        self._sides: dict[bytes, BoolArray] = {}

    def add(self, sample: Sample, sides: BoolArray) -> None:
        """Keep each graph from both sides, since their cuts differ where the row has slack."""
        key = sample.simplex.variables.tobytes()
        known = self._sides.get(key, sides[:0])
        self._sides[key] = np.vstack([known, sides, ~sides])[-2 * POOL_SIZE :]

    def __call__(self, sample: Sample, deadline: Deadline) -> Rows:
        """Return the most violated GMSC cuts of the known graphs."""
        nothing = np.empty((0, len(sample.simplex)), dtype=bool)
        sides = self._sides.get(sample.simplex.variables.tobytes(), nothing)
        touch = sides @ sample.weights
        violation = ((sides @ sample.pairs) * ~sides).sum(axis=1) - touch * (1 - touch)
        best = np.argsort(-violation, kind="stable")[: 2 * CUTS_PER_ROW]
        best = best[violation[best] > MIN_VIOLATION]
        return _sparsest_cuts(sample, sides[best], touch[best])


@dataclass(frozen=True, eq=False)
class BipartiteSearch:
    """Solves (24) or, if `generalized`, (25) of Bonami et al. as a QUBO."""

    generalized: bool
    exact: bool
    node_limit: int | None = None
    pool: GraphPool | None = None
    seeds: Iterator[int] = field(default_factory=count)

    def __call__(self, sample: Sample, deadline: Deadline) -> Rows:
        """Return violated cuts; the first is the most violated of all if the search is exact."""
        edges = self._edges(sample)
        strength = np.abs(edges).sum(axis=1)
        nodes = np.flatnonzero(strength > NEGLIGIBLE)
        # A cut is the same from both sides, so the last node, the slack if any, stays outside.
        free = nodes[:-1]
        points = self._solve(edges[np.ix_(nodes, nodes)], deadline)
        sides = np.zeros((len(points), len(sample.simplex)), dtype=bool)
        if len(points):
            sides[:, free] = points > 0.5
            _place_idle(sample, sides, strength[:-1] <= NEGLIGIBLE)
        if self.pool is not None:
            self.pool.add(sample, sides)
        touch = sides @ sample.weights if self.generalized else np.full(len(sides), 0.5)
        return _sparsest_cuts(sample, sides, touch)

    def _edges(self, sample: Sample) -> FloatArray:
        edges = np.pad(sample.pairs, (0, 1))
        if self.generalized:
            weights = np.append(sample.weights, 1 - sample.weights.sum())
            edges -= np.outer(weights, weights)
            np.fill_diagonal(edges, 0.0)
        return edges

    def _solve(self, edges: FloatArray, deadline: Deadline) -> FloatArray:
        """Return sides of heavy cuts, which never hold the last node."""
        matrix = (edges - np.diag(edges.sum(axis=1)))[:-1, :-1]
        threshold = -MIN_VIOLATION - (0.0 if self.generalized else 0.25)
        if not (self.exact or len(matrix) <= ENUMERATION_LIMIT):
            return self._unlike_sides(matrix, threshold, deadline)
        nodes = min(
            math.inf if self.node_limit is None else self.node_limit,
            work_left(deadline) / _WORK_PER_NODE + 1,
        )
        found = minimize(
            matrix,
            count=CUTS_PER_ROW,
            threshold=threshold,
            node_limit=int(nodes) if math.isfinite(nodes) else None,
            deadline=deadline,
            seed=next(self.seeds),
        )
        used = min(nodes, 2 ** min(len(matrix) / 2, 50)) if found.complete else nodes
        spend(deadline, _walk_work(len(matrix)) + _WORK_PER_NODE * min(used, 1e15))
        return found.points

    def _unlike_sides(self, matrix: FloatArray, threshold: float, deadline: Deadline) -> FloatArray:
        """Search again and again, each time on the point as the cuts so far would leave it.

        The best sides of one search differ in a node or two, and their cuts gain little together.
        Adding a square to the matrix hides one side, and makes no other look more violated.
        """
        sides, strength = np.zeros((0, len(matrix))), np.abs(matrix).sum(axis=1)
        while len(sides) < CUTS_PER_ROW:
            restarts = _RESTARTS if len(sides) else _FIRST_RESTARTS
            seed = next(self.seeds)
            found = tabu_search(
                matrix, threshold=threshold, restarts=restarts, deadline=deadline, seed=seed
            )
            spend(deadline, restarts * _walk_work(len(matrix)))
            if len(found.points) == 0:
                break
            side = 1.0 * found.points[0]
            sides = np.vstack([sides, side])
            push = strength * (side - strength @ side / strength.sum())
            if push @ side <= 0 or deadline.expired:
                break
            violation = threshold - side @ matrix @ side
            matrix = matrix + 2 * violation / (push @ side) ** 2 * np.outer(push, push)
        return sides


def _walk_work(size: int) -> float:
    return 3e-4 + 3e-8 * size**2


def _sparsest_cuts(sample: Sample, sides: BoolArray, touch: FloatArray) -> Rows:
    """Return the cuts of bipartite graphs, as squares where the row is an equation with RLT rows.

    There both forms say the same, and the square of the smaller side has under half the terms.
    """
    simplex, lifted, point = sample.simplex, sample.lifted, sample.point
    if not simplex.has_rlt_equations(lifted, point):
        return simplex.bipartite_cuts(lifted, sides, touch, point)
    larger = 2 * sides.sum(axis=1) > len(simplex)
    sides, touch = sides ^ larger[:, None], np.where(larger, 1 - touch, touch)
    return simplex.square_cuts(lifted, sides, touch, point)


def _place_idle(sample: Sample, sides: BoolArray, idle: BoolArray) -> None:
    """Put each node that the point leaves at zero opposite the side that it is drawn to.

    Either side gives the same violation. This one stops the next LP from simply moving weight
    to the node: two nodes attract as much as the objective is convex between them.
    """
    simplex, lifted = sample.simplex, sample.lifted
    columns = lifted.products.column(simplex.variables[:, None], simplex.variables)
    cost = np.where(columns >= lifted.size, lifted.cost[columns], 0.0)
    cost /= np.outer(simplex.scale, simplex.scale)
    attraction = cost.diagonal()[:, None] + cost.diagonal() - cost
    np.fill_diagonal(attraction, 0.0)
    sides[:, idle] = (np.where(sides, sample.weights, -sample.weights) @ attraction)[:, idle] < 0
