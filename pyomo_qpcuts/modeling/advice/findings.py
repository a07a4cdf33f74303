"""The structures that transformations use, ranked by how much of the gap they tend to close."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.cuts.motzkin_straus.scaled_rows import simplices
from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.semidefinite import MAX_VARIABLES
from pyomo_qpcuts.cuts.star_envelope import StarEnvelopes
from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE
from pyomo_qpcuts.decomposition.border import Split
from pyomo_qpcuts.modeling.advice.evidence import MOST_ADVICE
from pyomo_qpcuts.numerics.counting import counted
from pyomo_qpcuts.problem.convexity import is_semidefinite
from pyomo_qpcuts.problem.knapsack_rows import knapsack_rows
from pyomo_qpcuts.problem.pools import find_pools
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.quadratic_knapsack import is_quadratic_knapsack
from pyomo_qpcuts.problem.standard_qp import is_standard_qp
from pyomo_qpcuts.relaxation.lifted import LiftedProblem

_SMALL = 60
"""Up to this many variables the dense and the extended formulations take seconds."""
_FEW_PRODUCTS = 400
_PAIRS_PER_VARIABLE = 2
_EXACT, _MADE_FOR_IT, _STRONG, _GOOD, _FAIR, _APPLIES = range(6)


class Finding(NamedTuple):
    """A structure in words, and the rank of each transformation that uses it."""

    phrase: str
    ranks: dict[str, int]


def findings(problem: Problem, block_sizes: list[int], split: Split | None = None) -> list[Finding]:
    """Return the structures of a problem whose missing bounds have been derived."""
    if not problem.is_factor.any():
        return [Finding("no products: any MILP solver takes it as it is", {})]
    lifted, found = LiftedProblem(problem), [Finding("", {"mccormick": _APPLIES})]
    fits = problem.size <= MAX_VARIABLES
    squares = problem.products[0][np.equal(*problem.products)]
    if not problem.binary[squares].all():
        found.append(Finding("", {"perspective": _GOOD if problem.binary.any() else _APPLIES}))
    continuous = (problem.is_factor & ~problem.integer).any()
    if (
        problem.quadratic.nnz
        and problem.is_linear_row.all()
        and continuous
        and is_semidefinite(problem.quadratic)
    ):
        ranks = {"convexify": _EXACT} if fits else {"perspective": _EXACT}
        return [*found, Finding("a convex objective", ranks)]
    if continuous and problem.row_count:
        found.append(Finding("", {"tighten": _FAIR}))
    if count := len(find_pools(problem)):
        found.append(Finding(counted(count, "pool"), {"rlt": _MADE_FOR_IT}))
    if np.isfinite(problem.reach[problem.is_factor]).all():
        # 'sdp' lifts every pair of factors, which is wasteful where products are sparse.
        is_dense = fits and problem.pair_count >= _PAIRS_PER_VARIABLE * problem.size
        found.append(Finding("", {"sdp": _STRONG if is_dense else _APPLIES}))
    on_factors = problem.is_linear_row & (abs(problem.matrix) @ problem.is_factor > 0)
    if count := int(on_factors.sum()):
        found.append(Finding(f"{counted(count, 'linear constraint')} on factors", {"rlt": _FAIR}))
    if continuous and (count := len(simplices(lifted))):
        rank = _GOOD if is_standard_qp(problem) else _APPLIES
        stars = {"star_envelope": rank} if StarEnvelopes().separators(lifted) else {}
        rows = f"{counted(count, 'inequality', 'inequalities')} that can be scaled to a simplex"
        found.append(Finding("a standard QP" if rank == _GOOD else rows, {"msc": rank, **stars}))
    # On a row with equal weights the covers say nothing new.
    if count := sum(bool(np.ptp(row.weights)) for row in knapsack_rows(problem)):
        found.append(
            Finding(
                counted(count, "knapsack"),
                {"knapsack": _MADE_FOR_IT if is_quadratic_knapsack(problem) else _GOOD},
            )
        )
    if OddCycles().separators(lifted):
        # Cycle cuts use only the bounds, so they gain little where constraints limit the factors.
        ranks = {"odd_cycle": _APPLIES if on_factors.any() else _GOOD}
        ranks |= {"aoc_extended": _APPLIES} if len(lifted.products) <= _FEW_PRODUCTS else {}
        found.append(Finding("cycles of products", ranks))
    if block_sizes:
        largest = max(block_sizes)
        phrase = f"binary products in {counted(len(block_sizes), 'block')} of up to {largest}"
        rank = _MADE_FOR_IT if len(block_sizes) > 1 and problem.row_count else _APPLIES
        found.append(Finding(phrase, {"bqp_dw": rank} if largest <= SEARCHABLE_SIZE else {}))
    found += [Finding(split.describe(), {"bqp_dw": _STRONG})] if split else []
    if problem.quadratic.nnz and problem.size <= _SMALL:
        found.append(Finding("", {"convexify": _APPLIES}))
    return [*found, Finding("", {"strengthen": _APPLIES})]


def ranked(found: list[Finding]) -> tuple[list[str], list[str]]:
    """Return the transformations to try first, and all that apply, best first."""
    ranks: dict[str, int] = {}
    for name, rank in (item for finding in found for item in finding.ranks.items()):
        ranks[f"qpcuts.{name}"] = min(rank, ranks.get(f"qpcuts.{name}", rank))
    names = sorted(ranks, key=ranks.__getitem__)
    return [name for name in names if ranks[name] < _APPLIES][:MOST_ADVICE] or names[:1], names
