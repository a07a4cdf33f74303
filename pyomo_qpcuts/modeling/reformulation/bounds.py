"""Bounds that hold at every feasible point whose added columns equal their terms."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pyomo_qpcuts.engines.convex.cone_program import ConeProgram, NoConesError
from pyomo_qpcuts.modeling.reformulation.definitions import Guarded, Quadratic, Quotient, Root
from pyomo_qpcuts.modeling.reformulation.forms import Form, columns_of, degree
from pyomo_qpcuts.modeling.reformulation.function_term import FunctionTerm
from pyomo_qpcuts.modeling.reformulation.intervals import Box, Interval, holds_zero
from pyomo_qpcuts.modeling.reformulation.reading import Reading
from pyomo_qpcuts.modeling.reformulation.rows import Row, Side, problem_of
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.problem.tightening import optimize_bounds

OPTIONAL_SECONDS = 2.0
"""The time for bounds that make a reformulation stronger, but that it can do without."""
TIME_SHARE = 0.4
"""The most of a solve's time that goes into bounds."""
_FUNCTION_ROUNDS = 3
"""No row stands for a function, so propagation takes turns with its ranges and preimages."""
_ACCURACY, _MAX_FAILURES = 1e-9, 5


class BoundFinder:
    """Derives bounds by propagation, and by LPs for the columns that still lack one."""

    def __init__(self, reading: Reading, deadline: Deadline) -> None:
        self.deadline = deadline.within(TIME_SHARE * deadline.remaining)
        """From then on it gives the bounds that it has, and solves no more."""
        self._reading, self._definitions = reading, reading.columns.definitions
        self._rows: dict[frozenset | None, list[Row]] = defaultdict(list)
        for row in reading.rows:
            self._rows[_key(row.condition)].append(row)
        self._always = self._rows[None] + self._term_rows(self._definitions)
        self._functions = {
            column: term
            for column, term in self._definitions.items()
            if isinstance(term, FunctionTerm)
        }

    def derive(self) -> Box | None:
        """Return the bounds, or None if they show that the model is infeasible."""
        box = self._reading.columns.box.copy()
        for root in self._definitions.values():
            # Propagation would miss this zero by a rounding error, and lose the sign.
            if isinstance(root, Root) and (radicand := root.sole_column()) is not None:
                if box.upper[radicand] < 0:
                    return None
                box.narrow(radicand, (0.0, math.inf))
        for term in self._functions.values():
            if box.upper[term.argument] < term.function.least_argument:
                return None
            box.narrow(term.argument, (term.function.least_argument, math.inf))
        if not self._tighten_all(box):
            return None
        guards = [(at, term) for at, term in self._definitions.items() if isinstance(term, Guarded)]
        for column, guard in guards:
            if not self.deadline.expired:
                self._bound_guard(column, guard, box)
        optional = self.deadline.within(OPTIONAL_SECONDS)
        merged = [self._merge(choice, box, optional) for choice in self._reading.alternatives]
        if (guards or any(merged)) and not self._tighten_all(box):
            return None

        below = {d.denominator for d in self._definitions.values() if isinstance(d, Quotient)}
        below |= {
            term.argument
            for column, term in self._functions.items()
            if term.function.least_argument == 0 and _is_open(box[column])
        }
        doubtful = {column for column in below if holds_zero(box[column])}
        switched = [row for choice in self._reading.choices for row in choice.rows]
        switched += [row for row in self._reading.rows if row.condition is not None]
        used = columns_of(*(row.form for row in switched))
        used.update(*(definition.operands() for definition in self._definitions.values()))
        used &= columns_of(*(row.form for row in self._rows[None]))
        unbounded = {column for column in used if _is_open(box[column])}
        for wanted, deadline in ((doubtful, self.deadline), (unbounded, optional)):
            if wanted and not deadline.expired and not self._tighten_all(box, wanted, deadline):
                return None
        if self._bound_convex({column for column in doubtful if holds_zero(box[column])}, box):
            self._forward(box)
        return box

    def numerator_at_pole(self, quotient: Quotient, box: Box) -> Interval | None:
        """Return the numerator's range where the denominator is zero; None if it never is."""
        box = box.copy()
        box[quotient.denominator] = 0.0, 0.0
        rows = self._term_rows(self._reading.columns.ancestors(quotient.operands()))
        return box.range_of(quotient.numerator) if _tighten(rows, box) else None

    def _tighten_all(
        self, box: Box, wanted: Collection[int] = (), deadline: Deadline | None = None
    ) -> bool:
        if not _tighten(self._always, box, wanted, deadline):
            return False
        self._forward(box)
        for _ in range(_FUNCTION_ROUNDS if self._functions else 0):
            before = box.copy()
            for column, term in reversed(self._functions.items()):
                box.narrow(term.argument, term.function.preimage(box[column]))
            if not _tighten(self._always, box):
                return False
            self._forward(box)
            if box == before or self.deadline.expired:
                break
        return True

    def _forward(self, box: Box) -> None:
        for column, definition in self._definitions.items():
            box.narrow(column, definition.range(box))

    def _bound_convex(self, denominators: set[int], box: Box) -> bool:
        """Minimise the convex forms in denominators, such as a variance, over the linear rows."""
        rows = [row for row in self._always if degree(row.form) <= 1] if denominators else []
        found = failures = 0
        for column in sorted(self._reading.columns.ancestors(denominators)):
            term = self._definitions.get(column)
            inner = term.radicand if isinstance(term, Root) else term
            if isinstance(inner, Quadratic) and inner.least > -math.inf and box.lower[column] <= 0:
                columns = sorted(columns_of(inner.form, *(row.form for row in rows)))
                try:
                    program = ConeProgram(problem_of(rows, box, columns, inner.form), self.deadline)
                except NoConesError:
                    break
                least, _ = program.bound(program.solve(self.deadline, _ACCURACY))
                if least > 0:
                    # Half the minimum excludes zero too, and is safe from the solver's error.
                    least = math.sqrt(least) if isinstance(term, Root) else least
                    box.narrow(column, (least / 2, math.inf))
                found, failures = found + (least > 0), failures + (least <= 0)
                if failures >= _MAX_FAILURES or self.deadline.expired:
                    break
        return found > 0

    def _bound_guard(self, column: int, guard: Guarded, box: Box) -> None:
        """Bound the argument by its own disjunct's rows, and if need be by all the others too."""
        own = [*self._rows[_key(guard.condition)], *guard.rows(column, Side.BOTH, box)]
        own.append(Row(guard.condition, 1.0, 1.0))
        inner = self._reading.columns.ancestors(columns_of(*(row.form for row in own)))
        probe = box.copy()
        feasible = _tighten(own + self._term_rows(inner), probe)
        if feasible and guard.bounds[0] < 0 and holds_zero(probe[column]):
            feasible = _tighten(own + self._always, probe, [column], self.deadline)
        if not feasible:
            self._always.append(Row(guard.condition, 0.0, 0.0))
            self._reading.rows.append(self._always[-1])
        guard.bounds = box[column] = probe[column] if feasible else (1.0, 1.0)

    def _merge(self, conditions: Sequence[Form], box: Box, deadline: Deadline) -> bool:
        """Bound the open variables of a disjunction by the hull of what each disjunct allows."""
        cases = [self._rows[_key(condition)] for condition in conditions]
        used = [columns_of(*(row.form for row in rows)) for rows in cases]
        common = set.intersection(*used) if used else set()
        wanted = [column for column in common if _is_open(box[column])]
        if not wanted or deadline.expired:
            return False
        probes = [box.copy() for _ in cases]
        probes = [probe for rows, probe in zip(cases, probes, strict=True) if _tighten(rows, probe)]
        for column in wanted if probes else ():
            lows, highs = zip(*(probe[column] for probe in probes), strict=True)
            box.narrow(column, (min(lows), max(highs)))
        return True

    def _term_rows(self, columns: Iterable[int]) -> list[Row]:
        box = self._reading.columns.box
        return [
            row
            for column in sorted(self._definitions.keys() & columns)
            for row in self._definitions[column].rows(column, Side.BOTH, box)
            if row.condition is None
        ]


def _tighten(
    rows: Sequence[Row], box: Box, wanted: Collection[int] = (), deadline: Deadline | None = None
) -> bool:
    """Narrow a box by rows, whatever their conditions; return False if no point keeps them."""
    columns = sorted(columns_of(*(row.form for row in rows)))
    problem = problem_of(rows, box, columns)
    propagator = Propagator(problem)
    found = propagator.tighten(problem.lower, problem.upper)
    if found is not None and wanted:
        chosen = np.isin(columns, list(wanted))
        found = optimize_bounds(problem.with_bounds(*found), chosen, deadline or Deadline())
        found = found and propagator.tighten(*found)
    if found is None:
        return False
    for column, low, high in zip(columns, found[0].tolist(), found[1].tolist(), strict=True):
        box.narrow(column, (low, high))
    return True


def _is_open(interval: Interval) -> bool:
    return math.isinf(interval[0]) or math.isinf(interval[1])


def _key(condition: Form | None) -> frozenset | None:
    return None if condition is None else frozenset(condition.items())
