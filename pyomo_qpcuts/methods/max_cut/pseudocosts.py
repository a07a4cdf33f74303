"""Chooses the edge to branch on, from what branching on each has gained so far."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray


class Pseudocosts:
    """The mean rise of the bound for each unit that an edge was moved, to 0 and to 1."""

    def __init__(self, cost: FloatArray) -> None:
        self._sums, self._counts = np.zeros((2, len(cost))), np.zeros((2, len(cost)))
        self._prior = np.abs(cost) / np.abs(cost).mean()

    def record(self, edge: int, value: int, distance: float, gain: float) -> None:
        """Learn from a branch that moved `edge` by `distance`, to `value`."""
        self._sums[value, edge] += max(gain, 0.0) / max(distance, 0.01)
        self._counts[value, edge] += 1

    def is_known(self, edge: int) -> bool:
        """Return whether both branches have been seen."""
        return bool(self._counts[:, edge].all())

    def gains(self, edges: IntArray, cut: FloatArray) -> FloatArray:
        """Estimate both branches. An edge not yet seen gains in proportion to its cost."""
        seen = (self._counts * self._prior).sum()
        rate = self._sums.sum() / seen if self._sums.any() else 1.0
        counts = self._counts[:, edges]
        means = np.where(counts, self._sums[:, edges] / counts.clip(1), rate * self._prior[edges])
        return means * np.array([cut[edges], 1 - cut[edges]])


def score(gains: FloatArray) -> FloatArray:
    """Rate pairs of gains: both must be large, so that both children are small."""
    return np.sqrt(gains.clip(1e-3 * gains.max())).prod(axis=0)
