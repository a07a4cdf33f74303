"""What a search for Motzkin-Straus cuts is given, and the separator that runs it on each row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

import numpy as np

from pyomo_qpcuts.cuts.motzkin_straus.scaled_rows import Simplex
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

MAX_NODES = 300
"""Of a longer row, a separator sees only this many variables: those of the greatest weight."""

MIN_VIOLATION = 1e-6
"""A cut is sought only if it is violated by more than this, on the unit simplex."""

MEMORY = 0.8
"""The share of the moving average of points that stays from one round to the next."""

NEGLIGIBLE = 1e-9
"""A weight, or a product of two, under this is an LP's noise."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A lifted point as a weighted graph on one simplex."""

    lifted: LiftedProblem
    point: FloatArray
    simplex: Simplex
    weights: FloatArray
    pairs: FloatArray
    """The value of each product of two weights, with zeros on the diagonal."""


Search: TypeAlias = Callable[[Sample, Deadline], Rows]


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a strategy."""

    name: str
    cost: int
    search: Search
    turns: Iterator[int] = field(default_factory=count)
    """Each call takes a turn, and finds nothing once they are used up. Steps may share them."""
    smoothed: bool = False
    """Whether to try a moving average of the points first, which damps the LP's zigzag."""


class SimplexSeparator:
    """Puts each simplex in turn to one search for cuts."""

    def __init__(self, step: Step, lifted: LiftedProblem, simplices: list[Simplex]) -> None:
        self.name, self.cost = step.name, step.cost
        self._step, self._lifted, self._simplices = step, lifted, simplices
        self._average: FloatArray | None = None

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return the cuts of all simplices."""
        if next(self._step.turns, None) is None:
            return Rows.empty(self._lifted.width)
        if self._average is not None:
            self._average = MEMORY * self._average + (1 - MEMORY) * point
            cuts = self._search(self._average, deadline)
            if (cuts.violation(point) > MIN_VIOLATION).any():
                return cuts
        elif self._step.smoothed:
            self._average = point.copy()
        return self._search(point, deadline)

    def _search(self, point: FloatArray, deadline: Deadline) -> Rows:
        lifted, found = self._lifted, []
        for simplex in self._simplices:
            if deadline.expired:
                break
            if len(simplex) > MAX_NODES:
                heaviest = np.argsort(-simplex.weights(point), kind="stable")[:MAX_NODES]
                simplex = simplex[np.sort(heaviest)]
            weights, pairs = simplex.weights(point), simplex.pair_weights(lifted, point)
            spend(deadline, 2e-4 + 1e-7 * pairs.size)
            # Only products above their true values can violate a cut (Proposition 13).
            if np.maximum(pairs - np.outer(weights, weights), 0.0).sum() / 2 > MIN_VIOLATION:
                sample = Sample(lifted, point, simplex, weights, pairs)
                found.append(self._step.search(sample, deadline))
        return Rows.stack(found, lifted.width)
