"""The bound that any multipliers give, and the variables that it fixes."""

import math

import numpy as np

from pyomo_qpcuts.decomposition.block_set import BinaryBox
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.propagation import Box

_ZERO_REDUCED_COST = 1e-11
"""Relative size under which the reduced cost of an unbounded variable is rounding noise."""


class Lagrangian:
    """The problem on a box, with the master's rows moved into the objective.

    For multipliers y and `weights` w = cost − A'y, the bound is y·(active sides), plus the least
    of w·z over each block's points and over the box of the variables outside. In phase one the
    cost is zero, and a positive bound proves that the box holds no feasible point.
    """

    def __init__(self, form: Reformulation, duals: FloatArray, box: Box, phase_one: bool) -> None:
        """Set the weights; there is no bound until `record` has the blocks' answers."""
        self._form, self._box, self.duals, self.phase_one = form, box, duals, phase_one
        self.bound = self.estimate = -math.inf
        self.exact = False
        self.minima = np.empty(0)
        """A bound on the weighted terms of each block, less its rounding margin."""
        rows = form.rows
        cost = 0.0 * form.cost if phase_one else form.cost
        paid = rows.matrix.data * duals[rows.entry_row]
        self.weights = cost - np.bincount(rows.matrix.indices, paid, len(cost))
        size = np.abs(cost) + np.bincount(rows.matrix.indices, np.abs(paid), len(cost))
        self._margins = (
            ROUNDING * form.block_sizes * np.add.reduceat(np.append(size, 0.0), form.starts)[:-1]
        )

        outside = slice(form.starts[-1], None)
        reduced, (lower, upper) = self.weights[outside], (side[form.outside] for side in box)
        self._outside_size = size[outside]
        corner = np.where(reduced > 0, lower, np.where(reduced < 0, upper, 0.0))
        harmless = np.isinf(corner) & (np.abs(reduced) <= _ZERO_REDUCED_COST * size[outside])
        corner[harmless] = np.clip(0.0, lower, upper)[harmless]
        sides = np.where(duals > 0, rows.lower, np.where(duals < 0, rows.upper, 0.0))
        constant = 0.0 if phase_one else form.problem.constant
        parts = np.concatenate([duals * sides, reduced * corner, [constant]])
        margin = ROUNDING * (np.abs(parts).sum() + size[outside] @ np.abs(corner))
        self._rest = math.fsum(parts) - float(margin)

    def record(self, bounds: FloatArray, found: FloatArray, exact: bool) -> None:
        """Take a bound on each block's minimum, and the least value found in each.

        They give the valid `bound`, and the `estimate` that exact pricing could raise it to.
        """
        self.minima, self.exact = bounds - self._margins, exact
        if np.isposinf(bounds).any():
            self.bound = self.estimate = math.inf
            return
        self.bound = self._rest + math.fsum(self.minima)
        self.estimate = self._rest + math.fsum(np.where(np.isfinite(found), found, bounds))

    def table_values(self, block: int) -> FloatArray:
        """Return the weighted terms of each listed point of a block; infinity outside the box."""
        form = self._form
        table = form.sets[block].table
        assert table is not None
        return table.values(
            self.weights[form.terms(block)], binary_box(self._box, form.blocks[block])
        )

    def bounds_with(self, block: int | IntArray, values: FloatArray) -> FloatArray:
        """Return what the finite `bound` becomes if a block's weighted terms take each value."""
        return self.bound + (values - self._margins[block] - self.minima[block])

    def conditional_bounds(self) -> FloatArray:
        """Return a bound for the part of the box with `x[j] = v`, at `[v, j]`, for a binary j."""
        form = self._form
        rise = np.zeros((2, form.problem.size))
        if not math.isfinite(self.bound):
            return self.bound + rise
        for index, (block, points) in enumerate(zip(form.blocks, form.sets, strict=True)):
            if points.table is not None:
                minima = points.table.conditional_minima(self.table_values(index))
                rise[:, block] += self.bounds_with(index, minima) - self.bound
        lower, upper = (side[form.outside] for side in self._box)
        free = form.problem.binary[form.outside] & (lower < upper)
        reduced = self.weights[form.starts[-1] :] * free
        rise[:, form.outside] = np.maximum([-reduced, reduced] - ROUNDING * self._outside_size, 0.0)
        return self.bound + rise


def binary_box(box: Box, block: IntArray) -> BinaryBox:
    """Return the part of a box that concerns a block."""
    return box[0][block] > 0.5, box[1][block] > 0.5
