"""Shor's relaxation on the variables of nonconvex products alone.

Each such product gets a column, and the columns of each clique form a block that must be
semidefinite. Convex rows and terms in other variables stay as they are. The constant 1 is a vertex
of the graph like any other, so a variable that occurs only in products does not enlarge a block.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.propagation import product_range
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.chordal.extension import ChordalExtension, chordal_extension


@dataclass(frozen=True)
class Pattern:
    """What is lifted, and the cliques. The vertex `problem.size` stands for the constant 1."""

    in_cone: BoolArray
    is_lifted_term: BoolArray
    """For each of the rows' products."""
    objective: sp.coo_array
    """The part of the quadratic objective that is lifted."""
    extension: ChordalExtension


def find_pattern(problem: Problem, max_order: int, cuts_edges: bool = False) -> Pattern | None:
    """Return the pattern of a problem. The other arguments are those of `chordal_extension`."""
    size, terms, square = problem.size, problem.row_products, problem.quadratic.tocoo()
    one_sided = np.isfinite(problem.row_lower) != np.isfinite(problem.row_upper)
    sign = np.where(np.isfinite(problem.row_upper), 1.0, -1.0)[terms.row]
    convex_row = one_sided & _are_dominant(
        terms.row, terms.first, terms.second, sign * terms.value, problem.row_count
    )
    count, part = connected_components(problem.quadratic, directed=False)
    convex_part = _are_dominant(part[square.row], square.row, square.col, square.data, count)
    in_cone = np.zeros(size, dtype=bool)
    in_cone[square.row[~convex_part[part[square.row]]]] = True
    for factor in (terms.first, terms.second):
        in_cone[factor[~convex_row[terms.row]]] = True
    # A convex quadratic in the cone's own variables is stronger lifted.
    outside = ~(in_cone[terms.first] & in_cone[terms.second])
    lifted = (np.bincount(terms.row, outside, problem.row_count) == 0)[terms.row]
    chosen = (np.bincount(part, ~in_cone, count) == 0)[part[square.row]]
    objective = sp.coo_array(
        (square.data[chosen], (square.row[chosen], square.col[chosen])), shape=square.shape
    )
    stands_alone = (problem.linear != 0) | (problem.lower != -problem.upper)
    for used in (problem.matrix.indices, terms.first[~lifted], terms.second[~lifted]):
        stands_alone[used] = True
    stands_alone[square.row[~chosen]] = True
    edges = itertools.chain(
        zip(terms.first[lifted].tolist(), terms.second[lifted].tolist(), strict=True),
        zip(objective.row.tolist(), objective.col.tolist(), strict=True),
        ((j, size) for j in np.flatnonzero(in_cone & stands_alone).tolist()),
    )
    extension = chordal_extension(edges, size, max_order, cuts_edges)
    return None if extension is None else Pattern(in_cone, lifted, objective, extension)


def with_row_cliques(problem: Problem, pattern: Pattern, max_order: int) -> Pattern:
    """Return the pattern with a clique for the factors of each short row, and each pair left.

    These have no fill, so their bound is weaker and far cheaper. On a power grid it is the one of
    the second-order cone relaxation.
    """
    terms, lifted = problem.row_products, pattern.is_lifted_term
    by_row: dict[int, set[int]] = {}
    pairs = list(zip(terms.first[lifted].tolist(), terms.second[lifted].tolist(), strict=True))
    for row, pair in zip(terms.row[lifted].tolist(), pairs, strict=True):
        by_row.setdefault(row, set()).update(pair)
    pairs += zip(pattern.objective.row.tolist(), pattern.objective.col.tolist(), strict=True)
    pairs += [
        (j, problem.size) for j, near in pattern.extension.later.items() if problem.size in near
    ]
    short = {tuple(sorted(part)) for part in by_row.values() if len(part) <= max_order}
    cliques = []
    covered: set[tuple[int, int]] = set()
    for clique in [*sorted(short, key=lambda one: (-len(one), one)), *map(sorted, pairs)]:
        edges = set(itertools.combinations_with_replacement(clique, 2))
        if not edges <= covered:
            cliques.append(sorted(set(clique)))
            covered.update(edges)
    return replace(pattern, extension=replace(pattern.extension, cliques=cliques))


