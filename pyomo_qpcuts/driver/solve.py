"""The path of one solve: presolve, split, plan, run the engines, and bring the point back."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pyomo_qpcuts.driver.cutoff import bounded_after_trouble, bounded_by_point
from pyomo_qpcuts.driver.default_gap import with_gap_scaled
from pyomo_qpcuts.driver.engines import Job
from pyomo_qpcuts.driver.parts import solve_parts
from pyomo_qpcuts.driver.plan import parts_of, plan, reductions_for
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.driver.start import give_heuristics, use_warm_start
from pyomo_qpcuts.driver.switches import branch_on_switch
from pyomo_qpcuts.engines.branch_and_cut import search as branch_and_cut
from pyomo_qpcuts.engines.hosts import links as link_engine
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.presolve.near_contradictions import with_consistent_sides
from pyomo_qpcuts.presolve.presolver import presolve
from pyomo_qpcuts.presolve.reduction import InfeasibleError, RayError
from pyomo_qpcuts.presolve.rounded_fractions import with_whole_rows
from pyomo_qpcuts.presolve.rounded_sides import with_rounded_sides_widened
from pyomo_qpcuts.presolve.stray_terms import without_stray_terms
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

_FAR = 1e9
"""An unbounded model's point is given up from this size on: a host ran it out along the ray."""


def solve(
    problem: Problem, run: Run, settings: Settings | None = None, start: FloatArray | None = None
) -> Outcome:
    """Return the outcome for `problem`. `start` is a warm start, with NaN for what is unknown."""
    if start is not None and not run.incumbent.offer(start):
        use_warm_start(problem, run, start)
    tolerance = run.limits.feasibility_tol
    meant = with_whole_rows(without_stray_terms(problem, tolerance, run.deadline), tolerance)
    meant = with_consistent_sides(with_rounded_sides_widened(meant), tolerance, run.deadline)
    if meant is not problem:
        run.log.note("Presolve: rounded numbers in constraints are corrected, within the tolerance")
    outcome = _solve(meant, run, settings or Settings())
    point = outcome.point
    if outcome.status is Status.UNBOUNDED and point is not None and np.abs(point).max() >= _FAR:
        return dataclasses.replace(outcome, point=None, objective=math.inf)
    return outcome


def solve_with_links(
    problem: Problem, run: Run, settings: Settings, start: FloatArray | None, links: Sequence[Link]
) -> Outcome:
    """Return the outcome for a problem with links, which only two engines know of."""
    if start is not None:
        run.incumbent.offer(start)
    own = run.nested(problem, np.asarray, np.asarray, with_gap_scaled(run.limits, problem))
    if settings.method == branch_and_cut.NAME:
        run.log.note(f"Method: {branch_and_cut.NAME} (as asked)")
        ending = branch_and_cut.BranchAndCut(problem, own, settings.tree, links).advance(math.inf)
        if isinstance(ending, Outcome):
            return run.ending_with(dataclasses.replace(ending, method=branch_and_cut.NAME))
    return run.ending_with(link_engine.solve(problem, links, own, settings.host.options))


def _solve(problem: Problem, run: Run, settings: Settings, is_fresh: bool = True) -> Outcome:
    """Presolve and search. A problem that is not fresh already has its bounds from a point."""
    try:
        presolved = presolve(
            problem, reductions_for(problem, settings, run.deadline), run.statistics, run.deadline
        )
        if presolved.applied:
            run.log.note(f"Presolve: {presolved.describe(problem)}")
        limits = with_gap_scaled(with_gap_scaled(run.limits, problem), presolved.problem)
        inner = run.nested(presolved.problem, presolved.postsolve, presolved.counterpart, limits)
        if presolved.substitutions and settings.host.has_own_separators:
            # With these every variable stays, so the only substitution is the scaling.
            settings = dataclasses.replace(
                settings, host=settings.host.in_units(presolved.substitutions[-1].matrix.data)
            )
        outcome = _search(presolved.problem, inner, settings, is_fresh)
    except InfeasibleError:
        run.log.note("Method: presolve (the rows and bounds contradict each other)")
        return dataclasses.replace(run.outcome(math.inf, 0), method="presolve")
    except RayError:
        return _unbounded_if_feasible(problem, run, settings)
    outcome = run.ending_with(outcome)
    bound = min(outcome.bound, outcome.objective - presolved.objective_error)
    return dataclasses.replace(outcome, bound=bound)


def _search(problem: Problem, run: Run, settings: Settings, is_fresh: bool) -> Outcome:
    if problem.size == 0:
        run.log.note("Method: presolve (no variable is left)")
        run.incumbent.offer(np.empty(0), repair=True)
        holds = problem.is_feasible(np.empty(0), max(run.limits.feasibility_tol, FEASIBILITY))
        bound = problem.constant if holds else math.inf
        return dataclasses.replace(run.outcome(bound, 0), method="presolve")
    if parts := parts_of(problem, settings, run.deadline):
        return solve_parts(problem, parts, run, settings, _solve)
    give_heuristics(problem, run)
    job, started = Job(problem, settings, run.deadline, is_fresh), False
    for engine, reason in plan(job):
        if engine.needs_start and not started:
            started = True
            if is_fresh:
                run.heuristics.start(run.deadline)
            if is_fresh and (tighter := bounded_by_point(job, run)):
                return _solve(tighter, run, settings, is_fresh=False)
        run.log.note(f"Method: {engine.name} ({reason})")
        run.tell("method", engine.name)
        with run.statistics.timed("engine", engine.name) as tally:
            outcome = engine.solve(job, run)
        if outcome is not None:
            tally.successes += outcome.status is Status.OPTIMAL
            outcome = branch_on_switch(
                problem, run, outcome, lambda part, own: _solve(part, own, settings)
            )
            if is_fresh and (tighter := bounded_after_trouble(problem, run, outcome)):
                run.log.note("Solving again, on the bounds that the best point implies.")
                run.prove(outcome.bound)
                return _solve(tighter, run, settings, is_fresh=False)
            return dataclasses.replace(outcome, method=outcome.method or engine.name)
    raise AssertionError("the last engine of a plan never hands over")


def _unbounded_if_feasible(problem: Problem, run: Run, settings: Settings) -> Outcome:
    run.log.note("Presolve: the model is unbounded if it has a feasible point")
    aimless = problem.without_objective()
    host = dataclasses.replace(settings.host, on_round=None)  # Its bounds are not the user's.
    found = _solve(aimless, run.apart(aimless), Settings(host=host))
    if found.point is not None:
        run.incumbent.offer(found.point, repair=True)
    incumbent = run.incumbent
    if found.status is Status.INFEASIBLE:
        return dataclasses.replace(run.outcome(math.inf, found.nodes), method=found.method)
    has_point = found.point is not None or incumbent.point is not None
    status = Status.UNBOUNDED if has_point else Status.INFEASIBLE_OR_UNBOUNDED
    return Outcome(status, incumbent.point, incumbent.value, -math.inf, found.nodes, "presolve")
