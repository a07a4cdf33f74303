"""What is left of an assignment problem after some pairs were taken and others ruled out."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.engines.assignment.ascent import ascend, restrict
from pyomo_qpcuts.engines.assignment.structure import Assignment
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING

ROUNDS_PER_LOOK = 5
"""After every so many rounds, the ascent stops if its pace is too slow to close the gap."""
SECONDS_PER_ENTRY = 4e-9
"""The work of one round for each joint cost. It comes from counts, so that a search repeats."""


class Schedule(NamedTuple):
    """How long the ascent runs, and how it cools."""

    heat: float
    """The first temperature, as a share of the gap for each item."""
    cooling: float
    rounds: int
    horizon: float
    """It stops when so many rounds at its pace would not close the gap."""


class Bounds(NamedTuple):
    """What the ascent has shown."""

    with_pair: FloatArray
    """A bound on the assignments with each pair that is left."""
    dropped: float
    """A bound on the assignments with any other pair."""
    suggestion: IntArray
    """The pairs of a promising assignment, unless no pair is below the cutoff."""
    work: float


@dataclass(eq=False)
class Subproblem:
    """An assignment that completes `taken` costs at least `constant` plus its costs here."""

    size: int
    """The number of items left."""
    taken: tuple[int, ...]
    pairs: IntArray
    """The pairs left, by their numbers in the whole problem."""
    lines: np.ndarray
    """For each pair its item, and `size` plus its place, both counted among those left."""
    own: FloatArray
    joint: FloatArray
    constant: float
    """The rounding errors so far have been taken off it."""
    magnitude: float
    """No sum of a pair's own cost and one joint cost for each line is larger in size."""

    @classmethod
    def whole(
        cls,
        assignment: Assignment,
        own: FloatArray,
        joint: FloatArray,
        constant: float,
        known: float,
    ) -> "Subproblem":
        """Return the whole problem, in which some assignment has the cost `known`.

        Penalties are lowered to what still rules them out, so that they cause no rounding errors.
        """
        size, compatible = assignment.size, np.isfinite(joint)
        least = joint.min(initial=0.0)
        room = 2 * abs(known - constant - size * own.min() - size**2 * least) or math.inf
        own = own.clip(max=own.min() + room)
        joint = np.where(compatible, joint.clip(max=least + room), np.inf)
        largest = np.abs(joint[compatible]).max(initial=0.0)
        magnitude = 4 * size * largest + np.abs(own).max() + abs(constant) / size**2
        lines = np.array([assignment.items, size + assignment.places], dtype=np.uint8)
        return cls(size, (), np.arange(len(own)), lines, own, joint, constant, magnitude)

    def copy(self) -> "Subproblem":
        """Return one whose costs may be moved."""
        return replace(self, own=self.own.copy(), joint=self.joint.copy())

    def taking(self, pair: int, allowed: BoolArray) -> "Subproblem":
        """Return what is left of the `allowed` pairs once one is taken."""
        gone = self.lines[:, pair : pair + 1]
        differs = self.lines != gone
        left = (allowed & differs[0] & differs[1]).nonzero()[0]
        lines = self.lines.take(left, axis=1)
        lines -= lines > gone
        lines[1] -= 1
        own, joint = restrict(self.own, self.joint, left, pair)
        taken, constant = (*self.taken, self.pairs[pair]), self.constant + self.own[pair]
        return Subproblem(
            self.size - 1, taken, self.pairs[left], lines, own, joint, constant, self.magnitude
        )

    def tighten(
        self, bound: float, cutoff: float, schedule: Schedule, deadline: Deadline
    ) -> Bounds:
        """Raise a known `bound` towards `cutoff`, and drop the pairs that reach it."""
        gap = min(cutoff - bound, self.size * self.magnitude)
        first = max(schedule.heat * gap / self.size, ROUNDING * self.magnitude, 1e-200)
        temperatures = first * schedule.cooling ** np.arange(schedule.rounds)
        steps = np.zeros((2 * self.size, len(self.pairs)))
        with_pair = np.full(len(self.pairs), -np.inf)
        dropped, done, work, looked, before = math.inf, 0, 0.0, 0, -math.inf
        while True:
            turn = temperatures[done : looked + ROUNDS_PER_LOOK]
            chosen, rounds, moved = ascend(
                self.own, self.joint, self.lines, steps, with_pair, cutoff - self.constant, turn
            )
            done, work = done + rounds, work + SECONDS_PER_ENTRY * rounds * self.joint.size
            self.magnitude += 4 * self.size * moved
            self.constant -= ROUNDING * rounds * self.size**2 * self.magnitude
            bounds = with_pair + self.constant
            bound, suggestion = bounds.min(), self.pairs[chosen]
            ends = bound >= cutoff or done == schedule.rounds or deadline.expired
            if done == looked + ROUNDS_PER_LOOK:
                ends |= schedule.horizon * (bound - before) < ROUNDS_PER_LOOK * (cutoff - bound)
                looked, before = done, bound
            if ends:
                return Bounds(bounds, dropped, suggestion, work)
            if rounds < len(turn):
                left = (bounds < cutoff).nonzero()[0]
                dropped = min(dropped, bounds[bounds >= cutoff].min(initial=math.inf))
                self.own, self.joint = restrict(self.own, self.joint, left, -1)
                self.pairs, self.lines = self.pairs[left], self.lines.take(left, axis=1)
                steps, with_pair = steps.take(left, axis=1), with_pair[left]
