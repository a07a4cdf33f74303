"""When a search may stop, and what it may use."""

from concurrent.futures import Executor
from dataclasses import dataclass

from pyomo_qpcuts.numerics.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Limits:
    """The settings that every method obeys; the solver plugins check and document them."""

    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    feasibility_tol: float = FEASIBILITY
    time_limit: float | None = None
    node_limit: int | None = None
    memory_limit: float = 4096.0
    """Megabytes that the open nodes may hold."""
    threads: int = 1
    seed: int = 0
    pool_size: int = 1
    executor: Executor | None = None
