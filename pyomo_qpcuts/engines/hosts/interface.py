"""What a host is asked, what it reports while it runs, and what it answers."""

import contextlib
import enum
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from pyomo_qpcuts.engines.hosts.error_stream import error_stream
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.signals import diverting_signal_errors
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status

SEED_RANGE = 2_000_000_000
"""Both hosts take seeds below this."""

KEPT_POINTS = 10
"""How many of a host's best points are tried, in case we reject the first."""


class Care(enum.Enum):
    """How tightly a host works; the value is its feasibility and integrality tolerance."""

    USUAL = FEASIBILITY
    AFTER_STALL = 1e-7
    """The tightest at which a long search stays within the tolerances that SoPlex can keep."""
    TIGHT = 1e-8
    UTMOST = 1e-9
    """Also with next to no presolve, and with the host's own precautions against bad numerics."""


@dataclass(frozen=True)
class TreeState:
    """Where a host's search stands."""

    nodes: int
    """The nodes that are finished: 0 at the root."""
    open_nodes: int
    bound: float
    work: float = 0.0
    """The effort so far, in rough seconds that are worked out from counts and not from a clock."""


@dataclass(eq=False)
class Task:
    """One run of a host. Points and bounds are those of `problem`."""

    problem: Problem
    limits: Limits
    deadline: Deadline
    care: Care = Care.USUAL
    start: FloatArray | None = None
    on_point: Callable[[FloatArray], object] = lambda point: None
    on_progress: Callable[[TreeState], object] = lambda state: None
    separate: Callable[[TreeState, Callable[[], FloatArray]], Rows] | None = None
    """Gets the state and a way to read the LP's point; returns globally valid rows a·z ≤ b."""
    improve: Callable[[TreeState, Callable[[], FloatArray | None]], FloatArray | None] | None = None
    """Gives our heuristics a turn, as `separate` does; returns our best point if it is new."""
    options: Mapping[str, object] = field(default_factory=dict)
    """The user's parameters for the host, which win over ours."""
    work_limit: float = math.inf
    """If finite, SCIP looks for points more than for a proof, and stops after this much work."""
    has_root_bound: bool = False
    """Whether our own cuts or semidefinite bound have worked on the root already."""
    is_given_up: Callable[[], bool] = lambda: False
    """Says that the run is to end early, as at a time limit."""
    cutoff: float = math.inf
    """SCIP may leave out the points that are no better than this."""
    links: Sequence[Link] = ()
    """Further constraints, which only SCIP takes."""
    error: BaseException | None = field(default=None, init=False)

    @property
    def should_stop(self) -> bool:
        """Whether the host must be told to stop."""
        return self.error is not None or self.deadline.expired or self.is_given_up()

    @contextlib.contextmanager
    def keeping_errors(self) -> Iterator[None]:
        """Guard a callback: both hosts would swallow its exception, so it waits in `error`."""
        try:
            yield
        except BaseException as error:
            self._keep(error)
        error_stream.pass_on()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Guard the host's whole run, and then raise what a callback or a signal handler raised."""
        try:
            with error_stream.filtered(), diverting_signal_errors(self._keep):
                yield
        finally:
            if self.error is not None:
                raise self.error

    def _keep(self, error: BaseException) -> None:
        self.error = self.error or error


@dataclass(frozen=True)
class Answer:
    """What a host claims, before any check of ours."""

    status: Status
    points: Sequence[FloatArray]
    """The best first."""
    bound: float
    nodes: int
    work: float = 0.0


Host: TypeAlias = Callable[[Task], Answer]
