"""One solve of `qpcuts`: prepare the problem, choose a method and run it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.methods.branch_and_price import branch_and_price
from pyomo_qpcuts.methods.choice import (
    Choice,
    choose_by_structure,
    choose_general,
    conic_obstacle,
)
from pyomo_qpcuts.methods.conic.search import MAX_VARIABLES, solve_conic
from pyomo_qpcuts.methods.hosts.cut_choice import MIN_FACTORS, MIN_PAIRS_PER_FACTOR
from pyomo_qpcuts.methods.hosts.solve import bound_at_root, solve_on_host
from pyomo_qpcuts.methods.knapsack.solve import solve_knapsack
from pyomo_qpcuts.methods.standard_qp.conic import solve_standard_qp, solve_standard_qp_conic
from pyomo_qpcuts.methods.standard_qp.kkt import solve_kkt
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

Method = Callable[[Problem, Run], Outcome]

HOST_START_SECONDS = 0.25
"""The most time that our heuristics spend on a starting point for a host."""
_HOST_STARTS = 5

_SPECIAL: dict[str, Method] = {
    "standard_qp": solve_standard_qp,
    "knapsack": solve_knapsack,
    "branch_and_price": branch_and_price,
}


def solve(
    problem: Problem,
    run: Run,
    method: str = "auto",
    on_host: Method = solve_on_host,
    by_kkt: Method = solve_kkt,
) -> tuple[Outcome, str]:
    """Solve by "auto", "conic", "kkt" or "cuts"; return the outcome and the method that ran."""
    asked = Choice(method, "as asked")
    if method == "kkt":
        return _announced(asked, by_kkt, problem, run)
    if method == "auto" and (special := choose_by_structure(problem)):
        return _announced(special, _SPECIAL[special.method], problem, run)
    if method == "conic" and problem.size > MAX_VARIABLES:
        raise ModelError(
            f"method='conic' takes at most {MAX_VARIABLES} variables, and the model has "
            f"{problem.size}: use method='cuts'."
        )
    if method == "conic" and is_standard_qp(problem):
        return _announced(asked, solve_standard_qp_conic, problem, run)

    choice = asked
    if method != "cuts":
        wanted = np.full(problem.size, True) if problem.size <= MAX_VARIABLES else None
        bounded = derive_missing_bounds(problem, wanted, run.deadline)
        if bounded is None:
            run.log.note("Method: presolve (the rows and bounds contradict each other)")
            return run.outcome(math.inf, 0), "presolve"
        if method == "auto":
            choice = choose_general(bounded)
        elif obstacle := conic_obstacle(bounded):
            choice = Choice("cuts", obstacle)
        if choice.root_only:
            _find_start(problem, run)
            outcome, _ = _announced(choice, bound_at_root, bounded, run)
            if outcome.status is not Status.NODE_LIMIT:
                return outcome, choice.method
            choice = Choice("conic", "the cuts leave a gap")
            return _announced(choice, partial(solve_conic, bound=outcome.bound), bounded, run)
        if choice.method == "conic":
            return _announced(choice, solve_conic, bounded, run)
    _find_start(problem, run)
    return _announced(choice, on_host, problem, run)


def _announced(choice: Choice, method: Method, problem: Problem, run: Run) -> tuple[Outcome, str]:
    run.log.note(f"Method: {choice.method} ({choice.reason})")
    return method(problem, run), choice.method


def _find_start(problem: Problem, run: Run) -> None:
    """Hosts find poor points on models with many products; on others they need no help."""
    factors = problem.is_factor.sum()
    if factors < MIN_FACTORS or len(problem.products[0]) < MIN_PAIRS_PER_FACTOR * factors:
        return
    random = np.random.default_rng(run.limits.seed)
    deadline = run.deadline.within(HOST_START_SECONDS)
    LocalSearch(problem).multistart(_HOST_STARTS, run.incumbent, random, deadline)
