"""The model that a host is given in place of the user's."""

import dataclasses

import numpy as np

from pyomo_qpcuts.engines.hosts.faint_terms import without_negligible_terms
from pyomo_qpcuts.engines.hosts.scaling import Rescaling, objective_factor
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.conditioning import can_bind
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.row_scaling import with_rows_scaled
from pyomo_qpcuts.relaxation.rows import Rows

DERIVED_SLACK = 1e-5
"""Derived equations with rounded numbers are nearly dependent, and a presolve that eliminates
variables with them loses feasible points. They become ranges, wider than a host's tolerance."""


class Formulation:
    """An equivalent problem that is well scaled. The user's variables come first."""

    def __init__(self, lifted: LiftedProblem, derived: Rows | None = None) -> None:
        """With `derived` rows on the lifted columns, even none, the host gets those columns."""
        self._rescaling = rescaling = Rescaling(lifted)
        problem, self._products = rescaling.problem, ProductIndex(lifted.problem.binary)
        problem = with_rows_scaled(problem, lifted.problem)
        if derived is not None:
            self._products = lifted.products
            rows = _loosened(rescaling.rows(derived))
            problem = _with_columns(LiftedProblem(problem, lifted.products), rows)
        self.scale = objective_factor(problem)
        self.whole = dataclasses.replace(
            problem,
            quadratic=problem.quadratic * self.scale,
            linear=problem.linear * self.scale,
            constant=problem.constant * self.scale,
        )
        """With the negligible terms too: a host's points on it are better, but not its bound."""
        self.problem = without_negligible_terms(self.whole)

    def host_point(self, point: FloatArray) -> FloatArray:
        """Return a point of the user's problem in the host's terms, with all its columns."""
        return self._products.lift((point - self._rescaling.shift) / self._rescaling.scale)

    def user_point(self, point: FloatArray) -> FloatArray:
        """Return the user's variables of a host's point."""
        return self._rescaling.shift + self._rescaling.scale * point[: self._products.size]

    def lifted_point(self, point: FloatArray) -> FloatArray:
        """Return a host's point on the lifted columns of the user's problem."""
        return self._rescaling.lifted_point(point)

    def host_rows(self, rows: Rows) -> Rows:
        """Return cuts on the user's lifted columns in the host's terms."""
        return self._rescaling.rows(rows)


def _loosened(rows: Rows) -> Rows:
    size = rows.largest(np.abs(rows.matrix.data))
    rounded = (rows.total(rows.matrix.data % 1) > 0) | (rows.upper != np.round(rows.upper))
    slack = DERIVED_SLACK * size * (rounded & (rows.upper - rows.lower < DERIVED_SLACK * size))
    return Rows(rows.matrix, rows.lower - slack, rows.upper + slack)


def _with_columns(lifted: LiftedProblem, derived: Rows) -> Problem:
    """Return the lifted problem with the `derived` rows, and each column tied to its product.

    The ties are exact even for products that only cuts use. A host's presolve may discard any
    feasible point for an equally good one, so a cut has to hold at all of them.
    """
    problem, products = lifted.problem, lifted.products
    binary = problem.binary[products.first] & problem.binary[products.second]
    envelope = lifted.envelope
    is_binary = np.append(np.zeros(lifted.size), binary)
    envelope = envelope[
        (abs(envelope.matrix) @ is_binary > 0) & can_bind(envelope, lifted.lower, lifted.upper)
    ]
    tied = np.flatnonzero(~binary)
    entries = [(np.arange(len(tied)), lifted.size + tied, -1.0)]
    ties = Rows.from_entries((len(tied), lifted.width), entries, 0.0, 0.0)
    rows = Rows.stack([ties, lifted.rows, envelope, derived], lifted.width)
    return Problem.of(
        lifted.lower,
        lifted.upper,
        integer=np.append(problem.integer, binary),
        linear=lifted.cost,
        constant=problem.constant,
        matrix=rows.matrix,
        row_products=RowProducts.of(
            np.arange(len(tied)), products.first[tied], products.second[tied], np.ones(len(tied))
        ),
        row_lower=rows.lower,
        row_upper=rows.upper,
    )
