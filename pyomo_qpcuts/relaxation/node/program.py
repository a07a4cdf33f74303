"""A relaxation as the arrays that the kernels read, scaled by powers of two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import (
    BoolArray,
    FloatArray,
    Indices,
    magnitude,
    power_of_two,
    row_maxima,
)
from pyomo_qpcuts.numerics.tolerances import HUGE
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import Cone, StackedCones
from pyomo_qpcuts.relaxation.cone_form.units import balanced, column_units
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

RESULT, FIRST, SECOND, KIND = range(4)
"""The columns of `Program.terms`."""
PRODUCT = 0
"""The kind of a product. That of a link is its function's `code`."""
UNDER, OVER = 1, 2
"""Bits for the sides of a term: its column must not lie under its true value, or not over it."""
MODEL, ANY_ROW = range(2)
"""The columns of `Program.sides`: what the model needs, and what some row can use."""


_NOISE = 1e-9
"""Where terms can be huge, a missing bound may be one too large to keep, and nothing is noise."""


class Compressed(NamedTuple):
    """A sparse matrix by rows or by columns."""

    starts: Indices
    indices: Indices
    value: FloatArray

    @classmethod
    def of(cls, matrix: sp.csr_array | sp.csc_array) -> "Compressed":
        """Return SciPy's matrix in the same orientation."""
        return cls(
            matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data * 1
        )


