"""Permutations of the items, or of the places, that change no cost.

Two items that can swap with each other alone are *twins*. Twins are kept as classes, since they
give factorially many permutations. The other permutations are listed, one for each way to permute
whole classes. The list may be cut short: any set of symmetries is valid.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.engines.assignment.structure import Assignment
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline

MAX_STEPS = 10_000
"""The search for permutations extends a partial one at most this often."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Symmetries of the lines, which are numbered with the items first and then the places."""

    twins: IntArray
    """A label that each line shares with its twins."""
    permutations: IntArray
    """One a row."""

    def fixing(self, item: int, place: int) -> "Symmetry | None":
        """Return the symmetries that leave two lines where they are, if there are any."""
        twins, moves = self.twins.copy(), self.permutations
        twins[[item, place]] = len(twins) + item, len(twins) + place
        return _unless_trivial(twins, moves[(moves[:, item] == item) & (moves[:, place] == place)])

    def orbits(self) -> IntArray:
        """Return a label that each line shares with all that the symmetries take it to."""
        label = np.arange(len(self.twins))
        same = self.twins[:, None] == self.twins
        same[label, self.permutations] = same[self.permutations, label] = True
        while ((least := np.where(same, label, len(label)).min(axis=1)) < label).any():
            label = least
        return label


def find_symmetry(
    assignment: Assignment, own: FloatArray, joint: FloatArray, deadline: Deadline
) -> Symmetry | None:
    """Return the symmetries of the costs of the pairs, if there are any."""
    size = assignment.size
    flat = assignment.items * size + assignment.places
    costs = np.full((size * size, size * size), np.inf)
    costs[np.ix_(flat, flat)] = joint
    costs[flat, flat] = own
    tensor = costs.reshape((size,) * 4) + 0.0
    twins, permutations = [], []
    for side, axes in enumerate([(0, 2, 1, 3), (1, 3, 0, 2)]):
        blocks = tensor.transpose(axes).reshape(size * size, -1)
        known: dict[bytes, int] = {}
        colours = np.array([known.setdefault(block.tobytes(), len(known)) for block in blocks])
        colours = colours.reshape(size, size)
        classes = _twins(colours)
        twins.append(classes + side * size)
        for found in _permutations(colours, classes, deadline):
            permutations.append(whole := np.arange(2 * size))
            whole[side * size :][:size] = found + side * size
    moves = np.array(permutations, dtype=np.int64).reshape(-1, 2 * size)
    return _unless_trivial(np.concatenate(twins), moves)


def _unless_trivial(twins: IntArray, moves: IntArray) -> Symmetry | None:
    return Symmetry(twins, moves) if len(moves) or len(set(twins.tolist())) < len(twins) else None


def _twins(colours: IntArray) -> IntArray:
    """Return the first twin of each row of a matrix whose rows and columns permute together."""
    classes = np.arange(len(colours))
    for second in range(len(colours)):
        for first in np.unique(classes[:second]):
            swap = np.arange(len(colours))
            swap[[first, second]] = second, first
            if (colours[swap][:, swap] == colours).all():
                classes[second] = first
    return classes


def _permutations(colours: IntArray, classes: IntArray, deadline: Deadline) -> list[IntArray]:
    """List the permutations, but for the identity, that keep the colours and the order of twins."""
    size = len(colours)
    rank = np.tril(classes[:, None] == classes, -1).sum(axis=1)
    profile = np.column_stack([np.sort(colours, axis=1), colours.diagonal(), rank])
    alike = (profile[:, None] == profile).all(axis=2)
    # Twins must go to twins, so being twins is part of the colour.
    colours = 2 * colours + (classes[:, None] == classes)
    found, stack, steps = [], [(0, alike)], 0
    while stack and steps < MAX_STEPS and not deadline.expired:
        line, allowed = stack.pop()
        if (allowed.sum(axis=1) == 1).all():
            whole = allowed.argmax(axis=1)
            keeps = (colours[np.ix_(whole, whole)] == colours).all()
            if keeps and len(set(whole.tolist())) == size and (whole != np.arange(size)).any():
                found.append(whole)
            continue
        for image in np.flatnonzero(allowed[line])[::-1]:
            steps += 1
            fits = allowed & (colours[line][:, None] == colours[image])
            fits &= colours[:, line, None] == colours[:, image]
            fits[line], fits[:, image], fits[line, image] = False, False, True
            if fits.any(axis=1).all():
                stack.append((line + 1, fits))
    return found
