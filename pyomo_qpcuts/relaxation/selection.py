"""One round of separation, for the cut loop and for a host's callback alike."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.relaxation.conditioning import conditioned, rounding_error
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.parallelism import spread_out
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import Separator
from pyomo_qpcuts.relaxation.unit_box import UnitBox

Cuts: TypeAlias = dict[str, Rows]
"""Rows by the name of their family. No entry is empty."""

_CANDIDATES_PER_CUT = 4
_MIXERS = np.random.default_rng(0).integers(1, 2**62, 6) * 2 + 1


class InvalidCutError(RuntimeError):
    """A cut removes the point that was given as feasible."""


@dataclass(frozen=True)
class Selection:
    """Which of the cuts found are kept. Lengths and angles are those of the unit box."""

    max_cuts: int | None = None
    """The most cuts in a round; by default two for each lifted column, and at least 500."""
    min_efficacy: float = 1e-7
    """The least distance between the point and a cut."""
    max_parallelism: float = 0.99
    """The largest cosine between two cuts of a round; the less violated one gives way."""


class Separation:
    """Calls separators, cheap before dear, and picks the best of their cuts."""

    def __init__(
        self,
        lifted: LiftedProblem,
        separators: Sequence[Separator],
        selection: Selection | None = None,
        debug_point: FloatArray | None = None,
    ) -> None:
        """`debug_point` gives feasible values of the variables, which no cut may remove.

        A row on a variable whose value is NaN is not checked.
        """
        self.box = UnitBox(lifted)
        self._lifted = lifted
        self._selection = selection or Selection()
        self._max_cuts = self._selection.max_cuts or max(500, 2 * lifted.width)
        self._debug_point = None if debug_point is None else lifted.products.lift(debug_point)
        ordered = sorted(separators, key=lambda separator: separator.cost)
        self._ranks = [list(rank) for _, rank in itertools.groupby(ordered, lambda s: s.cost)]

    def round(self, point: FloatArray, deadline: Deadline, every_rank: bool = False) -> Cuts:
        """Return cuts `a·z <= upper` that `point` violates, fit to hand to any solver.

        Separators of one rank run together. Dearer ones run only if that gave no cut, or with
        `every_rank`.
        """
        found: list[tuple[str, Rows]] = []
        for rank in self._ranks:
            for separator in rank:
                if not deadline.expired:
                    rows = separator.separate(point, deadline)
                    spend(deadline, self._handling_work(rows))
                    self.check(separator.name, rows)
                    found.append((separator.name, rows))
            if not every_rank:
                if cuts := self.select(found, point):
                    return cuts
                found = []
        return self.select(found, point)

    def select(self, found: Sequence[tuple[str, Rows]], point: FloatArray) -> Cuts:
        """Return the most violated of the named rows, without repeats and near parallels."""
        lifted, selection = self._lifted, self._selection
        parts = []
        for name, rows in found:
            if len(rows):
                sides = rows.widened(lifted.width).one_sided()[0]
                violated = sides[sides.violation(point) > 0]
                parts.append((name, conditioned(violated, lifted.lower, lifted.upper)))
        rows = Rows.stack((part for _, part in parts), lifted.width)
        if len(rows) == 0:
            return {}
        names = np.repeat([name for name, _ in parts], [len(part) for _, part in parts])
        efficacy = rows.violation(point) / self.box.norms(rows)
        order = np.argsort(-efficacy, kind="stable")[: _CANDIDATES_PER_CUT * self._max_cuts]
        order = order[efficacy[order] > selection.min_efficacy]
        unit = self.box.rows(rows[order]).matrix
        chosen = order[spread_out(unit, selection.max_parallelism, self._max_cuts)]
        return by_name(rows[chosen], names[chosen])

    def check(self, name: str, rows: Rows) -> None:
        """Raise `InvalidCutError` if one of the rows removes the debug point."""
        if self._debug_point is None or len(rows) == 0:
            return
        lifted = self._lifted
        rows = rows.widened(lifted.width)
        excess = rows.violation(self._debug_point)
        allowed = FEASIBILITY * self.box.norms(rows)
        allowed += rounding_error(rows, lifted.lower, lifted.upper)
        if (excess > allowed).any():
            worst = int(np.nanargmax(excess - allowed))
            raise InvalidCutError(
                f"A cut of '{name}' removes the debug point by {excess[worst]:.3g}: "
                f"{_describe(lifted, rows[np.array([worst])])}"
            )

    def _handling_work(self, rows: Rows) -> float:
        """Return the work to build, select and store rows. A separator pays for its search."""
        entries = 1e-6 * rows.matrix.nnz + 3e-6 * len(rows) + 5e-3 if len(rows) else 0.0
        return 3e-4 + 5e-8 * self._lifted.width + entries


def by_name(rows: Rows, names: np.ndarray) -> Cuts:
    """Group rows by their labels, in the order in which these first occur."""
    return {name: rows[names == name] for name in dict.fromkeys(names.tolist())}


def merged(groups: Sequence[Cuts], width: int) -> Cuts:
    """Return the rows of several groups, family by family."""
    names = dict.fromkeys(name for cuts in groups for name, rows in cuts.items() if len(rows))
    return {
        name: Rows.stack((cuts[name] for cuts in groups if name in cuts), width) for name in names
    }


def is_new(rows: Rows, known: IntArray) -> BoolArray:
    """Return which rows repeat neither an earlier one nor one with a `known` signature."""
    keys = signatures(rows)
    first = np.zeros(len(rows), dtype=bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first & ~np.isin(keys, known)


def signatures(rows: Rows) -> IntArray:
    """Return a number for each row, which multiples of the row share."""
    # Rows that agree on a random direction, to twelve digits, are the same.
    direction = np.random.default_rng(0).uniform(1.0, 2.0, rows.width)
    scale = rows.matrix @ direction[::-1] ** 2
    scale[scale == 0] = 1.0
    sides = np.sort([rows.lower / scale, rows.upper / scale], axis=0)
    mantissa, exponent = np.frexp([rows.matrix @ direction / scale, *sides])
    digits = np.round(np.clip(mantissa, -2, 2) * 1e12).astype(np.int64)
    return _MIXERS @ np.vstack([digits, exponent])


def _describe(lifted: LiftedProblem, row: Rows, most_terms: int = 12) -> str:
    names, products = lifted.problem.variable_names, lifted.products
    terms = []
    for column, value in zip(row.matrix.indices[:most_terms], row.matrix.data, strict=False):
        k = column - lifted.size
        name = names[column] if k < 0 else f"{names[products.first[k]]}*{names[products.second[k]]}"
        terms.append(f"{value:+g} {name}")
    more = " ..." if row.matrix.nnz > most_terms else ""
    return f"{row.lower[0]:g} <= {' '.join(terms)}{more} <= {row.upper[0]:g}"
