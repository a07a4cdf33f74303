"""Enumeration of the faces that can hold a better minimum.

Let x be an optimal point of least support S, with value f. Then the objective is strictly convex
on the face S, and (matrix·x)ᵢ = f for every i in S. So for any y that sums to 1 and is zero outside
a part P of S,

    f = y'·matrix·x ≥ min over j in S of (matrix·y)ⱼ.

With y the minimiser on the face P, an f below the goal needs a further j in S whose (matrix·y)ⱼ is
below the goal. The search grows P by these few indices alone, and a Cholesky factor that grows
with P drops each index that would end the convexity.

Where that leaves most indices, as on a clique problem, a colouring may do better. With m the least
entry of the matrix, f ≥ m + 1/Σ 1/(matrixᵢᵢ − m) over S, and S has one index of a colour at most.
"""

import enum

import numpy as np

from pyomo_qpcuts.engines.standard_qp import face_kernels
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING


class Pause(enum.Enum):
    """Why the search handed back control."""

    FINISHED = face_kernels.FINISHED
    OUT_OF_WORK = face_kernels.PAUSED
    IMPROVED = face_kernels.IMPROVED
    """`weights` is better than the incumbent."""
    STUCK = face_kernels.STUCK
    """A face is too ill-conditioned; the search cannot go on."""


class FaceEnumeration:
    """A resumable depth-first search of the supports that contain `positive`.

    All indices are `compatible` with those in `positive`. Row d of each table belongs to the face
    of the first d members.
    """

    def __init__(
        self, matrix: FloatArray, compatible: BoolArray, positive: IntArray, goal: float
    ) -> None:
        size = len(matrix)
        self._matrix, self._compatible = matrix, compatible
        self._noise = ROUNDING * face_kernels.LARGEST_NORM * float(np.abs(matrix).max())
        self._least_entry = float(matrix.min()) - self._noise
        self._base = len(positive)
        self._members = np.zeros(size + 1, dtype=np.int64)
        self._members[: self._base] = positive
        self._candidates = np.empty((size + 1, size), dtype=np.int64)
        self._counts = np.zeros(size + 1, dtype=np.int64)
        self._tables = np.empty((3, size + 1, size))
        self._vectors = np.zeros((4, size + 1))
        self._counters = np.zeros(4, dtype=np.int64)
        self._lowest = np.full(1, np.inf)
        # Indices with few promising neighbours go first: they are the cheapest to rule out.
        self._candidates[0] = np.argsort(-(compatible & (matrix < goal)).sum(axis=1), kind="stable")
        self._counts[0] = size

    def advance(self, goal: float, incumbent: float, work: int) -> Pause:
        """Search for values below `goal`, for about `work` more multiplications."""
        return Pause(
            face_kernels.search(
                self._matrix,
                self._compatible,
                self._members,
                self._candidates,
                self._counts,
                self._tables,
                self._vectors,
                self._counters,
                self._lowest,
                self._base,
                goal,
                incumbent,
                self._noise,
                self._least_entry,
                self.work + work,
            )
        )

    @property
    def work(self) -> int:
        """About how many multiplications the search has taken."""
        return int(self._counters[face_kernels.WORK])

    @property
    def bound(self) -> float:
        """A lower bound on all that has been searched."""
        return float(self._lowest[0])

    @property
    def weights(self) -> FloatArray:
        """The minimiser on the current face."""
        depth = self._counters[face_kernels.DEPTH]
        weights = np.zeros(len(self._matrix))
        weights[self._members[:depth]] = self._vectors[0, :depth]
        return weights

    @property
    def remaining(self) -> IntArray:
        """The indices of every support that has not been searched, sorted."""
        level = min(self._counters[face_kernels.DEPTH], self._base)
        entered = self._members[
            : max(min(self._counters[face_kernels.DEPTH], level + 1), self._base)
        ]
        return np.union1d(entered, self._candidates[level, : self._counts[level]])

    @property
    def branches_entered(self) -> int:
        """How many branches of the first level have been entered."""
        return int(self._counters[face_kernels.BRANCHES])

    def open_branches(self, goal: float) -> IntArray:
        """Return the unfinished branches of the first level, in the order of the search."""
        depth, base = self._counters[face_kernels.DEPTH], self._base
        if depth < base:
            return np.setdiff1d(self.remaining, self._members[:base])
        waiting = self._candidates[base, : self._counts[base]][::-1]
        if base:
            slopes = self._tables[0, base, : len(waiting)][::-1]
            waiting = waiting[np.argsort(slopes)[: np.count_nonzero(slopes < goal)]]
        return np.append(self._members[base : min(depth, base + 1)], waiting)
