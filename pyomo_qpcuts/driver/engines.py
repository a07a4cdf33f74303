"""Every engine, in the order in which `method="auto"` asks them, with the rules of that choice.

The rules read structure alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE, are_binary
from pyomo_qpcuts.driver import rivalry
from pyomo_qpcuts.driver.decomposed import solve_decomposed
from pyomo_qpcuts.driver.hosted import solve_hosted
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.engines import enumeration
from pyomo_qpcuts.engines.assignment import solve as assignment
from pyomo_qpcuts.engines.branch_and_price.search import branch_and_price, has_useful_blocks
from pyomo_qpcuts.engines.conic.search import MAX_VARIABLES, solve_conic
from pyomo_qpcuts.engines.convex import solve as convex
from pyomo_qpcuts.engines.hosts.cut_choice import has_many_cycles, paying_families
from pyomo_qpcuts.engines.hosts.solve import bound_at_root
from pyomo_qpcuts.engines.knapsack.solve import solve_knapsack, suits_knapsack
from pyomo_qpcuts.engines.max_cut import solve as max_cut
from pyomo_qpcuts.engines.sparse_sdp import solve as sparse_sdp
from pyomo_qpcuts.engines.stable_set import solve as stable_set
from pyomo_qpcuts.engines.standard_qp.conic import solve_standard_qp, solve_standard_qp_conic
from pyomo_qpcuts.engines.standard_qp.kkt import solve_kkt
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.reduction import InfeasibleError
from pyomo_qpcuts.problem.big_m import has_big_m
from pyomo_qpcuts.problem.convexity import is_semidefinite
from pyomo_qpcuts.problem.density import MIN_FACTORS
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import MAX_TERMS, cone_form_of, may_have_cones
from pyomo_qpcuts.relaxation.lifted import box_bound
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

MAX_CONIC_VARIABLES = 400
"""Beyond this a dense eigendecomposition at every step costs more than its bound gains."""
LARGE_CONIC_PRODUCTS = 8
"""With so many products a variable, a model of binaries or without rows is the exception."""
MIN_PRODUCTS_PER_VARIABLE = 2.5
"""Sparser models gain too little from a dense eigendecomposition."""
MIN_SIMPLEX_VARIABLES = 6
"""A host is done with fewer long before our kernels have compiled."""
MIN_WIDE_INTEGERS, WIDE_RANGE = 7, 10
"""Dense products of integers with wide ranges are hard for a host, however few they are."""
SHORT_ROW = 15
"""With so few products a row, as in a packing, the conic bound must first beat a host's."""
MAX_PLAIN_BLOCK = 30
"""Under linear rows alone, larger blocks take longer to price than the conic bound takes."""


class Job:
    """A presolved problem with the user's settings, and what several engines need to know of it."""

    def __init__(
        self, problem: Problem, settings: Settings, deadline: Deadline, is_fresh: bool = True
    ) -> None:
        self.problem, self.settings, self.deadline = problem, settings, deadline
        self.is_fresh = is_fresh
        """Whether the solve can still start again, on the bounds that a point implies."""

    @cached_property
    def bounded(self) -> Problem:
        """The problem with all the missing bounds that its rows imply."""
        problem = self.problem
        if np.isfinite(problem.reach).all():
            return problem
        bounded = derive_missing_bounds(problem, np.full(problem.size, True), self.deadline)
        if bounded is None:
            raise InfeasibleError
        return bounded


@dataclass(frozen=True)
class Engine:
    """A whole method."""

    name: str
    suits: Callable[[Job], str | None]
    """Returns why it is likely the fastest on a job, or None."""
    solve: Callable[[Job, Run], Outcome | None]
    """Returns None to hand over to the next engine. Its points and its bound stay in the run."""
    may_hand_over: bool = False
    needs_start: bool = False
    """Whether the heuristics run first. The others find good points at once."""


def _because(reason: str, test: Callable[[Problem], bool]) -> Callable[[Job], str | None]:
    return lambda job: reason if test(job.problem) else None


def _plain(solve: Callable[[Problem, Run], Outcome | None]) -> Callable[[Job, Run], Outcome | None]:
    return lambda job, run: solve(job.problem, run)


