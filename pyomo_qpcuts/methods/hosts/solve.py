"""The method that hands a problem to a host."""

import importlib
import math
from collections.abc import Callable, Sequence

from pyomo_qpcuts.errors import needing_extra
from pyomo_qpcuts.methods.hosts.cut_choice import paying_families
from pyomo_qpcuts.methods.hosts.interface import Host
from pyomo_qpcuts.methods.hosts.rays import open_factors
from pyomo_qpcuts.methods.hosts.search import HostSearch
from pyomo_qpcuts.methods.hosts.separation import BRIEF_ROOT_LOOP, HostSeparation
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.loop import Round
from pyomo_qpcuts.relaxation.separator import CutFamily
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

HOSTS = ("scip", "gurobi")


def load_host(name: str) -> Host:
    """Import a host, or say how to install it."""
    if name not in HOSTS:
        raise ValueError(f"Unknown host {name!r}; choose from {', '.join(HOSTS)}.")
    with needing_extra("gurobi", "gurobipy", "host='gurobi'"):
        return importlib.import_module(f"{__package__}.{name}").solve


def solve_on_host(
    problem: Problem,
    run: Run,
    host: str = "scip",
    cuts: Sequence[CutFamily] | None = None,
    on_round: Callable[[Round], object] | None = None,
) -> Outcome:
    """Solve any problem on a host's branch-and-cut, from `run.incumbent` if it has a point.

    `cuts` are the families to separate in the host's tree; None takes those that pay.
    """
    solve = load_host(host)
    box = settle(problem.lower, problem.upper, problem.integer)
    if box is None:
        return run.outcome(math.inf, 0)
    problem = problem.with_bounds(*box)
    if open_factors(problem).any():
        # Should this find no feasible point, the host is left to confirm it.
        problem = derive_missing_bounds(problem, deadline=run.deadline) or problem
    if host == "scip" and run.limits.threads > 1:
        run.log.note("SCIP searches with one thread.")

    families = paying_families(problem, host) if cuts is None else cuts
    separation = HostSeparation(problem, families, run, on_round)
    if cuts is None and families:
        separation.cut_root()
    outcome = HostSearch(problem, separation, run, solve).solve()
    separation.log_totals()
    return outcome


def bound_at_root(problem: Problem, run: Run) -> Outcome:
    """Run a short cut loop with the families that pay, and no host. An open gap is a node limit."""
    separation = HostSeparation(problem, paying_families(problem, HOSTS[0]), run, None)
    separation.cut_root(BRIEF_ROOT_LOOP)
    separation.log_totals()
    return run.outcome(
        separation.root_bound, 0, None if run.deadline.expired else Status.NODE_LIMIT
    )