def _are_dominant(
    group: IntArray, first: IntArray, second: IntArray, value: FloatArray, count: int
) -> BoolArray:
    """Return which sums of terms are convex because their squares outweigh their products."""
    width = int(max(first.max(initial=0), second.max(initial=0))) + 1
    keys = np.tile(group.astype(np.int64), 2) * width + np.append(first, second)
    keys, place = np.unique(keys, return_inverse=True)
    surplus = np.bincount(place, np.tile(np.where(first == second, value, -np.abs(value)), 2))
    return np.bincount(keys // width, surplus < 0, count) == 0


class SparseLifting:
    """A convex relaxation, which is Shor's once each of the `blocks` is semidefinite."""

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._source, self._pattern, size = problem, pattern, problem.size
        cliques = [np.array(clique) for clique in pattern.extension.cliques]
        keys = np.unique(np.concatenate([self._key(c[:, None], c).ravel() for c in cliques]))
        first, second = np.divmod(keys, size + 1)
        # A variable times the constant is that variable's own column.
        is_new = (second < size) | (first == size)
        self._keys, self._columns = keys, np.where(is_new, size + np.cumsum(is_new) - 1, first)
        self._first, self._second = first[is_new], second[is_new]
        self._width = size + len(self._first)
        self._meets_one = np.isin(np.arange(size + 1), first[~is_new])
        self.blocks = [self._column(c[:, None], c) for c in cliques if len(c) > 1]
        """For each clique, the column of each entry."""
        self.problem = self._relaxation()

    def point(self, lifted: FloatArray, random: np.random.Generator) -> FloatArray:
        """Return a point whose products are near the lifted ones; exactly so for rank one.

        In reverse order of elimination, each variable takes its regression on its neighbours,
        plus or minus the deviation that they do not explain.
        """
        point = np.append(lifted[: self._source.size], 1.0)
        for vertex, near in reversed(self._pattern.extension.later.items()):
            if vertex < self._source.size:
                clique = np.array([vertex, *near])
                block = lifted[self._column(clique[:, None], clique)]
                weights = np.linalg.lstsq(block[1:, 1:], block[0, 1:], rcond=1e-4)[0]
                deviation = np.sqrt(max(block[0, 0] - weights @ block[0, 1:], 0.0))
                point[vertex] = weights @ point[near] + random.choice([-1, 1]) * deviation
        return point[:-1]

    def _key(self, one: IntArray, other: IntArray) -> IntArray:
        low = np.minimum(one, other).astype(np.int64)
        return low * (self._source.size + 1) + np.maximum(one, other)

    def _column(self, one: IntArray, other: IntArray) -> IntArray:
        return self._columns[np.searchsorted(self._keys, self._key(one, other))]

    def _relaxation(self) -> Problem:
        source, width, objective = self._source, self._width, self._pattern.objective
        terms, lifted = source.row_products, self._pattern.is_lifted_term
        linear = source.matrix.tocoo()
        columns = self._column(terms.first[lifted], terms.second[lifted])
        entries = [
            (linear.row, linear.col, linear.data),
            (terms.row[lifted], columns, terms.value[lifted]),
        ]
        own = Rows.from_entries(
            (source.row_count, width), entries, source.row_lower, source.row_upper
        )
        rows = Rows.stack([own, *self._envelopes()], width)
        low, high = product_range(
            np.append(source.lower, 1.0), np.append(source.upper, 1.0), self._first, self._second
        )
        spare = ROUNDING * (self._first < source.size)
        with np.errstate(invalid="ignore"):
            low, high = low - spare * np.abs(low), high + spare * np.abs(high)
        quadratic = sp.csr_array(source.quadratic - objective)
        quadratic.resize((width, width))
        cost = np.bincount(self._column(objective.row, objective.col), objective.data, width)
        return Problem.of(
            np.append(source.lower, low),
            np.append(source.upper, high),
            quadratic=quadratic,
            linear=cost + np.pad(source.linear, (0, width - source.size)),
            constant=source.constant,
            matrix=rows.matrix,
            row_products=RowProducts.of(
                *(part[~lifted] for part in (terms.row, terms.first, terms.second, terms.value))
            ),
            row_lower=rows.lower,
            row_upper=rows.upper,
        )

    def _envelopes(self) -> list[Rows]:
        """Return the products of two bounds: McCormick's rows, and the secants of the squares."""
        source, result = self._source, []
        first, second = source.products
        squares = np.flatnonzero(self._pattern.in_cone)
        pairs = (first != second) & np.isin(self._key(first, second), self._keys)
        first, second = np.append(first[pairs], squares), np.append(second[pairs], squares)
        usable = self._meets_one[first] & self._meets_one[second]
        sides = ((1.0, source.lower), (-1.0, source.upper))
        for (sign, ends), (other_sign, other_ends) in itertools.product(sides, repeat=2):
            wanted = usable & np.isfinite(ends[first]) & np.isfinite(other_ends[second])
            wanted &= (first != second) | (sign > other_sign)
            i, j, factor = first[wanted], second[wanted], sign * other_sign
            a, b, row = ends[i], other_ends[j], np.arange(len(i))
            entries = [
                (row, self._column(i, j), np.full(len(i), factor)),
                (row, i, -factor * b),
                (row, j, -factor * a),
            ]
            exact = (i == j) & source.binary[i]  # b² = b
            side = -factor * a * b
            result.append(
                Rows.from_entries(
                    (len(i), self._width), entries, side, np.where(exact, side, np.inf)
                )
            )
        return result
