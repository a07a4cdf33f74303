"""A binary problem without rows as the cheapest cut of a graph.

A cut puts each vertex on side 0 or 1, and pays for the edges between the sides. Costs have either
sign, so this is the maximum cut problem. Since 2xᵢxⱼ = xᵢ + xⱼ − [xᵢ ≠ xⱼ], a product is an edge,
and the linear terms are edges to one more vertex, whose side stands for the value 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY, ROUNDING
from pyomo_qpcuts.problem.problem import Problem


class Adjacency(NamedTuple):
    """The edges at vertex v, and their other ends, are the entries `starts[v]:starts[v + 1]`."""

    starts: IntArray
    neighbours: IntArray
    edges: IntArray


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between different vertices, at most one for each pair."""

    size: int
    first: IntArray
    second: IntArray
    cost: FloatArray

    @cached_property
    def adjacency(self) -> Adjacency:
        """The edges by vertex."""
        ends = np.concatenate([self.first, self.second])
        order = np.argsort(ends, kind="stable")
        return Adjacency(
            np.searchsorted(ends[order], np.arange(self.size + 1)),
            np.concatenate([self.second, self.first])[order],
            np.tile(np.arange(len(self.cost)), 2)[order],
        )

    @property
    def cost_floor(self) -> float:
        """A bound on every cut: all the edges that gain, and none that cost."""
        return math.fsum(self.cost.clip(max=0)) * (1 + ROUNDING)

    def cut(self, sides: BoolArray) -> BoolArray:
        """Return which edges join the two sides."""
        return sides[self.first] != sides[self.second]

    def value(self, sides: BoolArray) -> float:
        """Return the cost of a cut."""
        return float(self.cost @ self.cut(sides))

    def of_edges(self, edges: IntArray) -> "Graph":
        """Return some edges, in the order given, with only the vertices that they touch."""
        ends = np.concatenate([self.first[edges], self.second[edges]])
        vertices, ends = np.unique(ends, return_inverse=True)
        return Graph(len(vertices), ends[: len(edges)], ends[len(edges) :], self.cost[edges])

    def as_problem(self) -> Problem:
        """Return the problem whose variables are the sides."""
        shape = (self.size, self.size)
        pairs = sp.csr_array((self.cost, (self.first, self.second)), shape=shape)
        linear = pairs.sum(axis=0) + pairs.sum(axis=1)
        return Problem.of(np.zeros(self.size), 1, integer=True, quadratic=-2 * pairs, linear=linear)


class CutForm:
    """At every point the objective is at least `offset` plus the cost of its cut in `graph`.

    The two differ by rounding alone. The last vertex is the extra one.
    """

    def __init__(self, problem: Problem) -> None:
        self._lowest = (problem.lower > INTEGRALITY).astype(float)
        self._free = free = np.flatnonzero(self._lowest < np.floor(problem.upper + INTEGRALITY))
        square = problem.quadratic[free][:, free]
        linear = (problem.linear + 2 * (problem.quadratic @ self._lowest))[free] + square.sum(1)
        pairs = sp.triu(square, k=1, format="coo")
        linked = np.flatnonzero(linear)
        self.graph = Graph(
            len(free) + 1,
            np.concatenate([pairs.row, linked]).astype(np.int64),
            np.concatenate([pairs.col, np.full(len(linked), len(free))]).astype(np.int64),
            np.concatenate([-pairs.data, linear[linked]]),
        )
        terms = np.diff(problem.quadratic.indptr) + 1 + self._lowest.sum() * self._lowest
        sizes = abs(problem.quadratic).sum(axis=1) + np.abs(problem.linear)
        error = ROUNDING * (terms @ sizes + abs(problem.constant))
        self.offset = problem.objective_value(self._lowest) - float(error)

    def point(self, sides: BoolArray) -> FloatArray:
        """Return the point of a cut."""
        point = self._lowest.copy()
        point[self._free] = sides[:-1] != sides[-1]
        return point
