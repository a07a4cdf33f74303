"""Discretisation of a bilinear model: one factor of each product takes a few values only.

Each value gets a binary, so the model becomes a mixed-integer linear one. In a pooling model the
two ends of the ranges alone mean that each pool has one source, which is often close to optimal.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.cover import is_bilinear, vertex_cover
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.restriction import coefficient_count, substituted

MAX_DIGITS = 3
"""A range is cut into 1, 2 or 4 equal parts."""


class Discretisation(Heuristic):
    """Discretises the factors with the narrow ranges, which are shares more often than flows."""

    name = "discretisation"
    priority = 0.4
    _calls = 0

    def applies(self) -> bool:
        """Return whether the model is bilinear, and each product has a bounded factor."""
        problem = self.context.problem
        first, second = problem.products
        bounded = np.isfinite(problem.upper - problem.lower)
        return (
            is_bilinear(problem)
            and bool((bounded[first] | bounded[second]).all())
            and not (problem.integer[first] | problem.integer[second]).all()
        )

    def search(self) -> None:
        """Solve on one grid, and polish the point with all its values free again."""
        context, problem = self.context, self.context.problem
        widths = problem.upper - problem.lower
        graph = context.product_graph
        chosen = vertex_cover(graph, widths / np.maximum(np.diff(graph.indptr), 1))
        chosen &= ~problem.integer & np.isfinite(widths)
        # The digits are worth 1, or ½ + ½, or ½ + ¼ + ¼ of the range.
        digits = 1 + self._calls % MAX_DIGITS
        self._calls += 1
        shares = 0.5 ** np.minimum(np.arange(1, digits + 1), digits - 1)
        counts = np.where(chosen, digits, 1)
        is_digit = np.repeat(chosen, counts)
        entries = np.ones(len(is_digit))
        entries[is_digit] = np.outer(widths[chosen], shares).ravel()
        basis = sp.csr_array((entries, np.arange(len(entries)), np.append(0, np.cumsum(counts))))
        origin = np.where(chosen, problem.lower, 0.0)
        box = (
            np.where(is_digit, 0.0, np.repeat(problem.lower, counts)),
            np.where(is_digit, 1.0, np.repeat(problem.upper, counts)),
        )
        integer = is_digit | np.repeat(problem.integer, counts)
        context.work += 3e-3 + 1e-6 * coefficient_count(problem)
        found = context.solve(substituted(problem, basis, origin, box, integer))
        if found is not None:
            point = origin + basis @ found
            context.offer(point)
            context.polish(point, barrier=1e-3)
