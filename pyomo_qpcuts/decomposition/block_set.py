"""The feasible points of one block, and the cheapest of them for given weights."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE
from pyomo_qpcuts.decomposition.limited_pricing import minimize_within
from pyomo_qpcuts.decomposition.point_search import best_points
from pyomo_qpcuts.decomposition.point_table import PointTable
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import apart
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY, ROUNDING
from pyomo_qpcuts.qubo.solver import ENUMERATION_LIMIT, minimize, tabu_search
from pyomo_qpcuts.relaxation.rows import Rows

BinaryBox = tuple[BoolArray, BoolArray]

LARGEST_TABLE = 20_000
"""A block with at most this many feasible points is priced from a list of them."""

_TABLE_WORK = 1e8
_HEURISTIC_WORK = 1e6
_LARGEST_SEARCH_DATA = 4e6
_TABU_RESTARTS = 2


@dataclass(frozen=True, eq=False)
class Priced:
    """The answer to a pricing problem."""

    points: BoolArray
    """Good points, one a row."""
    least: float
    """The value of the best of them; infinite without one."""
    bound: float
    """No point of the block in the box has a lower value, up to rounding."""
    exact: bool
    work: float = 0.0


class BlockSet:
    """The binary points that keep a block's own rows.

    The block's terms are `x[first] · x[second]` with `first <= second`. A square is the variable
    itself, and every variable has one.
    """

    def __init__(self, first: IntArray, second: IntArray, rows: Rows, deadline: Deadline) -> None:
        """Price under `rows`, which are on the terms. If that is too slow, `keeps_rows` is off."""
        self.first, self.second = first.astype(np.int16), second.astype(np.int16)
        self.size = int(second.max()) + 1
        self._take_rows(rows)
        affordable = (self._quadratic_count * self.size + len(rows)) * self.size
        self.table = self._tabulate(deadline) if affordable <= _LARGEST_SEARCH_DATA else None
        self.keeps_rows = self.table is not None or (
            self.size <= SEARCHABLE_SIZE and affordable <= _LARGEST_SEARCH_DATA
        )
        if not self.keeps_rows:
            self._take_rows(Rows.empty(len(first)))

    def price(
        self,
        weights: FloatArray,
        box: BinaryBox,
        count: int,
        exact: bool,
        seed: int,
        deadline: Deadline,
        work: float | None = None,
    ) -> Priced:
        """Minimise the weighted terms over the points in the box; return up to `count` of them.

        With a limit on the `work`, an exact search may end with a bound and no proof.
        """
        if self.table is not None:
            points, values = self.table.best(weights, box, count)
            complete, used = True, 5e-5 + 2e-9 * self.table.points.size
        elif len(self._rows):
            budget = apart(deadline, math.inf if work is None else work)
            operations = math.inf if exact else _HEURISTIC_WORK
            points, values, complete = self._search(weights, box, count, budget, operations)
            used = budget.work
        else:
            return self._price_without_rows(weights, box, count, exact, seed, deadline, work)
        least = float(values.min(initial=math.inf))
        bound = least if complete else termwise_bound(weights)
        return Priced(points, least, bound, complete, used)

    def _take_rows(self, rows: Rows) -> None:
        """Store each side as `terms < upper`, the quadratic ones first."""
        rows, _ = rows.one_sided()
        size = np.abs(rows.matrix.data)
        largest = rows.largest(size)  # A row is empty where x² and x cancel.
        slack = FEASIBILITY * np.where(largest > 0, np.minimum(1.0, largest), 1.0)
        slack += ROUNDING * (self.size * rows.total(size) + np.abs(rows.upper))
        is_linear = rows.total((self.first != self.second)[rows.matrix.indices]) == 0
        order = np.argsort(is_linear, kind="stable")
        self._rows = Rows(rows.matrix[order], rows.lower, (rows.upper + slack)[order])
        self._quadratic_count = int((~is_linear).sum())

    def _tabulate(self, deadline: Deadline) -> PointTable | None:
        if not len(self._rows) and 2**self.size > LARGEST_TABLE:
            return None
        box = np.zeros(self.size, dtype=bool), np.ones(self.size, dtype=bool)
        weights = np.zeros(len(self.first))
        points, _, complete = self._search(weights, box, LARGEST_TABLE + 1, deadline, _TABLE_WORK)
        if not complete or len(points) > LARGEST_TABLE:
            return None
        return PointTable(points, self.first, self.second)

    def _search(
        self, weights: FloatArray, box: BinaryBox, count: int, deadline: Deadline, work: float
    ) -> tuple[BoolArray, FloatArray, bool]:
        matrix = self._rows.matrix
        function = np.append(np.zeros(len(weights), dtype=np.int64), 1 + self._rows.entry_row)
        term = np.append(np.arange(len(weights)), matrix.indices)
        first, second, value = self.first[term], self.second[term], np.append(weights, matrix.data)
        square = first == second
        linear = np.zeros((1 + len(self._rows), self.size))
        linear[function[square], first[square]] = value[square]
        pairs = np.zeros((1 + self._quadratic_count, self.size, self.size))
        pairs[function[~square], first[~square], second[~square]] = value[~square]
        pairs = pairs + pairs.transpose(0, 2, 1)
        return best_points(linear, pairs, self._rows.upper, box, count, deadline, work)

    def _price_without_rows(
        self,
        weights: FloatArray,
        box: BinaryBox,
        count: int,
        exact: bool,
        seed: int,
        deadline: Deadline,
        work: float | None,
    ) -> Priced:
        """Substitute the fixed variables, and solve a QUBO on the rest."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.first, self.second] = weights
        lower, upper = box
        free = np.flatnonzero(lower != upper)
        constant = float(lower @ matrix @ lower)
        rest = matrix[np.ix_(free, free)] + np.diag((lower @ (matrix + matrix.T))[free])
        used = 5e-4 + 1e-7 * len(free) ** 2
        if exact and work is not None:
            found, used = minimize_within(rest, count, seed, deadline, work)
        elif exact or len(free) <= ENUMERATION_LIMIT:
            found = minimize(rest, count=count, deadline=deadline, seed=seed)
        else:
            restarts = _TABU_RESTARTS
            found = tabu_search(rest, count=count, restarts=restarts, deadline=deadline, seed=seed)
        points = np.tile(lower, (len(found.points), 1))
        points[:, free] = found.points
        least = constant + float(found.values.min(initial=math.inf))
        return Priced(points, least, constant + found.bound, found.complete, used)


def termwise_bound(weights: FloatArray) -> float:
    """Return the bound that holds without any search."""
    return float(np.minimum(weights, 0.0).sum())
