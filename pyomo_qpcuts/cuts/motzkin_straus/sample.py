"""What a search for Motzkin-Straus cuts is given, and the separator that runs it on each row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

import numpy as np

from pyomo_qpcuts.cuts.motzkin_straus.simplex import Simplex
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

MAX_NODES = 300
"""Of a longer row, a separator sees only this many variables: those of the greatest weight."""

MIN_VIOLATION = 1e-6
"""A cut is sought only if it is violated by more than this, on the unit simplex."""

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
class SimplexSeparator:
    """Puts each simplex in turn to one search for cuts."""

    name: str
    cost: int
    lifted: LiftedProblem
    simplices: list[Simplex]
    search: Search
    turns: Iterator[int] = field(default_factory=count)
    """Each call takes a turn, and finds nothing once they are used up. They may be shared."""

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return the cuts of all simplices."""
        found = []
        has_turn = next(self.turns, None) is not None
        for simplex in self.simplices:
            if deadline.expired or not has_turn:
                break
            if len(simplex) > MAX_NODES:
                heaviest = np.argsort(-simplex.weights(point), kind="stable")[:MAX_NODES]
                simplex = simplex[np.sort(heaviest)]
            weights, pairs = simplex.weights(point), simplex.pair_weights(self.lifted, point)
            # Only products above their true values can violate a cut (Proposition 13).
            if np.maximum(pairs - np.outer(weights, weights), 0.0).sum() / 2 > MIN_VIOLATION:
                found.append(
                    self.search(Sample(self.lifted, point, simplex, weights, pairs), deadline)
                )
        return Rows.stack(found, self.lifted.width)
