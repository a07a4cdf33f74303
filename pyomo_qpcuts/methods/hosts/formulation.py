"""The model that a host is given in place of the user's."""

import dataclasses

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.conditioning import can_bind, power_of_two
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import Rows

_USUAL_SIZES = (2.0**-4, 2.0**20)
"""An objective whose largest coefficient lies outside is scaled, as is a row's that lies below."""


class Formulation:
    """An equivalent problem: the user's variables come first, and the objective is scaled."""

    def __init__(self, problem: Problem, products: ProductIndex | None = None) -> None:
        """`products` names the columns that `problem` has beyond the user's variables."""
        self._products = ProductIndex(problem.binary) if products is None else products
        largest = np.abs(np.append(problem.linear, problem.quadratic.data)).max(initial=0.0) or 1.0
        wanted = 1.0 if largest < _USUAL_SIZES[0] else min(largest, _USUAL_SIZES[1])
        self.scale = float(power_of_two(wanted / largest))
        self.problem = dataclasses.replace(
            _with_small_rows_scaled(problem),
            quadratic=problem.quadratic * self.scale,
            linear=problem.linear * self.scale,
            constant=problem.constant * self.scale,
        )

    def host_point(self, point: FloatArray) -> FloatArray:
        """Return a point of the user's problem with the further columns filled in."""
        return self._products.lift(point)

    def user_point(self, point: FloatArray) -> FloatArray:
        """Return the user's variables of a host's point."""
        return point[: self._products.size]


def lifted_formulation(lifted: LiftedProblem, extra: Rows) -> Formulation:
    """Return the lifted problem with `extra` rows, and each column tied to its product.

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
    rows = Rows.stack([ties, lifted.rows, envelope, extra], lifted.width)
    linear = Problem.of(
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
    return Formulation(linear, products)


def _with_small_rows_scaled(problem: Problem) -> Problem:
    """Hosts drop tiny coefficients, and their absolute tolerances swallow a row of small ones."""
    linear, terms = Rows(problem.matrix, problem.row_lower, problem.row_upper), problem.row_products
    largest = linear.largest(np.abs(problem.matrix.data))
    np.maximum.at(largest, terms.row, np.abs(terms.value))
    small = (largest > 0) & (largest < _USUAL_SIZES[0])
    factor = 1 / power_of_two(np.where(small, largest, 1.0))
    return dataclasses.replace(
        problem,
        matrix=linear.scaled(factor).matrix,
        row_products=dataclasses.replace(terms, value=terms.value * factor[terms.row]),
        row_lower=problem.row_lower * factor,
        row_upper=problem.row_upper * factor,
    )
