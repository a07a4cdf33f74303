"""The part of the box on which a term *overflows*: it passes 1e20, which no engine can hold.

A search never sees that part. It can hold the optimum where a denominator or a function makes the
term small again, as in a logistic curve. So it gets a bound of its own, by interval arithmetic and
bisection.
"""

import heapq
import itertools
import math

import numpy as np

from pyomo_qpcuts.modeling.reformulation.definitions import Quotient
from pyomo_qpcuts.modeling.reformulation.forms import Form, scaled
from pyomo_qpcuts.modeling.reformulation.function_term import FunctionTerm
from pyomo_qpcuts.modeling.reformulation.intervals import Box, Interval, holds_zero
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import Row, problem_of
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.propagation import Propagator

OPEN_END = 1e3
"""Whether a term can overflow is judged as if a variable with no bound went this far."""
MAX_BOXES = 2000
_PROPAGATION_ROUNDS = 2


class Overflow:
    """The terms of a reformulation that can overflow."""

    def __init__(self, reformulation: Reformulation) -> None:
        self._reformulation, self._terms = reformulation, reformulation.columns.definitions
        box = reformulation.known.copy()
        for column in reformulation.columns.variables:
            low, high = box[column]
            box.narrow(column, _closed(low, high))
        self._forward(box)
        # A pole is no overflow, and has been refused if the model can gain from it.
        polar: set[int] = set()
        for column, term in self._terms.items():
            if self._has_pole(column, box) or term.operands() & polar:
                polar.add(column)
        used = self._terms.keys() & reformulation.added
        self.columns = sorted(column for column in used - polar if _overflows(box[column]))

    def warning(self) -> str:
        """Return a message that names the first term."""
        complaint = f"can pass {INFINITE_BOUND:g}, beyond what a solver holds: tighten its bounds"
        return str(self._reformulation.refusal(self.columns[0], complaint))

    def bound(self, level: float, deadline: Deadline) -> float:
        """Return a bound on the minimised objective where a term overflows; `level` at most."""
        if level == -math.inf:
            return level
        reformulation, start = self._reformulation, self._reformulation.known.copy()
        goal = scaled(-1.0 if reformulation.maximize else 1.0, reformulation.reading.goal)
        rows = [row for row in reformulation.reading.rows if row.condition is None]
        rows += [Row(goal, upper=level)] * math.isfinite(level)
        propagator = Propagator(problem_of(rows, start, range(len(start.lower))))
        inputs = sorted(reformulation.columns.ancestors(self._terms) - self._terms.keys())
        waiting: list[tuple[float, int, Box]] = []
        order = itertools.count()

        def keep(box: Box) -> None:
            least = self._least(box, rows, goal, propagator)
            if least < level:
                heapq.heappush(waiting, (least, -next(order), box))

        keep(start)
        for _ in range(MAX_BOXES // 2):
            if not waiting or deadline.expired:
                break
            halves = _halves(waiting[0][2], start, inputs)
            if not halves:
                break
            heapq.heappop(waiting)
            for half in halves:
                keep(half)
        return waiting[0][0] if waiting else level

    def _least(self, box: Box, rows: list[Row], goal: Form, propagator: Propagator) -> float:
        """Narrow a box, and bound the objective on its feasible points that overflow."""
        self._forward(box)
        for _ in range(_PROPAGATION_ROUNDS):
            if not any(_overflows(box[column]) for column in self.columns):
                return math.inf
            ends = np.array([box.lower, box.upper])
            # An end that the propagator cannot hold is moved outward to one that it can.
            lower = np.where(ends[0] <= -INFINITE_BOUND, -np.inf, ends[0].clip(None, _HELD))
            upper = np.where(ends[1] >= INFINITE_BOUND, np.inf, ends[1].clip(-_HELD, None))
            found = propagator.tighten(lower, upper, _PROPAGATION_ROUNDS)
            if found is None:
                return math.inf
            for column, interval in enumerate(zip(*(end.tolist() for end in found), strict=True)):
                box.narrow(column, interval)
            self._forward(box)
        ranges = ((row, *box.range_of(row.form)) for row in rows)
        if any(low > row.upper or high < row.lower for row, low, high in ranges):
            return math.inf
        overflows = any(_overflows(box[column]) for column in self.columns)
        return box.range_of(goal)[0] if overflows else math.inf

    def _forward(self, box: Box) -> None:
        for column, term in self._terms.items():
            box.narrow(column, term.range(box))

    def _has_pole(self, column: int, box: Box) -> bool:
        term = self._terms[column]
        if isinstance(term, FunctionTerm):
            return math.isinf(term.function.value(0.0)) and holds_zero(box[term.argument])
        return isinstance(term, Quotient) and holds_zero(box[term.denominator])


_HELD = INFINITE_BOUND / 10


def _overflows(interval: Interval) -> bool:
    return max(-interval[0], interval[1]) >= INFINITE_BOUND


def _closed(low: float, high: float) -> Interval:
    """Return a range with each open end put `OPEN_END` beyond the other end, or beyond zero."""
    return (
        low if math.isfinite(low) else min(high, 0.0) - OPEN_END,
        high if math.isfinite(high) else max(low, 0.0) + OPEN_END,
    )


def _halves(box: Box, start: Box, inputs: list[int]) -> list[Box]:
    """Split the input that has kept the largest share of its range; none if all are fixed."""

    def share(column: int) -> float:
        width, first = (one.upper[column] - one.lower[column] for one in (box, start))
        return math.inf if math.isinf(width) else width and width / min(first, width + OPEN_END)

    column = max(inputs, key=share)
    if not share(column):
        return []
    middle = sum(_closed(*box[column])) / 2
    left, right = box.copy(), box.copy()
    left.upper[column] = math.floor(middle) if box.integer[column] else middle
    right.lower[column] = math.floor(middle) + 1 if box.integer[column] else middle
    return [left, right]