def _is_large_standard_qp(problem: Problem) -> bool:
    return problem.size >= MIN_SIMPLEX_VARIABLES and is_standard_qp(problem)


def _why_blocks(job: Job) -> str | None:
    problem = job.problem
    conic_is_strong = problem.size <= MAX_CONIC_VARIABLES and problem.is_linear_row.all()
    largest = MAX_PLAIN_BLOCK if conic_is_strong else SEARCHABLE_SIZE
    is_useful = has_useful_blocks(problem, largest, job.deadline)
    return "binary products in small dense blocks" if is_useful else None


def _has_sparse_cycles(job: Job) -> bool:
    """Return whether odd cycles may close the gap, with the conic search to follow if not."""
    problem = job.problem
    return bool(
        problem.size <= MAX_CONIC_VARIABLES
        and problem.pair_count < MIN_PRODUCTS_PER_VARIABLE * problem.size
        and problem.is_linear_row.all()
        and (problem.row_count == 0 or problem.binary[problem.is_factor].all())
        and has_many_cycles(problem)
        and conic_obstacle(job) is None
    )


def conic_obstacle(job: Job) -> str | None:
    """Return why the conic search cannot take a job, if it cannot."""
    if job.problem.size > MAX_VARIABLES:
        return f"the conic bound takes at most {MAX_VARIABLES} variables"
    if (is_open := np.isinf(job.bounded.reach)).any():
        return (
            f"variable '{job.problem.variable_names[int(is_open.argmax())]}' lacks a finite bound"
        )
    return None


def conic_drawback(problem: Problem) -> str | None:
    """Return why the conic bound would not pay on a problem, even with all its bounds."""
    is_wide = problem.integer & (problem.upper - problem.lower > WIDE_RANGE)
    if problem.is_factor.sum() < (MIN_WIDE_INTEGERS if is_wide.all() else MIN_FACTORS):
        return "a small model" if problem.is_factor.all() else "few variables occur in products"
    is_exception = problem.pair_count >= LARGE_CONIC_PRODUCTS * problem.size and (
        not problem.row_count or problem.binary.all()
    )
    if problem.size > (MAX_VARIABLES if is_exception else MAX_CONIC_VARIABLES):
        return "a large model with general structure"
    if problem.pair_count < MIN_PRODUCTS_PER_VARIABLE * problem.size:
        return "the products are sparse"
    rows = np.count_nonzero(~problem.is_linear_row)
    is_doubtful = problem.quadratic.nnz < len(problem.row_products) <= SHORT_ROW * rows
    if is_doubtful and problem.size <= rivalry.MAX_CONIC_VARIABLES and not problem.integer.all():
        return "the products are in short constraints"
    return None


def _why_conic(job: Job) -> str | None:
    if conic_drawback(job.problem) is None and conic_obstacle(job) is None:
        return "dense products over bounded variables"
    return "the cuts leave a gap" if _has_sparse_cycles(job) else None


def _branch_and_price(job: Job, run: Run) -> Outcome | None:
    """Hand over if the master's numbers defeat it, as a big-M in an equation can."""
    blocks, keeps_rows = job.settings.blocks, job.settings.local_constraints
    if blocks is not None and not are_binary(job.problem, blocks):
        return solve_decomposed(job.problem, run, blocks, keeps_rows) if len(blocks) > 1 else None
    outcome = branch_and_price(job.problem, run, blocks, keeps_rows)
    if outcome.status is not Status.NUMERICAL_TROUBLE:
        return outcome
    run.prove(outcome.bound)
    return None


def _solve_conic(job: Job, run: Run) -> Outcome:
    if is_standard_qp(job.problem):
        return solve_standard_qp_conic(job.problem, run)
    run.prove(box_bound(job.bounded))
    return solve_conic(job.bounded, run, run.bound)


def _why_tree(job: Job) -> str | None:
    problem = job.problem
    terms = len(problem.row_products) + problem.quadratic.nnz // 2
    if not (job.settings.host.is_plain and 0 < terms <= MAX_TERMS):
        return None
    if paying_families(problem, job.settings.host.name):  # They are separated in the host's tree.
        return None
    return conic_drawback(problem) or conic_obstacle(job) or "no special structure"


