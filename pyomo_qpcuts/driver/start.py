"""A warm start, and the heuristics of a run."""

import math

import numpy as np

from pyomo_qpcuts.engines.hosts.sub_solve import sub_solve
from pyomo_qpcuts.heuristics.mixed.conic_rounding import prove_and_round_form
from pyomo_qpcuts.heuristics.scheduler import Scheduler
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.stoppable import QUICK_ORDER, stoppable
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.extended import cone_form_of, may_have_cones
from pyomo_qpcuts.search.run import Run

COMPLETION_SHARE = 0.5
"""The most of the time limit that goes into completing a warm start."""


def use_warm_start(problem: Problem, run: Run, start: FloatArray) -> None:
    """Complete a warm start that is partial or infeasible."""
    if np.isnan(start).all():
        return
    deadline = run.deadline.within(COMPLETION_SHARE * run.deadline.remaining)
    if Scheduler(problem, run, sub_solve).complete(start, deadline):
        run.log.note("The starting point is incomplete or infeasible, and has been completed.")
    else:
        run.log.note("The starting point is incomplete or infeasible, and is not used.")


def heuristic_value(problem: Problem, deadline: Deadline) -> float:
    """Return the minimised objective of the best point that the first heuristics find, or inf."""

    def search() -> float:
        run = Run(problem, deadline=deadline)
        give_heuristics(problem, run)
        _round_cones(problem, run)
        run.heuristics.start(deadline)
        run.heuristics.seek(deadline)
        return run.incumbent.value

    is_quick = problem.size + problem.row_count <= QUICK_ORDER
    value = search() if is_quick else stoppable(search, deadline)
    return math.inf if value is None else value


def _round_cones(problem: Problem, run: Run) -> None:
    """Round the relaxation of a model that is convex but for its integers."""
    is_mixed = problem.integer.any() and not problem.integer[problem.is_factor].all()
    form = cone_form_of(problem, run.deadline) if is_mixed and may_have_cones(problem) else None
    if form and form.is_convex:
        prove_and_round_form(problem, form, run)


def give_heuristics(problem: Problem, run: Run) -> None:
    """Give the run a scheduler, which costs nothing until it gets a turn."""
    run.heuristics = Scheduler(problem, run, sub_solve)
