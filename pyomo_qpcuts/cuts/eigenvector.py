"""Eigenvector cuts: linear rows that follow the semidefinite constraint (1, x)(1, x)' ⪰ 0."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs, all_pairs, joined
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import HEURISTIC, CutFamily, Separator

MAX_BLOCK = 128
"""The most variables in one matrix. A larger connected part of the products is split."""

SPARSE_SUPPORT = 10
"""The variables in a sparse cut; an LP takes many of these for the price of one dense cut."""

DENSE_CUTS = 5
"""The most eigenvectors of one matrix that are used whole in a round."""

_LEAST_VIOLATION = 1e-7
_ENTRIES_PER_BATCH = 200_000


class Eigenvector(CutFamily):
    """The rows (a + w·x)² ≥ 0, on the cliques of a chordal extension of the products' graph."""

    name = "eigenvector"
    needs = "a product"

    def products(self, problem: Problem) -> Pairs:
        """Return the products that complete each clique."""
        return joined([all_pairs(block) for block in _blocks(problem)])

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return the separator, if there is a product."""
        blocks = _blocks(lifted.problem)
        return [_EigenvectorSeparator(lifted, blocks)] if blocks else []


def _blocks(problem: Problem) -> list[IntArray]:
    """Return the variables of each matrix."""
    import networkx as nx

    blocks = []
    for part, graph in _parts(problem):
        _, tree = nx.approximation.treewidth_min_degree(nx.from_scipy_sparse_array(graph))
        maximal = [bag for bag in tree if not any(bag < other for other in tree[bag])]
        blocks += [np.sort(part[list(bag)]) for bag in maximal]
    return [block for block in blocks if len(block) > 1 or not problem.binary[block[0]]]


def _parts(problem: Problem) -> Iterator[tuple[IntArray, sp.csr_array]]:
    """Yield sets of at most `MAX_BLOCK` factors with their graph; few products join two sets."""
    from scipy.sparse import csgraph

    first, second = problem.products
    if len(first) == 0:
        return
    graph = sp.csr_array((1.0 * (first != second), (first, second)), (problem.size,) * 2)
    graph = sp.csr_array(graph + graph.T)
    labels = csgraph.connected_components(graph, directed=False)[1]
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int64)
    order = order[problem.is_factor[order]]
    order = order[np.argsort(labels[order], kind="stable")]
    for component in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        for part in np.array_split(component, math.ceil(len(component) / MAX_BLOCK)):
            yield part, graph[part][:, part]


class _EigenvectorSeparator:
    """Works where each variable ranges over [−1, 1], so that no scale dominates a vector."""

    name = "eigenvector"
    cost = HEURISTIC

    def __init__(self, lifted: LiftedProblem, blocks: list[IntArray]) -> None:
        self._lifted = lifted
        lower, upper = lifted.problem.lower, lifted.problem.upper
        boxed = np.isfinite(upper - lower)
        low, high = np.where(boxed, lower, -1.0), np.where(boxed, upper, 1.0)
        self._middle, self._radius = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
        by_size = defaultdict(list)
        for block in blocks:
            by_size[len(block)].append(block)
        self._batches = [
            batch
            for size, same in by_size.items()
            for batch in np.array_split(
                np.array(same), math.ceil(len(same) * size**2 / _ENTRIES_PER_BATCH)
            )
        ]

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return the cuts of the negative eigenvectors, whole and on small supports."""
        found = []
        for blocks in self._batches:
            if deadline.expired:
                break
            values, vectors = np.linalg.eigh(self._moments(point, blocks))
            spend(deadline, 1e-3 + 4e-7 * vectors.size)
            block, rank = np.nonzero(values < -_LEAST_VIOLATION)
            variables, vectors = blocks[block], vectors[block, :, rank]
            whole = rank < DENSE_CUTS
            found.append(self._squares(variables[whole], vectors[whole]))
            if blocks.shape[1] > SPARSE_SUPPORT:
                found.append(self._sparse_cuts(point, variables, vectors))
        return Rows.stack(found, self._lifted.width)

    def _sparse_cuts(self, point: FloatArray, variables: IntArray, vectors: FloatArray) -> Rows:
        """Take the least eigenvector anew on the largest entries of each vector."""
        largest = np.argsort(-np.abs(vectors[:, 1:]), axis=1)[:, :SPARSE_SUPPORT]
        supports = np.take_along_axis(variables, largest, axis=1)
        values, vectors = np.linalg.eigh(self._moments(point, supports))
        violated = values[:, 0] < -_LEAST_VIOLATION
        return self._squares(supports[violated], vectors[violated, :, 0])

    def _moments(self, point: FloatArray, blocks: IntArray) -> FloatArray:
        """Return the point's matrix (1, t)(1, t)' on each block, for t = (x − middle) / radius."""
        x, radius = point[blocks], self._radius[blocks]
        products = self._lifted.products.values(point, blocks[:, :, None], blocks[:, None, :])
        spread = (products - x[:, :, None] * x[:, None, :]) / radius[:, :, None] / radius[:, None]
        mean = np.column_stack([np.ones(len(blocks)), (x - self._middle[blocks]) / radius])
        moments = mean[:, :, None] * mean[:, None, :]
        moments[:, 1:, 1:] += spread
        return moments

    def _squares(self, blocks: IntArray, vectors: FloatArray) -> Rows:
        """Return (v·(1, t))² ≥ 0 as w'Yw + 2a·w·x ≥ −a², for each block and its vector v."""
        weights = vectors[:, 1:] / self._radius[blocks]
        offset = vectors[:, 0] - (weights * self._middle[blocks]).sum(axis=1)
        row = np.arange(len(blocks))[:, None]
        first, second = np.triu_indices(blocks.shape[1])
        entries = [
            (row, blocks, 2 * offset[:, None] * weights),
            (
                row,
                self._lifted.products.column(blocks[:, first], blocks[:, second]),
                np.where(first == second, 1.0, 2.0) * weights[:, first] * weights[:, second],
            ),
        ]
        return Rows.from_entries((len(blocks), self._lifted.width), entries, lower=-(offset**2))
