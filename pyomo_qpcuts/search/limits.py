"""When a search may stop, and what it may use."""

import dataclasses
from concurrent.futures import Executor
from dataclasses import dataclass

from pyomo_qpcuts.numerics.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Limits:
    """The settings that every method obeys; the solver plugins check and document them."""

    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    abs_gap_is_default: bool = False
    """Whether `abs_gap` may follow the size of the objective, as the user did not give it."""
    feasibility_tol: float = FEASIBILITY
    time_limit: float | None = None
    node_limit: int | None = None
    memory_limit: float = 4096.0
    """Megabytes that the open nodes may hold."""
    threads: int = 1
    seed: int = 0
    pool_size: int = 1
    executor: Executor | None = None

    def gap_at(self, value: float) -> float:
        """Return how far a bound may lie under an objective value that counts as optimal."""
        return max(self.abs_gap, self.rel_gap * abs(value))

    def after(self, nodes: int) -> "Limits":
        """Return the limits that are left after some nodes."""
        return dataclasses.replace(
            self, node_limit=self.node_limit and max(self.node_limit - nodes, 0)
        )
