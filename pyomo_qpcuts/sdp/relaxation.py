"""The semidefinite relaxation of one box, tightened by rounds of rows."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.sdp.admm import Admm
from pyomo_qpcuts.sdp.certificate import SemidefiniteBound
from pyomo_qpcuts.sdp.cliques import Pentagons, Triangles
from pyomo_qpcuts.sdp.family import RowFamily
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.handed_cuts import HandedCuts
from pyomo_qpcuts.sdp.products import Products
from pyomo_qpcuts.sdp.rows import ConeRows, unpack
from pyomo_qpcuts.sdp.splits import Splits

ITERATIONS_PER_ROUND = 40
ROUNDS_BEFORE_PENTAGONS = 5
"""At a root. Until then the triangles gain more for less."""
ROWS_PER_VARIABLE = 10
"""Each family adds at most this many rows for each variable in a round."""
LAZY_ROWS = 5
"""With so many of the problem's rows for each variable, only those that are near count."""

_KEY_LENGTH = 5
_HASH = np.random.default_rng(0).integers(1, 2**62, _KEY_LENGTH + 1) * 2 + 1
TRIANGLES, PENTAGONS, PRODUCTS, SPLITS, HANDED = range(5)


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a child needs of its parent's iterates, in single precision to keep the tree small."""

    free: IntArray
    centre: FloatArray
    radius: FloatArray
    factor: np.ndarray
    dual: np.ndarray
    relative_penalty: float
    keys: np.ndarray
    multipliers: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory that the arrays hold."""
        return sum(getattr(value, "nbytes", 0) for value in vars(self).values())


class ConicRelaxation:
    """The rows of the ADMM are the diagonal, the problem's rows, then one for each key.

    A key is its family's number followed by the family's own key, padded with zeros.
    """

    def __init__(
        self,
        frame: Frame,
        random: np.random.Generator,
        start: WarmStart | None = None,
        cuts: Problem | None = None,
    ) -> None:
        """Start from a parent's iterates; `cuts` holds further valid rows, which enter lazily."""
        self.frame = frame
        cost, value, margin = frame.objective()
        self.constant = value - margin
        self._families: dict[int, RowFamily] = {TRIANGLES: Triangles(frame)}
        self._families[PENTAGONS] = Pentagons(frame, random)
        rows = [frame.diagonal_rows()]
        if frame.problem.row_count:
            rows.append(frame.problem_rows())
            self._families[PRODUCTS] = Products(frame)
        if len((splits := Splits(frame)).variables):
            self._families[SPLITS] = splits
        if cuts is not None:
            self._families[HANDED] = HandedCuts(frame, cuts)
        self.permanent = frame.order + frame.problem.row_count
        """How many rows come before those that are added."""
        self.keys = np.empty((0, _KEY_LENGTH + 1), dtype=np.int64)
        is_lazy = frame.problem.row_count >= LAZY_ROWS * frame.order
        self.admm = Admm(cost, ConeRows.stack(rows), frame.cone(), is_lazy)
        swing = 1.001 * float(np.abs(cost).sum())
        self.bound = self.constant - swing
        """The best bound so far on the problem's objective."""
        self.ceiling = self.constant + 2 * margin + swing
        """No point of the box has a higher value, so a bound past it proves infeasibility."""
        if start is not None:
            self._inherit(start)

    def improve(self, deadline: Deadline) -> SemidefiniteBound:
        """Iterate on the current rows, and update `bound`."""
        self.admm.iterate(ITERATIONS_PER_ROUND, deadline)
        certificate = self.admm.certificate()
        self.bound = max(self.bound, certificate.bound + self.constant)
        if self.bound > self.ceiling:
            self.bound = math.inf
        return certificate

    @property
    def estimate(self) -> float:
        """The objective at the primal iterate, which is no bound."""
        return self.constant + float(np.vdot(self.admm.cost, self.admm.primal))

    @property
    def mean(self) -> FloatArray:
        """The point in the primal iterate's first row."""
        factor = self.admm.factor
        return self.frame.point(factor[1:] @ factor[0])

    def sample_points(self, count: int, random: np.random.Generator) -> list[FloatArray]:
        """Return the matrix's mean, and `count` samples of a normal law with its moments."""
        factor = self.admm.factor
        mean = factor[1:] @ factor[0]
        samples = [factor @ random.standard_normal(factor.shape[1]) for _ in range(count)]
        return [self.frame.point(z) for z in [mean, *(mean + y[1:] - mean * y[0] for y in samples)]]

    def priced_row_sizes(self) -> FloatArray:
        """Return the problem's rows in absolute value, weighted by their multipliers and summed."""
        rows = slice(self.frame.order, self.permanent)
        weights = np.abs(self.admm.multipliers[rows])
        weights += 0.01 * (weights.max() or self.admm.penalty)
        return unpack(weights @ abs(self.admm.rows.matrix[rows]), self.frame.order)

    def renew_rows(self, pentagons: bool) -> None:
        """Drop the rows without a multiplier, and add violated ones."""
        admm = self.admm
        admm.balance_penalty()
        active = np.flatnonzero(admm.multipliers[self.permanent :])
        self.keys = self.keys[active]
        matrix, known = admm.primal_on_rows, self.keys @ _HASH
        added = []
        for number, family in self._families.items():
            if number == PENTAGONS and not pentagons:
                continue
            limit = ROWS_PER_VARIABLE * self.frame.order
            keys = _tagged(number, family.violated(matrix, limit))
            hashes, first = np.unique(keys @ _HASH, return_index=True)
            keys = keys[np.sort(first[~np.isin(hashes, known, assume_unique=True)])]
            if len(keys):
                added.append(family.rows(keys[:, 1 : family.key_length + 1]))
                self.keys = np.vstack([self.keys, keys])
        kept = np.concatenate([np.arange(self.permanent), self.permanent + active])
        admm.change_rows(kept, added)

    def warm_start(self) -> WarmStart:
        """Return the state that children start from."""
        admm, frame = self.admm, self.frame
        active = admm.multipliers[self.permanent :] != 0
        multipliers = admm.multipliers[np.concatenate([np.ones(self.permanent, bool), active])]
        return WarmStart(
            frame.free,
            frame.centre,
            frame.radius,
            admm.factor.astype(np.float32),
            admm.dual.astype(np.float32),
            admm.relative_penalty,
            self.keys[active].astype(np.int32),
            multipliers.astype(np.float32),
        )

    def _inherit(self, start: WarmStart) -> None:
        frame, admm = self.frame, self.admm
        # The parent's coordinates are `change` times ours.
        change = np.zeros((len(start.free) + 1, frame.order))
        change[0, 0] = 1.0
        change[1:, 0] = ((frame.centre - start.centre)[start.free]) / start.radius[start.free]
        kept = np.concatenate([[0], 1 + np.searchsorted(start.free, frame.free)])
        scale = frame.radius[frame.free] / start.radius[frame.free]
        change[kept[1:], np.arange(1, frame.order)] = scale
        factor = start.factor[kept].astype(float)
        factor[1:] = (factor[1:] - np.outer(change[kept[1:], 0], factor[0])) / scale[:, None]
        factor = np.clip(factor, -1e100, 1e100)  # A range may have shrunk to almost nothing.
        factor /= np.maximum(1.0, np.linalg.norm(factor, axis=1, keepdims=True))
        admm.start_from(factor @ factor.T, change.T @ start.dual @ change, start.relative_penalty)

        own = len(change) + frame.problem.row_count
        multipliers = [start.multipliers[kept], start.multipliers[len(change) : own]]
        added = []
        for number, family in self._families.items():
            mine = np.flatnonzero(start.keys[:, 0] == number)
            keys, alive = family.inherit(
                start.keys[mine, 1 : family.key_length + 1].astype(np.int64)
            )
            if alive.any():
                added.append(family.rows(keys[alive]))
                multipliers.append(start.multipliers[own + mine[alive]])
                self.keys = np.vstack([self.keys, _tagged(number, keys[alive])])
        admm.change_rows(np.arange(self.permanent), added)
        admm.multipliers = np.concatenate(multipliers, dtype=float)


def _tagged(number: int, keys: IntArray) -> IntArray:
    tagged = np.zeros((len(keys), _KEY_LENGTH + 1), dtype=np.int64)
    tagged[:, 0], tagged[:, 1 : keys.shape[1] + 1] = number, keys
    return tagged