def _is_convex_but_for_integers(job: Job) -> bool:
    problem = job.problem
    two_sided = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
    return bool(
        max(problem.integer.sum(), problem.is_factor.sum()) >= rivalry.TINY_SIZE
        and job.settings.host.is_plain
        and not (job.is_fresh and has_big_m(problem))  # A later engine tightens it by a point.
        and not (two_sided & ~problem.is_linear_row).any()
        and may_have_cones(problem)
        and is_semidefinite(problem.quadratic)
        and (form := cone_form_of(problem, job.deadline))
        and form.is_convex
    )


def _solve_by_rivalry(job: Job, run: Run) -> Outcome:
    def bounded() -> Problem | None:
        return None if conic_obstacle(job) else job.bounded

    return rivalry.Rivalry(job.problem, run, job.settings, bounded, job.is_fresh).solve()


ENUMERATION = Engine(
    "enumeration", _because("few integer points", enumeration.suits), _plain(enumeration.solve)
)
ASSIGNMENT = Engine(
    "assignment",
    _because("binaries that form an assignment", assignment.suits),
    _plain(assignment.solve),
)
STABLE_SET = Engine(
    "stable_set",
    _because("conflicts between binaries leave few points", stable_set.suits),
    _plain(stable_set.solve),
    may_hand_over=True,
)
CONES = Engine(
    "cones",
    lambda job: "convex constraints and cones" if _is_convex_but_for_integers(job) else None,
    _solve_by_rivalry,
)
SPARSE_SDP = Engine(
    "sparse_sdp",
    _because("sparse rows that hold squares down", sparse_sdp.suits),
    _plain(sparse_sdp.solve),
    may_hand_over=True,
    needs_start=True,
)
CONVEX = Engine(
    "convex",
    lambda job: (
        "a continuous convex model"
        if convex.suits_on_equations(job.problem, job.deadline)
        else None
    ),
    _plain(convex.solve),
    may_hand_over=True,
)
STANDARD_QP = Engine(
    "standard_qp",
    _because("a quadratic objective over one simplex", _is_large_standard_qp),
    _plain(solve_standard_qp),
)
MAX_CUT = Engine(
    "max_cut",
    _because("sparse products of binaries, with no constraint", max_cut.suits),
    _plain(max_cut.solve),
)
KNAPSACK = Engine(
    "knapsack",
    _because("binary variables under one knapsack row", suits_knapsack),
    _plain(solve_knapsack),
)
BRANCH_AND_PRICE = Engine(
    "branch_and_price",
    _why_blocks,
    _branch_and_price,
    may_hand_over=True,
)
ROOT_CUTS = Engine(
    "cuts",
    lambda job: "the products are sparse" if _has_sparse_cycles(job) else None,
    lambda job, run: bound_at_root(job.bounded, run),
    may_hand_over=True,
    needs_start=True,
)
CONIC = Engine("conic", _why_conic, _solve_conic, needs_start=True)
BRANCH_AND_CUT = Engine("branch_and_cut", _why_tree, _solve_by_rivalry, needs_start=True)
HOST = Engine(
    "cuts",
    lambda job: conic_drawback(job.problem) or conic_obstacle(job) or "no other engine suits",
    lambda job, run: solve_hosted(job.problem, run, job.settings.host, job.settings.presolve),
    needs_start=True,
)
KKT = Engine(
    "kkt", lambda job: None, lambda job, run: solve_kkt(job.problem, run, job.settings.kkt)
)

AUTOMATIC = (
    CONVEX,
    ENUMERATION,
    STANDARD_QP,
    KNAPSACK,
    MAX_CUT,
    ASSIGNMENT,
    STABLE_SET,
    CONES,
    SPARSE_SDP,
    BRANCH_AND_PRICE,
    ROOT_CUTS,
    CONIC,
    BRANCH_AND_CUT,
    HOST,
)
BY_NAME = {engine.name: engine for engine in (CONIC, KKT, HOST, BRANCH_AND_CUT, BRANCH_AND_PRICE)}
"""Those that the user can ask for."""
