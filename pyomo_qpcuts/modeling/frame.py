"""From where, and how far, a model's expressions are multiplied out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND, ROUNDING


@dataclass(frozen=True)
class Frame:
    """How to read a model. The default takes the variables as they are. Keys are `id`s."""

    centres: Mapping[int, float] = field(default_factory=dict)
    """A variable with a centre is read as its distance from there."""
    unexpanded: frozenset[int] = frozenset()
    """The constraints and objectives in which a sum that is a factor gets a variable of its own."""
    most_products: int = 20_000_000
    """The most terms that multiplying out the sums of one expression may make."""
    largest: float = INFINITE_BOUND
    """A coefficient or a constant must be smaller than this."""

    def centres_of(self, variables: Sequence[Any]) -> FloatArray:
        """Return the centre of each variable."""
        if not self.centres:
            return np.zeros(len(variables))
        return np.array([self.centres.get(id(variable), 0.0) for variable in variables])


def sides_less(lower: float, upper: float, constant: float) -> tuple[float, float]:
    """Move a row's constant to its sides. A side that only rounding keeps from 0 opens up to it.

    Beside an offset, that remainder would make a sliver of a range, which is then scaled up.
    """
    noise, lower, upper = ROUNDING * abs(constant), lower - constant, upper - constant
    if lower == upper:
        return (0.0, 0.0) if abs(lower) <= noise else (lower, upper)
    return 0.0 if 0 < lower <= noise else lower, 0.0 if -noise <= upper < 0 else upper
