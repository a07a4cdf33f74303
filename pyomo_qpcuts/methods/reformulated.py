"""A problem rewritten for a host."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem


@dataclass(frozen=True)
class Reformulated:
    """An equivalent problem with the same objective value. The given variables come first."""

    problem: Problem
    extend: Callable[[FloatArray], FloatArray]
    """Returns a point of the given problem with values for the new variables."""
    scip_options: Mapping[str, object] = field(default_factory=dict)
    """Parameters that suit the new form. The user's own win."""
