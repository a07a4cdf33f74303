"""The method that hands a problem to a host."""

import importlib
from collections.abc import Callable, Sequence

from pyomo_qpcuts.methods.hosts.formulation import Formulation, lifted_formulation
from pyomo_qpcuts.methods.hosts.interface import Host
from pyomo_qpcuts.methods.hosts.rays import open_factors
from pyomo_qpcuts.methods.hosts.search import HostSearch
from pyomo_qpcuts.methods.hosts.separation import TreeSeparation
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import Round
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import CutFamily, lift_for
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

HOSTS = ("scip", "gurobi")


def load_host(name: str) -> Host:
    """Import a host, or say how to install it."""
    if name not in HOSTS:
        raise ValueError(f"Unknown host {name!r}; choose from {', '.join(HOSTS)}.")
    try:
        return importlib.import_module(f"{__package__}.{name}").solve
    except ModuleNotFoundError as error:
        if error.name != "gurobipy":
            raise
        raise ModuleNotFoundError(
            "host='gurobi' needs gurobipy. From a clone of pyomo-qpcuts run: "
            'pip install ".[gurobi]"',
            name=error.name,
        ) from error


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
        return run.outcome(float("inf"), 0)
    problem = problem.with_bounds(*box)
    if open_factors(problem).any():
        # Should this find no feasible point, the host is left to confirm it.
        problem = derive_missing_bounds(problem, deadline=run.deadline) or problem
    if host == "scip" and run.limits.threads > 1:
        run.log.note("SCIP searches with one thread.")

    families = cuts or ()
    lifted = lift_for(LiftedProblem(problem), families)
    separators, initial = [], []
    for family in families:
        own, rows = family.separators(lifted), family.initial_rows(lifted)
        if not own and len(rows) == 0:
            run.log.note(f"No '{family.name}' cuts: the model lacks {family.needs}.")
        separators += own
        initial.append(rows)
    extra = conditioned(Rows.stack(initial, lifted.width), lifted.lower, lifted.upper)
    if separators or len(extra):
        formulation = lifted_formulation(lifted, extra)
    else:
        formulation = Formulation(problem)
    separation = TreeSeparation(lifted, separators, run, on_round)
    wanted = separators or on_round is not None
    outcome = HostSearch(problem, formulation, run, solve, separation if wanted else None).solve()
    if separation.totals:
        counts = ", ".join(f"{name} {count}" for name, count in separation.totals.items())
        run.log.note(f"Cuts given to {host}: {counts}.")
    return outcome