class Program(NamedTuple):
    """Linear rows, cones and terms on some columns. A term ties a column to a function of others.

    The first row is the objective, for a cutoff. The model's rows follow, and then the cuts.
    """

    rows: Compressed
    """The linear rows, and after them the forms u, v and w of each cone w² <= u·v."""
    columns: Compressed
    """The linear rows by columns."""
    forms: FloatArray
    """The constant and the largest entry of each form."""
    terms: Indices
    parameters: FloatArray
    sides: Indices
    is_integer: BoolArray
    model_rows: int
    noise: float
    """A reduced cost up to this may point to a missing bound, and is charged at a distance."""


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """A program with its cost and box. The objective is `cost_unit · cost·z + constant`."""

    program: Program
    cost: FloatArray
    lower: FloatArray
    """Of the columns, and then of the rows."""
    upper: FloatArray
    unit: FloatArray
    """What a column is multiplied by to get the model's value."""
    row_unit: FloatArray
    constant: float
    slope_factors: FloatArray

    @classmethod
    def of(
        cls,
        lifted: LiftedProblem,
        cuts: Rows | None = None,
        cones: Sequence[Cone] = (),
        links: Sequence[Link] = (),
    ) -> "ScaledProgram":
        """Scale a lifted problem with its cuts. Integers and linked variables keep their scale."""
        problem, products = lifted.problem, lifted.products
        unit = column_units(problem, [c for c in cones if max(c.variables) < problem.size])
        is_large = ~problem.integer & np.isfinite(problem.reach) & bool(len(products))
        is_large &= problem.reach > 1
        unit[is_large] = power_of_two(np.clip(problem.upper - problem.lower, 1, 2**10)[is_large])
        unit = np.where(
            np.isinf(problem.reach), np.minimum(unit, _unit_by_rows(problem, unit)), unit
        )
        unit[[column for link in links for column in link[:2]]] = 1.0
        unit = products.lift(unit)
        parts = [Rows.of(lifted.cost[None]), lifted.rows, *([cuts] if cuts else [])]
        rows = Rows.stack(parts, lifted.width)
        rows = Rows.of(rows.matrix * unit, rows.lower, rows.upper)
        norms = np.sqrt(rows.total(rows.matrix.data**2))
        norms[0] = np.abs(lifted.cost * unit).max(initial=0.0)
        row_unit = power_of_two(np.where(norms > 0, norms, 1.0))
        rows = rows.scaled(1 / row_unit)
        forms, constants, slope_factors, _ = balanced(StackedCones.of(cones, len(unit)), unit)
        results = np.arange(lifted.size, lifted.width)
        terms = np.column_stack([results, products.first, products.second, 0 * results])
        linked = [(*link[:2], link.argument, link.function.code) for link in links]
        terms = np.vstack([terms, np.reshape(linked, (-1, 4))]).astype(np.uint32)
        model_rows = 1 + problem.row_count
        sides = np.column_stack([_needed_sides(rows, end) for end in (model_rows, len(rows))])
        wanted = [UNDER * (link.lower == 0) + OVER * (link.upper == 0) for link in links]
        program = Program(
            Compressed.of(sp.vstack([rows.matrix, forms.matrix], format="csr")),
            Compressed.of(rows.matrix.tocsc()),
            np.column_stack([constants, forms.largest(np.abs(forms.matrix.data))]),
            terms,
            np.append(np.zeros(len(results)), [link.function.parameter for link in links]),
            np.vstack([sides[results], np.column_stack([wanted, wanted])]).astype(np.uint32),
            np.pad(problem.integer, (0, len(results))),
            model_rows,
            0.0 if len(terms) and magnitude(lifted.lower, lifted.upper).max() >= HUGE else _NOISE,
        )
        return cls(
            program,
            lifted.cost * unit / row_unit[0],
            np.append(lifted.lower / unit, rows.lower),
            np.append(lifted.upper / unit, rows.upper),
            unit,
            row_unit,
            problem.constant,
            slope_factors,
        )

    def with_added_cost(self, added: FloatArray) -> "ScaledProgram":
        """Return the program with a linear term on its first columns added to the objective."""
        rows, size, count = self.program.rows, len(self.cost), len(self.row_unit)
        cost = self.cost * self.cost_unit + np.pad(added, (0, size - len(added))) * self.unit
        cost_unit = float(power_of_two(np.abs(cost).max() or 1.0))
        used, old = np.flatnonzero(cost), int(rows.starts[1])
        parts = (
            np.append(cost[used] / cost_unit, rows.value[old:]),
            np.append(used, rows.indices[old:]),
            np.append(0, rows.starts[1:].astype(np.int64) + len(used) - old),
        )
        matrix = sp.csr_array(parts, shape=(len(rows.starts) - 1, size))
        linear = matrix[:count] if len(self.program.forms) else matrix
        program = self.program._replace(
            rows=Compressed.of(matrix), columns=Compressed.of(linear.tocsc())
        )
        row_unit = np.append(cost_unit, self.row_unit[1:])
        return replace(self, program=program, cost=cost / cost_unit, row_unit=row_unit)

    @property
    def cost_unit(self) -> float:
        """That of the first row."""
        return float(self.row_unit[0])

    def inward(self, cutoff: float) -> float:
        """Return an objective value as a cost, raised so that a bound at it survives `outward`."""
        cost = (cutoff - self.constant) / self.cost_unit
        return (
            cost + 1e-12 * (abs(cost) + abs(self.constant / self.cost_unit))
            if np.isfinite(cost)
            else cost
        )

    def outward(self, bound: float) -> float:
        """Return a bound on the cost as one on the objective."""
        value = bound * self.cost_unit + self.constant
        return math.nextafter(value, -math.inf) if math.isfinite(value) and self.constant else value


def _unit_by_rows(problem: Problem, unit: FloatArray) -> FloatArray:
    """Return how large a variable with no bound must be to matter in its least sensitive row."""
    terms, is_open = problem.terms, np.isinf(problem.reach) & ~problem.integer
    is_own = is_open[terms.first] & (terms.second < 0)
    sides = magnitude(problem.row_lower, problem.row_upper)
    others = np.maximum(
        row_maxima(terms.row, np.abs(terms.at(unit)) * ~is_own, problem.row_count), sides
    )
    needed = row_maxima(
        terms.first[is_own], (others[terms.row] / np.abs(terms.value))[is_own], problem.size
    )
    return power_of_two(np.where(needed > 0, needed, 1.0))


def _needed_sides(rows: Rows, count: int) -> np.ndarray:
    """Return for each column the bits of the sides on which the first rows gain from an error."""
    row, is_up = rows.entry_row, rows.matrix.data > 0
    has_lower, has_upper = np.isfinite(rows.lower)[row], np.isfinite(rows.upper)[row] | (row == 0)
    under, over = (
        np.bincount(rows.matrix.indices, gains & (row < count), rows.width) > 0
        for gains in (np.where(is_up, has_upper, has_lower), np.where(is_up, has_lower, has_upper))
    )
    return UNDER * under + OVER * over
