"""Bounds on the energy of a spin problem that take polynomial time."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.qubo import kernels

_SWEEPS = 60
_LARGEST_EIGENPROBLEM = 1000
_MOST_ARCS = 400_000
_CAPACITY_BITS = 29


def semidefinite_bound(couplings: FloatArray, deadline: Deadline) -> float:
    """Return a bound on the energy near that of the semidefinite relaxation.

    For any y, s'·couplings·s ≥ n·λmin(couplings + diag y) − Σy. A good y is the strength of the
    field on each spin, once the spins are relaxed to unit vectors and brought to rest.
    """
    size = len(couplings)
    if size > _LARGEST_EIGENPROBLEM:
        return -math.inf
    rank = math.isqrt(2 * size) + 1
    vectors = np.random.default_rng(0).normal(size=(size, rank)) / math.sqrt(rank)
    batch = min(_SWEEPS, 1 + kernels.WORK_BETWEEN_CHECKS // (size * size * rank))
    for _ in range(_SWEEPS // batch):
        if deadline.expired:
            return -math.inf
        kernels.align_vectors(couplings, vectors, batch)
    strengths = np.linalg.norm(couplings @ vectors, axis=1)
    shifted = couplings + np.diag(strengths)
    try:
        least = np.linalg.eigvalsh(shifted)[0] - ROUNDING * np.abs(shifted).sum()
    except np.linalg.LinAlgError:
        return -math.inf
    return float(size * least - strengths.sum()) / 2


def roof_bound(couplings: FloatArray, deadline: Deadline) -> tuple[float, FloatArray]:
    """Return the roof dual bound on the energy, and the point of the QUBO that it suggests.

    A network has a node for each value of each spin, and an edge between the values that a
    coupling favours. The energy is at least that of satisfying every coupling, plus any flow
    between the two values of spin 0. If no product has a positive coefficient, the point is
    optimal and attains the bound.
    """
    size = len(couplings)
    if 2 * np.count_nonzero(couplings) > _MOST_ARCS:
        return -math.inf, np.zeros(size - 1)
    alike, opposed = np.maximum(-couplings, 0.0), np.maximum(couplings, 0.0)
    room = np.block([[alike, opposed], [opposed, alike]])
    total = float(room.sum()) / 4
    bound, missing, unit = -total, float(room[0].sum()), 0.0
    # SciPy's flows are whole numbers, so each pass sends what the rounding of the last one left.
    while missing > ROUNDING * total and not deadline.expired:
        unit = math.ldexp(1.0, max(math.frexp(missing)[1] - _CAPACITY_BITS, -1000))
        network = sp.csr_array((np.minimum(room, missing) / unit).astype(np.int32))
        sent = csgraph.maximum_flow(network, 0, size)
        room -= unit * sent.flow.toarray()
        bound += unit * sent.flow_value
        missing = min(unit * _MOST_ARCS, missing / 2)
    reached = csgraph.breadth_first_order(sp.csr_array(room > unit), 0, return_predecessors=False)
    return bound, np.isin(np.arange(size + 1, 2 * size), reached).astype(float)
