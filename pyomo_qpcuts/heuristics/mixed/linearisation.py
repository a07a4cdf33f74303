"""Integers from a mixed-integer linear model, and then the rest from the local solver.

The linear model is either the McCormick relaxation, or the tangent at a point with a charge on
breaking its nonlinear rows. The tangent is taken again at each local minimum that follows.
"""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.cover import is_bilinear, small_cover
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

CHARGE = 30.0
"""The cost of breaking a row, next to the objective's largest slope."""
MAX_FAILURES = 3
"""The tangents start anew after this many steps without a gain."""
TRUSTED_SHARE = 0.3
"""The most of its range that a factor moves in a trust region."""
RESTORATION_PATIENCE = 3.0
LATER_PRIORITY = 60.0
"""That of a restoration after its first call: the other heuristics succeed early or hardly ever."""
MAX_PRODUCTS_PER_VARIABLE = 5
"""The relaxation of a denser model is too large and too weak."""


def _is_mixed(problem: Problem) -> bool:
    return bool(problem.row_count and problem.integer.any() and not problem.integer.all())


def _has_curved_rows(problem: Problem) -> bool:
    terms, binary = problem.row_products, problem.binary
    return _is_mixed(problem) and not (binary[terms.first] | binary[terms.second]).all()


def _box_around(problem: Problem, centre: FloatArray, chosen: BoolArray, share: float) -> Problem:
    """Keep the `chosen` continuous variables within a share of their ranges from `centre`."""
    widths = np.minimum(problem.upper - problem.lower, 2 * (1 + np.abs(centre)))
    radius = np.where(chosen & ~problem.integer, share * widths, np.inf)
    return problem.with_bounds(
        np.maximum(problem.lower, centre - radius), np.minimum(problem.upper, centre + radius)
    )


class Tangents(Heuristic):
    """Makes one step a call. Products with a binary stay, since a host linearises them exactly."""

    name = "tangents"
    priority = 3.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._point: FloatArray | None = None
        self._is_fresh = True
        """Whether the steps began away from the best point."""
        self._value, self._failures, self._tried = math.inf, 0, math.inf

    def applies(self) -> bool:
        """Return whether the model has rows, integers and continuous variables."""
        problem = self.context.problem
        first, second = problem.products
        if (problem.binary[first] | problem.binary[second]).all() and not problem.quadratic.nnz:
            self.priority = 0.7  # The tangent is the whole model, which the host searches anyway.
        return _is_mixed(problem)

    def search(self) -> None:
        """Solve one linear model, and descend with its integers."""
        context, problem = self.context, self.context.problem
        if self._point is None or self._failures >= MAX_FAILURES:
            best = context.best if context.value < self._tried else None
            self._point = context.reference_point() if best is None else best
            self._value, self._failures, self._tried = math.inf, 0, context.value
            self._is_fresh = best is None
        model = _tangent_model(problem, self._point)
        context.work += 3e-3
        start = None
        if problem.is_feasible(self._point):
            start = np.append(self._point, np.zeros(model.size - problem.size))
        found = context.solve(model, start, patience=1.0 + self._failures)
        if found is None:
            self._failures += 1
            return
        point = np.where(problem.integer, np.round(found[: problem.size]), found[: problem.size])
        if start is not None and (point == self._point)[problem.integer].all():
            self._failures, self._tried = MAX_FAILURES, context.value
            return
        self._point = context.descend_in(~problem.integer, point, 1e-2)
        value = context.offer(
            self._point, independent=self._is_fresh and self._value > context.value
        )
        self._failures = 0 if value < self._value else self._failures + 1
        self._value = min(self._value, value)


class Restoration(Heuristic):
    """One tangent step with no objective, for a first point.

    Without an objective the descent ends well inside the relaxation, far from the corners at which
    tangents mislead. A second step succeeds less often than a new start.
    """

    name = "restoration"
    priority = 2.5

    def applies(self) -> bool:
        """Return whether the model is mixed, and its rows have products without a binary."""
        return _has_curved_rows(self.context.problem)

    def is_ready(self) -> bool:
        """Return whether there is still no point."""
        return not self.context.has_point

    def search(self) -> None:
        """Solve one linear model, and descend with its integers."""
        context, problem = self.context, self.context.problem.without_objective()
        if not context.value_lists:  # A dive does better on those.
            self.priority = LATER_PRIORITY
        context.work += 3e-3
        model = _tangent_model(problem, context.inner_point())
        found = context.solve(model, patience=RESTORATION_PATIENCE)
        if found is not None:
            context.polish(found[: problem.size], barrier=1e-2, aimless=True)


