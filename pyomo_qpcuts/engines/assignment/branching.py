"""Chooses the line to branch on: each of its pairs becomes a child."""

import numpy as np

from pyomo_qpcuts.engines.assignment.subproblem import Subproblem
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray


def choose_line(subproblem: Subproblem, gaps: FloatArray, orbits: IntArray | None) -> IntArray:
    """Return the open pairs of the line whose children look smallest, the most promising first.

    A child looks small if its gap is, and if its pair has large joint costs that the bound has
    not yet used. The pairs of one orbit make one child.
    """
    is_open = gaps > 0
    counted = np.isfinite(subproblem.joint) & is_open
    unused = np.abs(subproblem.joint.sum(axis=1, where=counted)) / counted.sum(axis=1).clip(1)
    unused = unused / (unused.max() or 1.0) + 1e-3
    sizes = gaps.clip(0) / gaps.max() / unused**3
    totals = np.zeros(2 * subproblem.size)
    for line in subproblem.lines:
        shares = sizes
        if orbits is not None:
            keys = orbits * len(totals) + line
            _, member, counts = np.unique(keys, return_inverse=True, return_counts=True)
            shares = sizes / counts[member]
        totals += np.bincount(line, shares, len(totals))
    pairs = np.flatnonzero(is_open & (subproblem.lines == totals.argmin()).any(axis=0))
    return pairs[np.argsort(-gaps[pairs], kind="stable")]
