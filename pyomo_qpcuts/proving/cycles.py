"""Odd-cycle inequalities of binaries, and their lines in a proof.

With z = 2x − 1, such an inequality on k edges is k − 2 + Σ ±zᵢzⱼ >= 0. It is the sum of k − 2
triangle inequalities that fan out from one variable, in which the chords cancel.
"""

import numpy as np

from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.proving.proof import bound_word
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows

Triangle = tuple[tuple[int, int], ...]
"""Three variables, each with a sign."""


class Cycles:
    """The inequalities that the root's bound rests on. Every factor must be binary."""

    def __init__(self, lifted: LiftedProblem, deadline: Deadline) -> None:
        found = Relaxation(lifted).after_loop(OddCycles().separators(lifted), deadline=deadline)
        rows = Rows.stack(found.rows.values(), lifted.width).one_sided()[0]
        on_products = np.abs(rows.matrix.data) * (rows.matrix.indices >= lifted.size)
        self._lifted, self.rows = lifted, rows.scaled(2 / rows.largest(on_products))
        self._triangles: dict[int, list[Triangle]] = {}

    def lines(self, row: int, weight: float, box: Box) -> str:
        """Return the lines that add a multiple of a row, an upper limit with products of ±2."""
        if row not in self._triangles:
            self._triangles[row] = self._fan(row)
        return "".join(_line(triangle, weight / 2, box) for triangle in self._triangles[row])

    def _fan(self, row: int) -> list[Triangle]:
        products, terms = self._lifted.products, self.rows[np.array([row])].matrix
        signs: dict[int, dict[int, int]] = {}
        for column, value in zip(terms.indices - self._lifted.size, terms.data, strict=True):
            if column >= 0:
                i, j = int(products.first[column]), int(products.second[column])
                signs.setdefault(i, {})[j] = signs.setdefault(j, {})[i] = 1 if value < 0 else -1
        hub = before = min(signs)
        at, sign = min(signs[hub].items())
        triangles: list[Triangle] = []
        while (after := next(j for j in signs[at] if j != before)) != hub:
            chord = sign * signs[at][after]
            triangles.append(((hub, 1), (at, sign), (after, chord)))
            before, at, sign = at, after, -chord
        return triangles


def _line(triangle: Triangle, weight: float, box: Box) -> str:
    """Return 1 + Σ ±zᵢzⱼ. With one variable fixed, that is a product of two bounds."""
    for fixed, sign in triangle:
        if box[0][fixed] == box[1][fixed]:
            side = sign * (2 * box[0][fixed] - 1)
            ends = ((j, own == side) for j, own in triangle if j != fixed)
            words = (bound_word(j, is_lower, 1.0 - is_lower) for j, is_lower in ends)
            return f"add {4 * weight!r} {' '.join(words)}\n"
    members = (f"{'+-'[sign < 0]}x{j + 1}" for j, sign in triangle)
    return f"clique {weight!r} {' '.join(members)}\n"
