"""The conflict graph of a problem, and how many of its sets are stable: free of conflicts."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.problem.conflicts import conflicting_pairs, packing_rows
from pyomo_qpcuts.problem.problem import Problem

_PROBES = 30


def conflict_graph(problem: Problem) -> BoolArray | None:
    """Return which pairs conflict, if the feasible points are exactly the stable sets."""
    is_free = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    allows_none = (problem.row_lower <= 0) & (problem.row_upper >= 0)
    if not (problem.row_count and is_free.all() and (allows_none & packing_rows(problem)).all()):
        return None
    pairs = conflicting_pairs(problem).toarray()
    return pairs + pairs.T + np.eye(problem.size) > 0


def stable_set_count(conflicts: BoolArray) -> float:
    """Estimate the number of stable sets from sets that grow at random, as Knuth does for trees.

    With cᵢ choices at step i, the mean of c₁·…·cₖ/k! is the number of sets with k members.
    """
    random = np.random.default_rng(0)
    allowed = np.ones((_PROBES, len(conflicts)), dtype=bool)
    sets, total, members = np.ones(_PROBES), 1.0, 0
    while allowed.any():
        members += 1
        sets *= allowed.sum(axis=1) / members
        total += float(sets.mean())
        allowed &= ~conflicts[(allowed * (1 + random.random(allowed.shape))).argmax(axis=1)]
    return total
