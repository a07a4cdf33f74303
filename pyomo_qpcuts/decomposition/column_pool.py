"""The restricted master of any blocks: convex weights on their known points.

Each row may be missed at a price, in either direction. That keeps the program feasible, and its
multipliers within a box around the best ones so far (the boxstep method), where they would
otherwise swing widely.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray, ragged_range
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.safe_bound import usable_duals
from pyomo_qpcuts.problem.propagation import Box

_OUTSIDE = 1e-7
"""A point may lie this far outside a node's box."""
_MISS = 1e-8


class ColumnPool:
    """The columns are the misses, the master's own variables, and then the points."""

    def __init__(self, form: BlockForm, scale: float) -> None:
        """Costs are multiplied by `scale`, to suit the LP solver's absolute tolerances."""
        master, count = form.master, len(form.blocks)
        self._form, self._scale, self._rows = form, scale, master.row_count
        self._program = LinearProgram(np.empty(0), np.empty(0), np.empty(0))
        self._program.set_option("simplex_strategy", 0)  # Primal after new columns, else dual.
        sides = (np.append(side, np.ones(count)) for side in (master.row_lower, master.row_upper))
        self._program.add_rows(sp.csr_array((self._rows + count, 0)), *sides)
        misses = sp.eye_array(self._rows)
        fixed = sp.hstack([misses, -misses, master.matrix], format="csr")
        fixed.resize((self._rows + count, fixed.shape[1]))
        zeros, self._offset = np.zeros(2 * self._rows), fixed.shape[1]
        box = np.append(zeros, master.lower), np.append(zeros + np.inf, master.upper)
        self._program.add_columns(np.append(zeros, scale * master.linear), *box, fixed)
        self.points = sp.csr_array((0, int(form.starts[-1])))
        """A row for each, with all the entries of its block."""
        self.block: IntArray = np.empty(0, dtype=np.int64)
        self._cost, self._solution = np.empty(0), np.zeros(self._offset)
        self._known: set[tuple[int, bytes]] = set()

    def restrict(self, box: Box) -> None:
        """Keep to a box of the problem's variables."""
        form, points = self._form, self.points
        lower, upper = np.full(points.shape[1], -np.inf), np.full(points.shape[1], np.inf)
        lower[form.columns], upper[form.columns] = box[0][form.copied], box[1][form.copied]
        beyond = np.maximum(
            lower[points.indices] - points.data, points.data - upper[points.indices]
        )
        row = np.repeat(np.arange(len(self.block)), np.diff(points.indptr))
        is_inside = np.bincount(row, beyond > _OUTSIDE, len(self.block)) == 0
        lower = np.append(box[0][form.master_variables], np.zeros(len(self.block)))
        upper = np.append(box[1][form.master_variables], np.where(is_inside, np.inf, 0.0))
        self._program.set_bounds(2 * self._rows + np.arange(len(lower)), lower, upper)

    def add(self, found: list[tuple[int, FloatArray]]) -> None:
        """Add the new ones of some points, each with its block."""
        form, fresh = self._form, []
        for owner, point in found:
            if (key := (owner, point.astype(np.float32).tobytes())) not in self._known:
                self._known.add(key)
                fresh.append((owner, point))
        if not fresh:
            return
        block = np.array([entry[0] for entry in fresh])
        cost = np.array([form.blocks[k].problem.objective_value(point) for k, point in fresh])
        sizes, zeros = np.diff(form.starts)[block], np.zeros(len(block))
        parts = (
            np.concatenate([entry[1] for entry in fresh]),
            ragged_range(form.starts[block], sizes),
            np.append(0, sizes.cumsum()),
        )
        points = sp.csr_array(parts, shape=(len(block), self.points.shape[1]))
        choice = sp.csr_array(
            (zeros + 1, (block, np.arange(len(block)))), (len(form.blocks), len(block))
        )
        columns = sp.vstack([form.coupling @ points.T, choice])
        self._program.add_columns(self._scale * cost, zeros, zeros + np.inf, columns)
        self.points = sp.vstack([self.points, points], format="csr")
        self.block, self._cost = np.append(self.block, block), np.append(self._cost, cost)
        self._solution = np.append(self._solution, zeros)

    def solve(self, centre: FloatArray, radius: FloatArray, deadline: Deadline) -> LpStatus:
        """Solve with the multipliers within `radius` of `centre`."""
        program = self._program
        prices = self._scale * np.append(radius + centre, radius - centre)
        program.set_cost(np.append(prices, program.cost[len(prices) :]))
        status = program.solve(deadline)
        if status is LpStatus.OPTIMAL:
            self._solution = program.point
        return status

    @property
    def value(self) -> float:
        """The last optimal value, with the price of its misses. It is no bound."""
        return float(self._program.cost @ self._solution) / self._scale + self._form.master.constant

    @property
    def misses(self) -> FloatArray:
        """By how much the last solution misses each row, if by more than noise."""
        misses = self._solution[: 2 * self._rows].reshape(2, -1).sum(axis=0)
        return np.where(misses > _MISS, misses, 0.0)

    @property
    def duals(self) -> FloatArray:
        """The multipliers of the master's rows."""
        master = self._form.master
        duals = self._program.duals[: self._rows] / self._scale
        return usable_duals(duals, (master.row_lower, master.row_upper))

    @property
    def own_values(self) -> FloatArray:
        """The last values of the master's own variables."""
        return self._solution[2 * self._rows : self._offset]

    @property
    def weights(self) -> FloatArray:
        """The convex weight of each point."""
        return self._solution[self._offset :]

    def best_at(self, added: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return each block's best point in the box, or −1, and its value with an added cost."""
        values = self._cost + self.points @ added
        values[self._program.upper[self._offset :] == 0] = np.inf
        return self.least_of(values)

    def least_of(self, values: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return for each block the point with the least finite value, or −1, and that value."""
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        blocks, first = np.unique(self.block[order], return_index=True)
        best = np.full(len(self._form.blocks), -1)
        best[blocks] = order[first]
        return best, np.append(values, np.inf)[best]

    def point(self, number: int) -> FloatArray:
        """Return one point in its block's variables."""
        return self.points.data[self.points.indptr[number] : self.points.indptr[number + 1]]
