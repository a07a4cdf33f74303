"""The graph of lifted products, on which the odd-cycle inequalities live."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs
from pyomo_qpcuts.relaxation.rows import Rows

NEEDS = "a cycle of products among variables with finite bounds"


class ProductGraph:
    """An edge for each lifted product of two variables that have finite, distinct bounds.

    With t the variables scaled to [0, 1], edge ij has the length dᵢⱼ = tᵢ + tⱼ − 2tᵢtⱼ, which is
    `lengths·z + offset` on the lifted columns. It is w^B of de Vries and Perscheid, and w^A is
    1 − d.
    """

    def __init__(
        self, lifted: LiftedProblem, pairs: Pairs, targets: IntArray | None = None
    ) -> None:
        """Take those of the `pairs`, which are lifted, whose factors are both `targets`."""
        lower, width = lifted.problem.lower, lifted.problem.upper - lifted.problem.lower
        usable = np.isfinite(width) & (width > 1e-9 * np.maximum(1.0, np.abs(lower)))
        if targets is not None:
            usable &= np.bincount(targets, minlength=lifted.size) > 0
        kept = (pairs[0] != pairs[1]) & usable[pairs[0]] & usable[pairs[1]]
        self.size = lifted.size
        self.first, self.second = first, second = pairs[0][kept], pairs[1][kept]
        edge, cross = np.arange(len(first)), 2 / (width[first] * width[second])
        columns = lifted.products.column(first, second)
        self.weights = np.abs(lifted.cost[columns]) / cross
        """What a unit of each edge's length is worth in the objective."""
        entries = [
            (edge, columns, -cross),
            (edge, first, 1 / width[first] + cross * lower[second]),
            (edge, second, 1 / width[second] + cross * lower[first]),
        ]
        self.lengths = Rows.from_entries((len(edge), lifted.width), entries).matrix
        self.offset = -(
            lower[first] / width[first]
            + lower[second] / width[second]
            + cross * lower[first] * lower[second]
        )
        ends = np.append(first, second), np.append(second, first)
        self.numbers = sp.csr_array((np.tile(edge + 1, 2), ends), shape=(self.size, self.size))
        """One more than the number of the edge between two variables."""
        self.numbers.sort_indices()

    def on_columns(self, rows: Rows) -> Rows:
        """Turn rows on the edges' lengths, then any further variables, into rows on columns."""
        edges = len(self.first)
        own, further = rows.matrix[:, :edges], rows.matrix[:, edges:]
        moved = own @ self.offset
        return Rows.of(
            sp.hstack([own @ self.lengths, further]), rows.lower - moved, rows.upper - moved
        )
