"""Blocks: sets of binary variables, such that both factors of every product share one."""

import heapq
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.products import Pairs

LARGEST_BLOCK = 2000
"""Pricing works on a dense matrix of the block's order."""

SEARCHABLE_SIZE = 40
"""The largest block that is priced under its own rows however many points they leave."""

LARGEST_OVERLAP = 10
"""Cliques that share more variables are merged: tying them costs more than it saves."""

_DENSE_DEGREE = 100
"""Once every variable has this many neighbours, elimination has no small overlap left to find."""

# Rough microseconds in a round of column generation.
_BLOCK_COST = 100.0
_TIE_COST = 100.0
_GROWTH_PER_VARIABLE = 1.45


def find_blocks(
    problem: Problem, local_constraints: bool = True, deadline: Deadline | None = None
) -> list[IntArray]:
    """Return the sorted variables of each block, in the order of their first variable.

    Blocks are the cliques of a chordal extension of the graph of products, merged where that is
    expected to be cheaper. With `local_constraints`, no row within a small component is split.
    At the deadline, each component of the variables that are left becomes one block.
    """
    first, second = _edges(problem)
    graph = sp.csr_array((np.ones(len(first)), (first, second)), shape=(problem.size,) * 2)
    graph = graph + graph.T
    if local_constraints and len(first):
        support = _rows_in_small_components(problem, graph)
        graph = sp.csr_array(graph + support.T @ support)
    neighbours = {
        variable: set(graph.indices[graph.indptr[variable] : graph.indptr[variable + 1]].tolist())
        - {variable}
        for variable in np.union1d(first, second).tolist()
    }
    blocks = sorted(
        sorted(block) for block in _merged(*_eliminate(neighbours, deadline or Deadline()))
    )
    return [np.array(block, dtype=np.int64) for block in blocks]


def single_block(problem: Problem) -> list[IntArray]:
    """Return one block of all factors, or none if there is no product."""
    factors = np.union1d(*_edges(problem))
    return [factors] if len(factors) else []


def are_binary(problem: Problem, blocks: Sequence[IntArray] | None) -> bool:
    """Return whether all factors are binary, and all variables of the blocks if these are given."""
    variables = np.concatenate([np.flatnonzero(problem.is_factor), *(blocks or ())])
    return bool(problem.binary[variables].all())


def check_blocks(problem: Problem, blocks: Sequence[IntArray]) -> None:
    """Raise `ModelError` unless binary blocks are small enough, and cover every product."""
    for block in blocks:
        if len(block) > LARGEST_BLOCK:
            raise ModelError(
                f"The block of '{problem.variable_names[block[0]]}' has {len(block)} variables, "
                f"and the limit is {LARGEST_BLOCK}: give smaller blocks, or use the solver "
                "'qpcuts'."
            )
    owners_of(problem, membership(blocks, problem.size), *_edges(problem))


def owners_of(problem: Problem, holds: sp.csr_array, first: IntArray, second: IntArray) -> IntArray:
    """Return the first block that holds both factors of each product, or raise `ModelError`."""
    columns = holds.tocsc()
    both = sp.csc_array(columns[:, first].multiply(columns[:, second]))
    both.sort_indices()
    for index in np.flatnonzero(np.diff(both.indptr) == 0)[:1]:
        names = problem.variable_names
        raise ModelError(
            f"No block holds both factors of the product {names[first[index]]}*"
            f"{names[second[index]]}: add them to one block, or pass blocks='auto'."
        )
    return both.indices[both.indptr[:-1]].astype(np.int64)


def membership(blocks: Sequence[IntArray], size: int) -> sp.csr_array:
    """Return the 0-1 matrix with a row for each block and a column for each variable."""
    starts = np.cumsum([0, *map(len, blocks)])
    variables = np.concatenate([np.empty(0, dtype=np.int64), *blocks])
    return sp.csr_array((np.ones(len(variables)), variables, starts), shape=(len(blocks), size))


def row_support(problem: Problem) -> sp.csr_array:
    """Return the 0-1 matrix of which variables occur in which row."""
    terms, linear = problem.row_products, problem.matrix.tocoo()
    rows = np.concatenate([linear.row, terms.row, terms.row])
    variables = np.concatenate([linear.col, terms.first, terms.second])
    return sp.csr_array((np.ones(len(rows)), (rows, variables)), shape=linear.shape).sign()


def with_dependents(
    problem: Problem, blocks: Sequence[IntArray], is_dependent: BoolArray
) -> list[IntArray]:
    """Add to each block the dependent variables that a row without outsiders ties to it."""
    support, holds = row_support(problem), membership(blocks, problem.size)
    given, dependent = (
        support @ sp.diags_array(1.0 * kind) for kind in (~is_dependent, is_dependent)
    )
    counts, grown = given.sum(axis=1), -1
    while holds.nnz > grown:
        grown, inside = holds.nnz, sp.csr_array(holds @ given.T)
        inside.data = 1.0 * (inside.data == counts[inside.indices])
        among_dependents = holds @ dependent.T @ sp.diags_array(1.0 * (counts == 0))
        holds = sp.csr_array(holds + (inside + among_dependents) @ dependent).sign()
        holds.eliminate_zeros()
    holds.sort_indices()
    return np.split(holds.indices.astype(np.int64), holds.indptr[1:-1])


