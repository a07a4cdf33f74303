"""The method that hands a problem to a host."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyomo_qpcuts.engines.hosts.cut_choice import paying_families
from pyomo_qpcuts.engines.hosts.huge_terms import search_in_reach
from pyomo_qpcuts.engines.hosts.interface import Host, TreeState
from pyomo_qpcuts.engines.hosts.rays import open_factors
from pyomo_qpcuts.engines.hosts.search import HostSearch
from pyomo_qpcuts.engines.hosts.separation import BRIEF_ROOT_LOOP, HostSeparation
from pyomo_qpcuts.errors import needing_extra
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.loop import Round
from pyomo_qpcuts.relaxation.separator import CutFamily
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

HOSTS = ("scip", "gurobi")


def load_host(name: str) -> Host:
    """Import a host, or say how to install it."""
    if name not in HOSTS:
        raise ValueError(f"Unknown host {name!r}; choose from {', '.join(HOSTS)}.")
    with needing_extra("gurobi", "gurobipy", "host='gurobi'"):
        return importlib.import_module(f"{__package__}.{name}").solve


@dataclass(frozen=True, eq=False)
class HostSettings:
    """Which host runs, and with what."""

    name: str = HOSTS[0]
    cuts: Sequence[CutFamily] | None = None
    """The families to separate in the host's tree; None takes those that pay."""
    on_round: Callable[[Round], object] | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    """The host's own parameters."""
    has_own_separators: bool = False
    """Whether a family is the user's, and so works in the user's variables."""

    gives_up: Callable[[TreeState], bool] | None = None
    """Is asked from time to time whether SCIP is to stop, with the bound that is its own."""

    @property
    def is_plain(self) -> bool:
        """Whether the user has asked nothing of the host, so that another engine may stand in."""
        return self.name == HOSTS[0] and not (
            self.options or self.on_round or self.cuts is not None
        )

    def in_units(self, units: FloatArray) -> "HostSettings":
        """Return the settings for scaled variables, of which a user's separator must not know."""
        cuts = self.cuts and [
            family.in_units(units) if hasattr(family, "in_units") else family
            for family in self.cuts
        ]
        return replace(self, cuts=cuts)


def solve_on_host(problem: Problem, run: Run, host: str | HostSettings = HOSTS[0]) -> Outcome:
    """Solve any problem on a host's branch-and-cut, from `run.incumbent` if it has a point."""
    settings = HostSettings(host) if isinstance(host, str) else host
    solve = load_host(settings.name)
    box = settle(problem.lower, problem.upper, problem.integer)
    if box is None:
        return run.outcome(math.inf, 0)
    problem = problem.with_bounds(*box)
    if open_factors(problem).any():
        # Should this find no feasible point, the host is left to confirm it.
        problem = derive_missing_bounds(problem, deadline=run.deadline) or problem
    if settings.name == "scip" and run.limits.threads > 1 and not settings.is_plain:
        run.log.note("SCIP searches with one thread.")

    families = paying_families(problem, settings.name) if settings.cuts is None else settings.cuts
    separation = HostSeparation(problem, families, run, settings.on_round)
    if settings.cuts is None and settings.name == "scip":
        separation.cut_root()
    elif families:
        separation.cut_root(on_trial=False)

    def search(problem: Problem, run: Run, cuts: HostSeparation | None = None) -> Outcome:
        cuts = cuts or HostSeparation(problem, [], run, None)
        return HostSearch(problem, cuts, run, solve, settings.options, settings.gives_up).solve()

    outcome = search_in_reach(problem, run, lambda: search(problem, run, separation), search)
    separation.log_totals()
    return outcome


def bound_at_root(problem: Problem, run: Run) -> Outcome | None:
    """Run a short cut loop with the families that pay, and no host. None if a gap is left."""
    separation = HostSeparation(problem, paying_families(problem, HOSTS[0]), run, None)
    separation.cut_root(BRIEF_ROOT_LOOP, on_trial=False)
    separation.log_totals()
    run.prove(separation.root_bound)
    run.cuts = separation.kept_cuts()
    ends = run.incumbent.closes_gap(run.bound) or run.deadline.expired
    return run.outcome(run.bound, 0) if ends else None