class TrustRegion(Heuristic):
    """One tangent step from the best point, in which one factor of each product stays close.

    A tangent misses a product by the product of the two moves, so the other factor may go far.
    """

    name = "trust_region"
    priority = 2.0
    needs_point = True

    def applies(self) -> bool:
        """Return whether the model is mixed and bilinear."""
        return _has_curved_rows(self.context.problem) and is_bilinear(self.context.problem)

    def search(self) -> None:
        """Solve one linear model on a box of a random size, and descend with its integers."""
        context, problem, best = self.context, self.context.problem, self.context.best
        assert best is not None
        cover = small_cover(context.product_graph, context.random)
        near = _box_around(problem, best, cover, context.random.uniform(0.0, TRUSTED_SHARE))
        model = _tangent_model(near, best)
        context.work += 3e-3
        found = context.solve(model, np.append(best, np.zeros(model.size - problem.size)))
        if found is not None:
            context.polish(found[: problem.size], barrier=1e-2)


def _tangent_model(problem: Problem, point: FloatArray) -> Problem:
    terms, binary = problem.row_products, problem.binary
    stays = binary[terms.first] | binary[terms.second]
    row, first, second, value = (part[~stays] for part in vars(terms).values())
    slopes = sp.csr_array(
        (
            np.append(value * point[second], value * point[first]),
            (np.tile(row, 2), np.append(first, second)),
        ),
        shape=problem.matrix.shape,
    )
    matrix, offset = problem.matrix + slopes, slopes @ point / 2
    soft = np.unique(row)
    sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel()[soft], 1e-3)
    breaks = sp.csr_array((sizes, (soft, np.arange(len(soft)))), (problem.row_count, len(soft)))
    gradient, zeros = problem.linear + 2 * (problem.quadratic @ point), np.zeros(2 * len(soft))
    return Problem.of(
        np.append(problem.lower, zeros),
        np.append(problem.upper, zeros + np.inf),
        integer=np.append(problem.integer, zeros > 0),
        linear=np.append(gradient, zeros + CHARGE * (np.abs(gradient).max() or 1.0)),
        constant=problem.objective_value(point) - gradient @ point,
        matrix=sp.hstack([matrix, breaks, -breaks]),
        row_products=RowProducts(*(part[stays] for part in vars(terms).values())),
        row_lower=problem.row_lower + offset,
        row_upper=problem.row_upper + offset,
    )


class Envelopes(Heuristic):
    """After the first call, relaxes on a box around a point, where the envelopes are tighter."""

    name = "envelopes"
    _calls = 0

    def applies(self) -> bool:
        """Return whether the model is mixed, and its products are sparse."""
        problem = self.context.problem
        is_sparse = len(problem.products[0]) <= MAX_PRODUCTS_PER_VARIABLE * problem.size
        return _is_mixed(problem) and is_sparse

    def search(self) -> None:
        """Solve one relaxation, and descend with its integers."""
        context, problem = self.context, self.context.problem
        centre = context.best if self._calls else None
        self._calls += 1
        if centre is not None:
            share = context.random.uniform(0.05, 0.5)
            problem = _box_around(problem, centre, problem.is_factor, share)
        lifted = LiftedProblem(problem)
        rows = Rows.stack([lifted.rows, lifted.envelope], lifted.width)
        model = Problem.of(
            lifted.lower,
            lifted.upper,
            integer=np.append(problem.integer, np.zeros(lifted.width - lifted.size, dtype=bool)),
            linear=lifted.cost,
            constant=problem.constant,
            matrix=rows.matrix,
            row_lower=rows.lower,
            row_upper=rows.upper,
        )
        context.work += 3e-3
        start = None if centre is None else lifted.products.lift(centre)
        found = context.solve(
            model, start, patience=2.0 if centre is not None else 1.0 + self._calls
        )
        if found is not None:
            context.polish(found[: problem.size], barrier=1e-2)
