"""Rows that need variables of their own, beside the lifted columns."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.problem import RowProducts
from pyomo_qpcuts.relaxation.rows import Rows


@dataclass(frozen=True, eq=False)
class ExtraVariables:
    """Variables of one family, written as `family.name[label]`."""

    name: str
    labels: Sequence[Hashable]
    """Distinct numbers, strings or tuples of them."""
    lower: FloatArray
    upper: FloatArray
    binary: BoolArray | bool = False

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class Extension:
    """Rows on some extra variables, and after those on the lifted columns.

    In this order the rows stay as they are when more products are lifted. At each feasible point
    the extra variables have values that keep the rows.
    """

    family: str
    rows: Rows
    extra: ExtraVariables
    products: RowProducts = field(default_factory=RowProducts.of)
    """Quadratic terms of the rows, on the same columns. An LP leaves such rows out."""

    @classmethod
    def after_columns(cls, family: str, rows: Rows, extra: ExtraVariables) -> "Extension":
        """Build an extension from rows whose last columns are the extra variables."""
        places = (np.arange(rows.width) + len(extra)) % rows.width
        return cls(family, rows.moved(places, rows.width), extra)

    @property
    def linear_rows(self) -> Rows:
        """The rows with no quadratic term."""
        return self.rows[np.bincount(self.products.row, minlength=len(self.rows)) == 0]

    def moved(self, columns: IntArray, width: int) -> "Extension":
        """Return the extension for a lifting that has column k in `columns[k]`."""
        count, terms = len(self.extra), self.products
        places = np.append(np.arange(count), count + columns)
        products = RowProducts.of(terms.row, places[terms.first], places[terms.second], terms.value)
        return dataclasses.replace(
            self, rows=self.rows.moved(places, count + width), products=products
        )


class ExtensionBuilder:
    """Collects an extension. While it is built, its variables follow the `width` lifted columns."""

    def __init__(self, width: int) -> None:
        self._width, self._row_count = width, 0
        self._labels: list[Hashable] = []
        self._variables: list[FloatArray] = []
        self._entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = []
        self._sides: list[FloatArray] = []

    def __len__(self) -> int:
        return self._row_count

    def add_variables(
        self, labels: Sequence[Hashable], lower: ArrayLike, upper: ArrayLike, binary: bool = False
    ) -> IntArray:
        """Add a variable for each label, and return their columns."""
        columns = self._width + len(self._labels) + np.arange(len(labels))
        self._labels += labels
        self._variables.append(np.array(np.broadcast_arrays(columns, lower, upper, binary)[1:]))
        return columns

    def add_rows(
        self,
        terms: Sequence[tuple[IntArray, ArrayLike]],
        lower: ArrayLike,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add rows from pairs of columns and coefficients, whose first axis is the row."""
        rows = self._row_count + np.arange(len(terms[0][0]))
        for columns, values in terms:
            self._entries.append((rows if columns.ndim == 1 else rows[:, None], columns, values))
        self._sides.append(np.array(np.broadcast_arrays(rows, lower, upper)[1:]))
        self._row_count += len(rows)

    def extension(self, family: str, name: str) -> Extension:
        """Return what has been collected, with this name for its variables."""
        shape = self._row_count, self._width + len(self._labels)
        rows = Rows.from_entries(shape, self._entries, *np.hstack(self._sides))
        lower, upper, binary = np.hstack(self._variables).astype(float)
        extra = ExtraVariables(name, self._labels, lower, upper, binary > 0)
        return Extension.after_columns(family, rows, extra)
