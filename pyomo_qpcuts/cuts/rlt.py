"""The reformulation-linearisation technique: linear rows times bounds and times each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.rlt_factors import Factors, pattern
from pyomo_qpcuts.cuts.rlt_products import ProductChoice, rlt_products
from pyomo_qpcuts.cuts.rlt_separation import RltSeparator
from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import CutFamily, Separator

MAX_TERMS = 3_000_000
"""Rows with more product terms than this in all are separated instead of listed."""

TERMS_PER_ENTRY = 20
"""A large model may instead have this many terms for each of its columns and coefficients."""


class Rlt(CutFamily):
    """All first-level RLT rows: listed if they are few enough, and separated otherwise."""

    name = "rlt"
    needs = "a linear constraint that restricts the factors of its products"

    def __init__(
        self, products: ProductChoice = "auto", max_terms: int | None = None, refine: bool = True
    ) -> None:
        """With `refine`, listed rows that had to be projected are also separated, more tightly."""
        self._products, self._max_terms, self._refine = products, max_terms, refine

    def products(self, problem: Problem) -> Pairs:
        """Return the products that complete the rows."""
        return rlt_products(problem, self._products)

    def initial_rows(self, lifted: LiftedProblem) -> Rows:
        """Return all the rows, or none if they are too many."""
        factors = Factors(lifted)
        listing = self._listing(factors)
        if listing is None:
            return Rows.empty(lifted.width)
        side, variable, sides = listing.side, listing.variable, factors.sides
        exact = listing.complete & factors.is_equation[side]
        equations = exact & ~factors.is_mirror[side]
        parts = [
            factors.equations_times_variables(side[equations], variable[equations]),
            factors.sides_times_bounds(side[~exact], variable[~exact]),
            factors.lifted.multiply(sides[listing.row_pairs[0]], sides[listing.row_pairs[1]]),
        ]
        return Rows.stack(parts, lifted.width)

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return a separator if the initial rows are not all there is."""
        factors = Factors(lifted)
        listing = self._listing(factors)
        if listing is None or (self._refine and not listing.complete.all()):
            return [RltSeparator(factors)]
        return []

    def _listing(self, factors: Factors) -> "_Listing | None":
        """Return what to multiply, or None as soon as it is seen to be too much."""
        lifted, lengths = factors.lifted, factors.lengths
        room = self._max_terms
        if room is None:
            room = max(MAX_TERMS, TERMS_PER_ENTRY * (lifted.width + lifted.problem.matrix.nnz))
        support = pattern(factors.sides.matrix)
        terms = support @ np.diff(factors.is_lifted.indptr)
        room -= int(terms @ np.where(factors.is_equation, 0.5, 2.0))
        if room < 0:
            return None
        counts = (support @ factors.is_lifted).tocoo()
        side, variable = counts.row.astype(np.int64), counts.col.astype(np.int64)
        complete = counts.data == lengths[side]

        # Two inequalities are multiplied if each variable of one is complete for the other.
        usable = complete & ~factors.is_equation[side]
        covers = sp.csr_array(
            (usable[usable] * 1.0, (side[usable], variable[usable])), counts.shape
        )
        support = sp.diags_array(1.0 * ~factors.is_equation) @ support
        if (covers @ support.sum(axis=0)).sum() > 2 * room + lifted.problem.matrix.nnz:
            return None
        shared = sp.triu(covers @ support.T, format="coo")
        whole = shared.data == lengths[shared.col]
        one, other = shared.row[whole].astype(np.int64), shared.col[whole].astype(np.int64)
        if lengths[one] @ lengths[other] > room:
            return None
        return _Listing(side, variable, complete, (one, other))


class RltEquations(Rlt):
    """Only the equations times a variable, of which all or nearly all products are the model's."""

    def __init__(self) -> None:
        super().__init__("equations")

    def initial_rows(self, lifted: LiftedProblem) -> Rows:
        """Return the equations."""
        rows = super().initial_rows(lifted)
        return rows[rows.lower == rows.upper]

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return none."""
        return []


@dataclass(frozen=True, eq=False)
class _Listing:
    """Each side with each variable that it has a lifted product with, and pairs of sides."""

    side: IntArray
    variable: IntArray
    complete: BoolArray
    """Whether the variable's products with the whole side are lifted."""
    row_pairs: Pairs
