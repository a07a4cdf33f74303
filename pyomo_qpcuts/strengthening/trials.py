"""The steps that can be tried on a relaxation, each with the structure that it needs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.cuts.knapsack.family import KnapsackCovers
from pyomo_qpcuts.cuts.motzkin_straus.family import MotzkinStraus
from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.rlt import Rlt, RltEquations
from pyomo_qpcuts.cuts.semidefinite import MAX_VARIABLES, Semidefinite
from pyomo_qpcuts.cuts.source_flows import SourceFlows
from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE, find_blocks
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.loop import LoopSettings
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.separator import CutFamily
from pyomo_qpcuts.strengthening.conic_rows import with_tangents
from pyomo_qpcuts.strengthening.dantzig_wolfe import GeneratedColumns
from pyomo_qpcuts.strengthening.families import with_families
from pyomo_qpcuts.strengthening.gomory import with_gomory_cuts
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones
from pyomo_qpcuts.strengthening.semidefinite import prefers_cliques, with_semidefinite_rows
from pyomo_qpcuts.strengthening.splits import with_split_rows
from pyomo_qpcuts.strengthening.tightening import propagated, tightened

MAX_NEW_PRODUCTS = 80_000
"""A dense matrix may lift this many. More take too long to write."""
SMALL, HELD_SHARE = 60, 0.75
"""Beyond this many variables, the model must hold down the squares of this share of its factors."""
MAX_RLT_TERMS = 300_000
"""An LP with more RLT rows could not be solved in a trial, so they are separated instead."""
SDP_TOLERANCE = 1e-3
_LOOP = LoopSettings(tail_rounds=5, tail_tolerance=5e-3)


class Trial(NamedTuple):
    """One step. Its name is that of the transformation that does the same, if there is one."""

    name: str
    suits: Callable[[Problem], bool]
    apply: Callable[[Relaxation, Budget, IntArray | None], Relaxation]
    """Returns the relaxation with the step's rows and the bound that they give."""
    share: float = 0.6
    """The most that it may take of what is left of a budget."""


def dense_limit(problem: Problem) -> int:
    """Return the most variables that a dense matrix may have."""
    return min(MAX_VARIABLES, math.isqrt(2 * (MAX_NEW_PRODUCTS + problem.pair_count)))


def _has_products(problem: Problem) -> bool:
    return bool(problem.is_factor.any())


def _has_general_factors(problem: Problem) -> bool:
    return bool((problem.is_factor & ~problem.binary).any())


def _has_rows_on_factors(problem: Problem) -> bool:
    return bool((problem.is_linear_row & (abs(problem.matrix) @ problem.is_factor > 0)).any())


def _has_binary_factors(problem: Problem) -> bool:
    return problem.pair_count > 0 and not _has_general_factors(problem)


def _suits_a_matrix(problem: Problem) -> bool:
    """Return whether the model is small, or holds down the squares of most of its factors."""
    first, second = problem.products
    is_mixed = np.isin(
        np.arange(problem.size), np.append(first, second)[np.tile(first != second, 2)]
    )
    is_held = problem.binary | np.isin(np.arange(problem.size), first[first == second])
    if problem.size <= SMALL or (problem.size <= dense_limit(problem) and problem.quadratic.nnz):
        return bool(is_mixed.any())
    return bool(is_mixed.any() and is_held[is_mixed].mean() >= HELD_SHARE)


