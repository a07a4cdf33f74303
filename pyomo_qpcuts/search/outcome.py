"""What a solve found and how it ended."""

import enum
from dataclasses import dataclass

from pyomo_qpcuts.numerics.arrays import FloatArray


class Status(enum.Enum):
    """Each way that a solve can end."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    CUTOFF = "cutoff"
    """No point is as good as the user's cutoff."""
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    MEMORY_LIMIT = "memory_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_TROUBLE = "numerical_trouble"
    """The search has ended by itself, but rounding or tolerances keep the gap open."""


MAYBE_UNBOUNDED = (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED)


@dataclass(frozen=True)
class Outcome:
    """The result of a solve, for the minimised objective."""

    status: Status
    point: FloatArray | None
    objective: float
    """The value of `point`; infinite without one."""
    bound: float
    nodes: int
    method: str = ""
    """The engine that ended the solve; the driver fills it in."""
    refused: FloatArray | None = None
    """A point that a host calls best, and that does not hold."""
