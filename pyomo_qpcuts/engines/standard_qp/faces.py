"""What the trees for standard QPs share: a node's status, branching, points and leaves.

A search keeps track of one optimal point of least support. It is a KKT point, and its support is
a clique of the convexity graph. Bounds here include the margin of the `StandardQp`.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_qpcuts.engines.standard_qp.convexity import tangent_bound
from pyomo_qpcuts.heuristics.local.simplex_descent import local_minimum, multistart
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.standard_qp import StandardQp
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.run import Run

WeightStatus: TypeAlias = NDArray[np.int8]
FREE, ZERO, POSITIVE = -1, 0, 1


def root_status(qp: StandardQp) -> WeightStatus:
    """Return the status that decides nothing."""
    return np.full(len(qp.matrix), FREE, dtype=np.int8)


def branch(qp: StandardQp, status: WeightStatus, indices: IntArray) -> Iterator[WeightStatus]:
    """Yield a child for each free index being the first positive one, then one for none."""
    rest = status.copy()
    for index in indices:
        child = rest * qp.compatible[index]
        child[index] = POSITIVE
        yield child
        rest[index] = ZERO
    if rest.any():
        yield rest


def first_bound(qp: StandardQp, run: Run, starts: int) -> float:
    """Offer the best of some local searches, and return a bound that closes a convex problem."""
    incumbent = run.incumbent
    weights = multistart(qp.matrix, starts, run.limits.seed, run.deadline)
    incumbent.offer(qp.point(weights))
    slack = max(qp.margin, incumbent.value - incumbent.target)
    return max(float(qp.matrix.min()), tangent_bound(qp.matrix, weights, slack)) - qp.margin


def improve(
    qp: StandardQp, members: IntArray, start: FloatArray, incumbent: Incumbent, deadline: Deadline
) -> None:
    """Offer the local minimum that lies downhill of some weights on `members`."""
    weights = np.zeros(len(qp.matrix))
    weights[members] = np.maximum(start, 0.0)
    if 0 < weights.sum() < np.inf:
        incumbent.offer(qp.point(local_minimum(qp.matrix, weights, deadline)))


def upper_level(qp: StandardQp, incumbent: Incumbent) -> float:
    """Return a value that the minimum of the matrix does not exceed."""
    return min(incumbent.value + qp.margin, float(qp.matrix.diagonal().min()))


def goal(qp: StandardQp, incumbent: Incumbent) -> float:
    """Return the bound on the matrix that closes a node once the margin is taken off."""
    return min(incumbent.target, float(qp.matrix.diagonal().min())) + 2 * qp.margin


def leaf_bound(
    qp: StandardQp, support: IntArray, incumbent: Incumbent, deadline: Deadline
) -> float:
    """Bound the KKT points with exactly this support: each has the value w'·matrix·x, for any w."""
    face = qp.matrix[np.ix_(support, support)]
    weights = local_minimum(face, np.ones(len(face)), deadline)
    improve(qp, support, weights, incumbent, deadline)
    terms = np.abs(face) @ weights
    return float((face @ weights - ROUNDING * len(face) * terms).min()) - qp.margin
