"""Algorithm 4 of Fampa et al.: steps on the perturbation alternate with rounds of cover cuts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.cuts.knapsack.family import KnapsackCovers
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.engines.knapsack.packing import pack
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.knapsack_rows import rounded_bounds
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import all_pairs
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Selection, Separation
from pyomo_qpcuts.sdp.convexify.parametric import ParametricRelaxation
from pyomo_qpcuts.sdp.convexify.perturbation import SEARCHES, SearchMethod, check_size
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

CUTS_PER_ITEM = 3
TAIL_ROUNDS = 10
TAIL_SHARE = 0.02
"""The rounds end once `TAIL_ROUNDS` of them close less than this share of the gap."""


@dataclass(frozen=True)
class KnapsackRound:
    """The state after some steps on the perturbation, in the sense of the user's objective."""

    number: int
    bound: float
    objective: float
    """The value of the best packing so far."""
    cuts: dict[str, int]
    """How many cuts each family added before these steps."""
    seconds: float


def alternate(
    problem: Problem,
    run: Run,
    covers: KnapsackCovers,
    method: SearchMethod,
    on_round: Callable[[KnapsackRound], object],
) -> Outcome:
    """Bound a quadratic knapsack problem from both sides. A round counts as a node."""
    knapsack, incumbent = QuadraticKnapsack.of(problem), run.incumbent
    check_size(problem)
    if knapsack.capacity < 0:
        return run.outcome(math.inf, 0)
    incumbent.offer(knapsack.point(pack(knapsack, knapsack.profits)))
    if knapsack.size == 0:
        return run.outcome(incumbent.value, 0)
    boxed = problem.with_bounds(*rounded_bounds(problem))
    lifted = LiftedProblem(boxed).extended(*all_pairs(knapsack.variables))
    relaxation = ParametricRelaxation(lifted, knapsack.variables, Rlt().initial_rows(lifted))
    search = SEARCHES[method](relaxation)
    selection = Selection(CUTS_PER_ITEM * knapsack.size, min_efficacy=1e-5)
    separation = Separation(lifted, covers.separators(lifted), selection)

    bounds: list[float] = []
    counts: dict[str, int] = {}
    while True:
        search.step(run.deadline)
        bounds.append(max([search.bound, *bounds[-1:]]))
        point = search.point
        preference = _rank_one_items(knapsack, point, point[relaxation.columns])
        incumbent.offer(knapsack.point(pack(knapsack, preference)))
        bound = min(incumbent.round_up(bounds[-1]), incumbent.value)
        shown, best = problem.sign * bound + 0.0, problem.sign * incumbent.value + 0.0
        on_round(KnapsackRound(len(bounds) - 1, shown, best, counts, run.deadline.elapsed))
        if incumbent.closes_gap(bound) or run.deadline.expired:
            return run.outcome(bound, len(bounds))
        gain = bounds[-1] - bounds[-1 - TAIL_ROUNDS] if len(bounds) > TAIL_ROUNDS else math.inf
        if len(bounds) == run.limits.node_limit or not gain > TAIL_SHARE * (
            incumbent.value - bound
        ):
            return run.outcome(bound, len(bounds), Status.NODE_LIMIT)
        cuts = separation.round(point, run.deadline)
        counts = {name: len(rows) for name, rows in cuts.items()}
        search.renew_cuts(Rows.stack(cuts.values(), lifted.width))


def _rank_one_items(
    knapsack: QuadraticKnapsack, point: FloatArray, products: FloatArray
) -> FloatArray:
    """Return √λ·v for the leading eigenpair of the items' products, with Σv ≥ 0 (Algorithm 3)."""
    values = point[knapsack.variables]
    items = knapsack.direction * (values - knapsack.origin[knapsack.variables])
    signs = np.outer(knapsack.direction, knapsack.direction)
    matrix = signs * (products - np.outer(values, values)) + np.outer(items, items)
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return np.sqrt(max(eigenvalues[-1], 0.0)) * vectors[:, -1] * np.sign(vectors[:, -1].sum())