def rows_within(problem: Problem, blocks: Sequence[IntArray]) -> list[IntArray]:
    """Return for each block the rows all of whose variables it holds."""
    support = row_support(problem)
    shared = sp.csr_array(membership(blocks, problem.size) @ support.T)
    shared.data = shared.data == np.diff(support.indptr)[shared.indices]
    shared.eliminate_zeros()
    shared.sort_indices()
    return np.split(shared.indices.astype(np.int64), shared.indptr[1:])[:-1]


def clique_tree(blocks: Sequence[IntArray], size: int) -> tuple[IntArray, IntArray]:
    """Return the blocks with parents first, and the parent of each; -1 for a root.

    It is the spanning forest of largest total overlap, which is a clique tree whenever one exists.
    """
    count = len(blocks)
    holds = membership(blocks, size)
    overlap = sp.triu(holds @ holds.T, k=1, format="coo")
    # A hub, joined to every block at the highest cost, makes the forest one tree.
    one = np.concatenate([overlap.row, np.arange(count)]).astype(np.int32)
    other = np.concatenate([overlap.col, np.full(count, count)]).astype(np.int32)
    cost = np.concatenate([-overlap.data, np.ones(count)])
    tree = minimum_spanning_tree(sp.csr_array((cost, (one, other)), shape=(count + 1,) * 2))
    order, parent = breadth_first_order(tree, count, directed=False)
    return order[1:].astype(np.int64), np.where(parent == count, -1, parent)[:count]


def _edges(problem: Problem) -> Pairs:
    """Return the products of two variables; the square of a binary is linear."""
    first, second = problem.products
    return first[first != second], second[first != second]


def _rows_in_small_components(problem: Problem, graph: sp.csr_array) -> sp.csr_array:
    _, label = connected_components(graph, directed=False)
    components = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    small = [members for members in components if 1 < len(members) <= SEARCHABLE_SIZE]
    rows = np.concatenate([np.empty(0, dtype=np.int64), *rows_within(problem, small)])
    return row_support(problem)[rows]


def _eliminate(
    neighbours: dict[int, set[int]], deadline: Deadline
) -> tuple[list[set[int]], list[set[int]]]:
    """Eliminate by least degree; return the variables of each step, and their neighbours."""
    removed, separators = [], []
    queue = [(len(others), variable) for variable, others in neighbours.items()]
    heapq.heapify(queue)
    while queue:
        degree, variable = heapq.heappop(queue)
        if variable not in neighbours or degree != len(neighbours[variable]):
            continue
        clique = neighbours[variable] | {variable}
        if degree > _DENSE_DEGREE or deadline.expired:
            clique = _component(neighbours, variable)
        inner = {member for member in clique if neighbours[member] <= clique}
        separator = clique - inner
        for member in inner:
            del neighbours[member]
        for member in separator:
            neighbours[member] -= inner
            neighbours[member] |= separator - {member}
            heapq.heappush(queue, (len(neighbours[member]), member))
        removed.append(inner)
        separators.append(separator)
    return removed, separators


def _component(neighbours: dict[int, set[int]], start: int) -> set[int]:
    reached, frontier = {start}, {start}
    while frontier:
        frontier = set().union(*(neighbours[member] for member in frontier)) - reached
        reached |= frontier
    return reached


def _merged(removed: list[set[int]], separators: list[set[int]]) -> list[set[int]]:
    """Fold each clique into its parent, leaves first, where one block is the cheaper."""
    step_of = {variable: step for step, inner in enumerate(removed) for variable in inner}
    cliques = [inner | separator for inner, separator in zip(removed, separators, strict=True)]
    blocks = []
    for clique, separator in zip(cliques, separators, strict=True):
        if separator:
            parent = cliques[min(step_of[variable] for variable in separator)]
            if _worth_merging(len(clique), len(parent), len(separator)):
                parent |= clique
                continue
        blocks.append(clique)
    return blocks


def _worth_merging(one: int, other: int, overlap: int) -> bool:
    if overlap > LARGEST_OVERLAP or overlap == other:
        return True
    apart = _pricing_cost(one) + _pricing_cost(other) + _TIE_COST * overlap * (overlap + 1) / 2
    return one + other - overlap <= SEARCHABLE_SIZE and _pricing_cost(one + other - overlap) < apart


def _pricing_cost(size: int) -> float:
    return _BLOCK_COST + _GROWTH_PER_VARIABLE ** min(size, SEARCHABLE_SIZE)