def _perspective(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    cones = LiftedCones(relaxation.lifted, "perspective", budget, targets, may_keep_objective=True)
    result = with_tangents(relaxation, cones, budget.share(0.9))
    is_measured = result.bound == result.level and result.gains_on(relaxation)
    return result if result is relaxation or is_measured else result.solved(budget.share(0.5))


def _splits(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    families = {*relaxation.rows, *(extension.family for extension in relaxation.extensions)}
    if targets is not None or PERSPECTIVE.name not in families:
        return relaxation
    cones = LiftedCones(relaxation.lifted, PERSPECTIVE.name, budget, may_keep_objective=True)
    result = with_split_rows(relaxation, cones, budget.share(0.7))
    return result if result is relaxation else _perspective(result, budget, None)


def _semidefinite(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    family = Semidefinite(SDP_TOLERANCE)
    limit = 0 if prefers_cliques(relaxation.problem) else dense_limit(relaxation.problem)
    found = with_semidefinite_rows(relaxation, family, budget.share(0.8), targets, limit)
    result = found.relaxation
    return result if result.gains_on(relaxation) or not found.applies else result.solved(budget)


def _blocks(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    problem = relaxation.problem
    if targets is not None or problem.pair_count > SEARCHABLE_SIZE * problem.size / 2:
        return relaxation
    blocks = find_blocks(problem, deadline=budget)
    if len(blocks) < 2 or max(map(len, blocks)) > SEARCHABLE_SIZE:
        return relaxation
    form = Reformulation(problem, blocks, True, budget)
    return GeneratedColumns(relaxation, form, budget).with_cuts()


def _tighten(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    result = tightened(relaxation, budget.share(0.8), targets)
    if result.lifted is relaxation.lifted or result.bound == np.inf:
        return result
    return result.solved(budget)


def _tighten_on_equations(
    relaxation: Relaxation, budget: Budget, targets: IntArray | None
) -> Relaxation:
    """Tighten on RLT rows, which can move bounds even where they leave the objective alone."""
    families = [Rlt("equations", MAX_RLT_TERMS, refine=False)]
    start = with_families(relaxation, families, budget, targets).relaxation
    result = tightened(start, budget.share(0.8), targets)
    if result.lifted is start.lifted:
        return relaxation
    return with_families(result, families, budget, targets).relaxation.solved(budget)


def _gomory(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    return with_gomory_cuts(relaxation, budget) if targets is None else relaxation


def _loop(
    make: Callable[[], Sequence[CutFamily]],
) -> Callable[[Relaxation, Budget, IntArray | None], Relaxation]:
    def apply(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
        families = make()
        found = with_families(relaxation, families, budget, targets)
        if not found.separators and found.relaxation.entries == relaxation.entries:
            return relaxation
        return found.relaxation.after_loop(found.separators, _LOOP, budget)

    return apply


def _propagate(relaxation: Relaxation, budget: Budget, targets: IntArray | None) -> Relaxation:
    result = propagated(relaxation, targets)
    return result if result is relaxation else result.solved(budget.share(0.4))


PROPAGATION = Trial("tighten", lambda problem: problem.row_count > 0, _propagate)
PERSPECTIVE = Trial("perspective", _has_general_factors, _perspective, share=0.9)
EQUATIONS = Trial(
    "rlt", _has_rows_on_factors, _loop(lambda: [Rlt("equations", MAX_RLT_TERMS, refine=False)])
)
ONLY_EQUATIONS = Trial("rlt", _has_rows_on_factors, _loop(lambda: [RltEquations()]))
POOLS = Trial("source_flows", _has_general_factors, _loop(lambda: [SourceFlows()]))
RLT = Trial("rlt", _has_rows_on_factors, _loop(lambda: [Rlt("auto", MAX_RLT_TERMS), SourceFlows()]))
SEMIDEFINITE = Trial("sdp", _suits_a_matrix, _semidefinite, share=0.75)
ODD_CYCLES = Trial("odd_cycle", _has_products, _loop(lambda: [OddCycles()]))
MOTZKIN_STRAUS = Trial(
    "msc",
    lambda problem: _has_general_factors(problem) and _has_rows_on_factors(problem),
    _loop(lambda: [MotzkinStraus(exact=False)]),
)
COVERS = Trial(
    "knapsack", lambda problem: bool(problem.binary.any()), _loop(lambda: [KnapsackCovers()])
)
GOMORY = Trial("gomory", lambda problem: bool(problem.integer.any()), _gomory)
SPLITS = Trial("splits", lambda problem: bool(problem.binary.any()), _splits)
BLOCKS = Trial("bqp_dw", _has_binary_factors, _blocks)
TIGHTEN = Trial("tighten", _has_general_factors, _tighten)
TIGHTEN_ON_EQUATIONS = Trial("tighten", _has_general_factors, _tighten_on_equations)


def trial_of(name: str) -> Trial | None:
    """Return the step that does what a transformation does alone, if there is one."""
    for trial in (PERSPECTIVE, SEMIDEFINITE, BLOCKS, TIGHTEN):
        if trial.name == name:
            return trial
    if not FAMILIES.get(name):
        return None
    return Trial(name, _has_products, _loop(lambda: [make() for make in FAMILIES[name]]))
