"""Binary variables that switch other variables off."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.forms import CONSTANT, Form
from pyomo_qpcuts.relaxation.rows import Rows


class Switch(NamedTuple):
    """A binary variable, and the value at which it forces some variables to zero."""

    binary: int
    off: int

    @property
    def form(self) -> Form:
        """The form that is 1 when the switch is on, and 0 when it is off."""
        return {self.binary: -1.0, CONSTANT: 1.0} if self.off else {self.binary: 1.0}


class Switches:
    """The switches that single linear rows reveal, such as `x + y <= 5·b` for x, y >= 0."""

    def __init__(self, problem: Problem, inequalities: Rows) -> None:
        """`inequalities` are the linear rows as `a·x <= upper`."""
        self._problem, self._rows = problem, inequalities
        self._binary = problem.binary & (problem.lower < problem.upper)
        at_most, at_least = self._signs_when_off()
        self._of: dict[int, set[Switch]] = {}
        for j, switch in at_most | at_least:
            if ((j, switch) in at_most or problem.upper[j] <= 0) and (
                (j, switch) in at_least or problem.lower[j] >= 0
            ):
                self._of.setdefault(j, set()).add(switch)
        for j in np.flatnonzero(self._binary).tolist():
            self._of[j] = {Switch(j, 0)}

    def of(self, variable: int) -> set[Switch]:
        """Return the switches that force a variable to zero. A binary is its own."""
        return self._of.get(variable, set())

    def common(self, variables: Iterable[int]) -> Switch | None:
        """Return a switch of all the variables, if they have one."""
        return min(set.intersection(*map(self.of, variables)), default=None)

    def exclusive_groups(self, switches: Sequence[Switch]) -> list[list[int]]:
        """Return disjoint groups of positions in `switches`, of which a row lets one be on."""
        rows, problem = self._rows, self._problem
        position = {switch.binary: k for k, switch in enumerate(switches) if not switch.off}
        column, value = rows.matrix.indices, rows.matrix.data
        harmless = rows.total((value < 0) | (problem.lower[column] < 0)) == 0
        large = np.isin(column, list(position)) & (value > 0.501 * rows.upper[rows.entry_row])
        counts = rows.total(large) * harmless
        groups = []
        for row in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]:
            span = slice(rows.matrix.indptr[row], rows.matrix.indptr[row + 1])
            members = [j for j in column[span][large[span]].tolist() if j in position]
            if len(members) > 1:
                groups.append([position.pop(j) for j in members])
        return groups

    def _signs_when_off(self) -> tuple[set[tuple[int, Switch]], set[tuple[int, Switch]]]:
        """Return the pairs for which off means x <= 0, and those for which it means x >= 0."""
        rows, problem = self._rows, self._problem
        row, column, value = rows.entry_row, rows.matrix.indices, rows.matrix.data
        is_binary = self._binary[column]
        weight = rows.total(value * is_binary)
        binary = rows.total(column * is_binary).astype(int)
        # The binary's tighter value must leave the other terms no room above zero.
        closes = (rows.total(is_binary) == 1) & (rows.upper <= np.maximum(weight, 0.0))
        negative = ~is_binary & np.where(
            value > 0, problem.lower[column] < 0, problem.upper[column] > 0
        )
        forced = closes[row] & ~is_binary & (rows.total(negative)[row] == negative)
        at_most, at_least = (
            {
                (int(column[entry]), Switch(int(binary[row[entry]]), int(weight[row[entry]] > 0)))
                for entry in np.flatnonzero(forced & side)
            }
            for side in (value > 0, value < 0)
        )
        return at_most, at_least
