"""A model that is listed term by term under names, as in LP and MPS files."""

import math
from array import array
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.instances.instance import Indicator, Instance, OrderedSet
from pyomo_qpcuts.instances.text import MAX_SIZE, Text
from pyomo_qpcuts.problem.problem import Problem, RowProducts

OBJECTIVE = -1
"""The row number of the objective's terms."""
IGNORED = -2
"""The row number of terms to drop: those of user cuts and of further free rows."""


class Listing:
    """Collects variables, rows and terms in the order of the file. Repeated terms add up."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self.maximize = False
        self.constant = 0.0
        self.columns: dict[str, int] = {}
        self.lower, self.upper = array("d"), array("d")
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.row_names: list[str] = []
        self.row_lower, self.row_upper = array("d"), array("d")
        self.terms = array("d")
        """Row, column and coefficient of each linear term."""
        self.products = array("d")
        """Row, two columns and coefficient of each product."""
        self._sets: list[tuple[str, int, dict[int, float]]] = []
        self._indicators: dict[int, tuple[Indicator, int]] = {}

    def column(self, name: str) -> int:
        """Return the number of a variable. A new one is continuous and not negative."""
        index = self.columns.get(name)
        if index is None:
            index = self.columns[name] = len(self.columns)
            if index >= MAX_SIZE:
                raise self._text.error(f"more than the limit of {MAX_SIZE} variables")
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return index

    def add_row(self, name: str) -> int:
        """Add a row with no sides yet, and return its number."""
        if len(self.row_names) >= MAX_SIZE:
            raise self._text.error(f"more than the limit of {MAX_SIZE} constraints")
        self.row_names.append(name)
        self.row_lower.append(-math.inf)
        self.row_upper.append(math.inf)
        return len(self.row_names) - 1

    def add_set(self, name: str, level: int) -> None:
        """Start a special ordered set."""
        self._sets.append((name, level, {}))

    @property
    def last_set_name(self) -> str | None:
        """The name of the set that members now go to."""
        return self._sets[-1][0] if self._sets else None

    def add_member(self, name: str, weight: float | None) -> None:
        """Add a known variable to the last set. The weights give the order."""
        if not self._sets:
            raise self._text.error("a member comes before any set; start one with S1 or S2")
        members, column = self._sets[-1][2], self.column(name)
        if column in members:
            raise self._text.error(f"{name[:40]!r} is in the set twice")
        members[column] = len(members) + 1 if weight is None else weight

    def add_indicator(self, row: int, column: int, value: float) -> None:
        """Let a row hold only where a variable has a value."""
        if value not in (0, 1):
            raise self._text.error(f"an indicator's value must be 0 or 1, not {value:g}")
        if row in self._indicators:
            raise self._text.error(f"the row {self.row_names[row][:40]!r} has two indicators")
        self._indicators[row] = Indicator(row, column, int(value)), self._text.line

    def instance(self) -> Instance:
        """Return all that was listed."""
        names, size = list(self.columns), len(self.columns)
        if not size:
            raise self._text.error("the model has no variables")
        lower, upper, integer = self._domains(names)
        row_names = _unique(self.row_names, "R")
        terms = np.frombuffer(self.terms).reshape(-1, 3)
        products = np.frombuffer(self.products).reshape(-1, 4)
        _, column, cost = _split(terms[terms[:, 0] == OBJECTIVE])
        _, first, second, weight = _split(products[products[:, 0] == OBJECTIVE])
        *places, entries = _split(terms[terms[:, 0] >= 0])
        problem = Problem.of(
            lower,
            upper,
            integer=integer,
            quadratic=sp.coo_array((weight, (first, second)), shape=(size, size)),
            linear=np.bincount(column, cost, size),
            constant=self.constant,
            matrix=sp.coo_array((entries, tuple(places)), shape=(len(row_names), size)),
            row_products=RowProducts.of(*_split(products[products[:, 0] >= 0])),
            row_lower=self.row_lower,
            row_upper=self.row_upper,
            maximize=self.maximize,
            variable_names=names,
            row_names=row_names,
        )
        set_names = _unique([name for name, _, _ in self._sets], "SOS")
        return Instance(
            problem,
            variable_keys=names,
            row_keys=row_names,
            ordered_sets=[
                OrderedSet(name, level, sorted(members, key=members.__getitem__))
                for name, (_, level, members) in zip(set_names, self._sets, strict=True)
                if len(members) > level
            ],
            indicators=[indicator for indicator, _ in self._indicators.values()],
            semicontinuous=sorted(self.semicontinuous),
        )

    def _domains(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lower, upper, binary = np.array(self.lower), np.array(self.upper), list(self.binary)
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        integer = np.zeros(len(names), dtype=bool)
        integer[list(self.integer | self.binary)] = True
        for (_, column, _), line in self._indicators.values():
            if not (integer[column] and lower[column] >= 0 and upper[column] <= 1):
                self._text.line = line
                raise self._text.error(f"the indicator {names[column][:40]!r} is not binary")
        # A variable with an empty range makes the model infeasible. A solver sees only variables
        # that occur in a row, so it gets one.
        is_empty = np.where(integer, np.ceil(lower) > np.floor(upper), lower > upper)
        for column in sorted(set(np.flatnonzero(is_empty).tolist()) - self.semicontinuous):
            row = self.add_row(f"{names[column]}_lower_bound")
            self.terms.extend((row, column, 1.0))
            self.row_lower[row] = lower[column]
        return lower, upper, integer


def _split(table: np.ndarray) -> list[np.ndarray]:
    """Return the columns of a table of indices and a last column of values."""
    return [*table[:, :-1].T.astype(np.int64), table[:, -1]]


def _unique(names: Sequence[str], prefix: str) -> list[str]:
    """Return distinct names: an empty or a repeated one gets its position as a suffix."""
    taken, seen, result = set(names), set(), []
    for place, name in enumerate(names, 1):
        if not name or name in seen:
            name = f"{name}_{place}" if name else f"{prefix}{place}"
            while name in taken:
                name += "_"
            taken.add(name)
        seen.add(name)
        result.append(name)
    return result
