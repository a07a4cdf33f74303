"""Linear rows scaled to the unit simplex, and the two forms of cut that hold on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.conditioning import visible_margin
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows

MAX_AGGREGATED_ROWS = 500
"""Only the first so many rows are paired, since every pair is looked at."""
_RLT_SLACK = 0.02
"""How far a roughly solved LP may miss an RLT equation."""


@dataclass(frozen=True, eq=False)
class Simplex:
    """The weights `scale · (x[variables] − origin)`, which are at least 0 and sum to at most 1."""

    variables: IntArray
    origin: FloatArray
    scale: FloatArray
    is_equation: bool = False
    """Whether the weights sum to exactly 1."""

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, chosen: IntArray | BoolArray) -> "Simplex":
        """Return the face of some variables; the others join the slack."""
        variables = self.variables[chosen]
        is_equation = self.is_equation and len(variables) == len(self)
        return Simplex(variables, self.origin[chosen], self.scale[chosen], is_equation)

    def weights(self, point: FloatArray) -> FloatArray:
        """Return the weights at a point."""
        return self.scale * (point[self.variables] - self.origin)

    def pair_weights(self, lifted: LiftedProblem, point: FloatArray) -> FloatArray:
        """Return what a lifted point gives each product of two different weights.

        A product that is not lifted counts with its best McCormick underestimator.
        """
        variables, weights, shift = self.variables, self.weights(point), self.scale * self.origin
        columns = lifted.products.column(variables[:, None], variables)
        pairs = np.outer(self.scale, self.scale) * point[columns]
        pairs -= np.outer(weights, shift) + np.outer(shift, weights + shift)
        top = np.abs(self.scale) * (lifted.upper - lifted.lower)[variables]
        with np.errstate(invalid="ignore"):
            under = np.outer(weights, weights) - np.outer(top - weights, top - weights)
        pairs = np.where(columns >= 0, pairs, np.fmax(under, 0.0))
        np.fill_diagonal(pairs, 0.0)
        return pairs

    def has_rlt_equations(self, lifted: LiftedProblem, point: FloatArray) -> bool:
        """Return whether all products are lifted, and those of each weight about sum to it."""
        columns = lifted.products.column(self.variables[:, None], self.variables)
        if not self.is_equation or (columns < 0).any():
            return False
        values = point[self.variables]
        spread = (point[columns] - np.outer(values, values)) @ self.scale * self.scale
        return bool(np.abs(spread).max() < _RLT_SLACK)

    def clique_cuts(
        self,
        lifted: LiftedProblem,
        adjacency: BoolArray,
        clique_number: int,
        point: FloatArray | None = None,
    ) -> Rows:
        """Return Σ wᵢwⱼ ≤ (1 − 1/k)/2 over the edges of a graph with no clique beyond k."""
        limit = np.array([(1 - 1 / clique_number) / 2])
        edges = np.triu(adjacency)[None]
        return self._cuts(lifted, edges, np.zeros((1, len(self))), limit, point)

    def bipartite_cuts(
        self, lifted: LiftedProblem, sides: BoolArray, touch: FloatArray, point: FloatArray
    ) -> Rows:
        """Return w(M)·w(not M) ≤ (1 − 2α)·w(M) + α² for each side M and its `touch` α."""
        edges = sides[:, :, None] & ~sides[:, None, :]
        return self._cuts(lifted, edges, (2 * touch - 1)[:, None] * sides, touch * touch, point)

    def square_cuts(
        self, lifted: LiftedProblem, sides: BoolArray, touch: FloatArray, point: FloatArray
    ) -> Rows:
        """Return (w(M) − α)² ≥ 0, which RLT rows turn into the bipartite cut of M and α."""
        inside = np.triu(sides[:, :, None] & sides[:, None, :])
        form = inside * (np.eye(len(self)) - 2.0)
        return self._cuts(lifted, form, 2 * touch[:, None] * sides, touch * touch, point)

    def _cuts(
        self,
        lifted: LiftedProblem,
        edges: np.ndarray,
        slopes: FloatArray,
        limits: FloatArray,
        point: FloatArray | None,
    ) -> Rows:
        """Return `w'·edges[r]·w + slopes[r]·w <= limits[r]` on the lifted columns."""
        shift = self.scale * self.origin
        crossing = edges @ shift
        linear = (slopes - crossing - shift @ edges) * self.scale
        upper = limits + (slopes - crossing) @ shift
        # No feasible point makes the absolute terms of a cut add up to more than this square.
        error = ROUNDING * (1 + 2 * np.abs(shift).sum()) ** 2
        upper += visible_margin(upper, error, whole=False)
        quadratic = edges * np.outer(self.scale, self.scale)
        rows = QuadraticRows.dense(self.variables, quadratic, linear, upper=upper)
        return lifted.linearize(rows, point)


def simplices(lifted: LiftedProblem) -> list[Simplex]:
    """Return a simplex for each side of a linear row that has a lifted product within it.

    A variable is measured from the bound that leaves the row the most room. One with no such
    product joins the slack. Of an equation, only the side with less room is taken.
    """
    problem, products = lifted.problem, lifted.products
    free = problem.lower < problem.upper
    mixed = (products.first != products.second) & free[products.first] & free[products.second]
    ends = (products.first[mixed], products.second[mixed])
    partners = sp.csr_array((np.ones(mixed.sum()), ends), shape=(lifted.size, lifted.size))
    rows = _rows_with_partners(lifted, partners + partners.T)
    return [simplex for row, members in rows for simplex in _of_row(lifted, row, members)]


def _of_row(lifted: LiftedProblem, row: int, members: BoolArray) -> list[Simplex]:
    """Return the simplex of each usable side of a row, on the entries that are `members`."""
    problem = lifted.problem
    span = slice(*problem.matrix.indptr[row : row + 2])
    variables, weights = problem.matrix.indices[span], problem.matrix.data[span]
    low, high = problem.row_lower[row], problem.row_upper[row]
    sides = [
        _scaled(lifted, variables.astype(np.int64), signed, side, low == high)
        for signed, side in ((weights, high), (-weights, -low))
    ]
    usable = [side[members] for side in sides if side is not None]
    usable.sort(key=lambda simplex: -abs(simplex.scale[0]))
    return usable[:1] if low == high else usable


def _rows_with_partners(
    lifted: LiftedProblem, partners: sp.csr_array
) -> Iterable[tuple[int, BoolArray]]:
    """Yield the linear rows that hold both factors of a product, and which entries are these."""
    problem = lifted.problem
    has_partner = np.diff(partners.indptr) > 0
    present = np.zeros(lifted.size)
    factors_in_row = (problem.matrix != 0) @ has_partner.astype(float)
    for row in np.flatnonzero(problem.is_linear_row & (factors_in_row > 1)):
        variables = problem.matrix.indices[slice(*problem.matrix.indptr[row : row + 2])]
        present[variables] = 1.0
        members = partners[variables] @ present > 0
        present[variables] = 0.0
        if members.any():
            yield int(row), members


def _scaled(
    lifted: LiftedProblem, variables: IntArray, signed: FloatArray, side: float, is_equation: bool
) -> Simplex | None:
    """Scale `signed·x <= side`; None if it lacks a bound, leaves no room, or never binds."""
    lower, upper = lifted.lower[variables], lifted.upper[variables]
    origin = np.where(signed > 0, lower, upper)
    if math.isinf(side) or np.isinf(origin).any():
        return None
    least = signed * origin
    room, noise = math.fsum([side, *-least]), ROUNDING * float(np.abs(least).sum())
    if not noise < room < np.abs(signed) @ (upper - lower):
        return None
    return Simplex(variables, origin, signed / (room + noise), bool(is_equation))


def aggregated(lifted: LiftedProblem) -> list[Simplex]:
    """Return the mean of two rows' simplices, for the pairs with the most products between them.

    The mean of two such rows is one again (Bonami et al., end of section 3), and its cuts reach the
    products that lie in neither.
    """
    problem, products = lifted.problem, lifted.products
    mixed = products.first != products.second
    ends = (products.first[mixed], products.second[mixed])
    partners = sp.csr_array((np.ones(mixed.sum()), ends), shape=(lifted.size, lifted.size))
    is_factor = np.bincount(np.append(*ends), minlength=lifted.size) > 0
    is_factor &= problem.lower < problem.upper
    rows = np.flatnonzero(problem.is_linear_row & ((problem.matrix != 0) @ (1.0 * is_factor) > 1))
    found = []
    for row in rows[:MAX_AGGREGATED_ROWS].tolist():
        members = is_factor[problem.matrix.indices[slice(*problem.matrix.indptr[row : row + 2])]]
        found += _of_row(lifted, row, members)
    if len(found) < 2:
        return []
    entries = [(number, simplex.variables, 1.0) for number, simplex in enumerate(found)]
    support = Rows.from_entries((len(found), lifted.size), entries).matrix
    between = support @ (partners + partners.T) @ support.T
    between = sp.triu(between - between * (support @ support.T != 0), k=1, format="coo")
    best = np.argsort(-between.data, kind="stable")[
        : min(len(found), np.count_nonzero(between.data > 1))
    ]
    return [_mean(found[between.row[pair]], found[between.col[pair]]) for pair in best]


def _mean(one: Simplex, other: Simplex) -> Simplex:
    """Return the mean of two simplices that share no variable."""
    return Simplex(
        np.append(one.variables, other.variables),
        np.append(one.origin, other.origin),
        np.append(one.scale, other.scale) / 2,
        one.is_equation and other.is_equation,
    )
