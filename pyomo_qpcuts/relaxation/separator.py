"""What a cut family offers to the cut loop, the transformations and the hosts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import NO_PAIRS, Pairs
from pyomo_qpcuts.relaxation.rows import Rows

ENUMERATION, HEURISTIC, EXACT_SEARCH = 0, 10, 20
"""Cost ranks: a scan of a list; a polynomial algorithm or local search; an exponential search."""


class Separator(Protocol):
    """Finds cuts for one lifted problem."""

    @property
    def name(self) -> str:
        """The label of its cuts in reports and in the model; separators may share one."""

    @property
    def cost(self) -> int:
        """Its rank. It is called only when all of lower rank find nothing, or have stalled."""

    def separate(self, point: FloatArray, deadline: Deadline, /) -> Rows:
        """Return rows on the lifted columns that hold for every feasible point.

        `point` may break bounds and envelope rows slightly. The caller scales the rows, and
        discards those that are not violated, repeated or nearly parallel.
        """


@dataclass(frozen=True, eq=False)
class Proof:
    """Rows that a family has worked out for the objective, with the bound that they give the LP."""

    rows: dict[str, Rows]
    """By their label. They hold at every feasible point."""
    bound: float
    """Valid for the minimised objective; −inf if only the LP can tell."""
    complete: bool
    """Whether the search ended by itself, and not at the deadline."""


class CutFamily:
    """One kind of valid inequality with its options. It holds nothing of any problem."""

    name: str
    """The label of its initial rows."""

    needs = "a structure that it applies to"
    """Completes "The model lacks ...", which is said when it has no rows and no separators.
    A family that only comes along with another leaves it empty."""

    def products(self, problem: Problem) -> Pairs:
        """Return the products to lift besides the problem's own. Repeats do no harm."""
        return NO_PAIRS

    def initial_rows(self, lifted: LiftedProblem) -> Rows:
        """Return the rows that are added without separation."""
        return Rows.empty(lifted.width)

    def extension(self, lifted: LiftedProblem) -> Extension | None:
        """Return initial rows that need variables of their own. A host goes without them."""
        return None

    def proof(self, lifted: LiftedProblem, deadline: Deadline) -> Proof | None:
        """Return rows that take a solve of their own, and are added together or not at all."""
        return None

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return the separators; none if the structure is absent. The columns are now final."""
        return ()


class MovedSeparator:
    """A separator in a larger lifting, which has its column k in `columns[k]`."""

    def __init__(self, separator: Separator, columns: IntArray) -> None:
        self.name, self.cost = separator.name, separator.cost
        self._separator, self._columns = separator, columns

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return the separator's cuts on the larger lifting's columns."""
        rows = self._separator.separate(point[self._columns], deadline)
        return rows.moved(self._columns, len(point))


def lift_for(lifted: LiftedProblem, families: Sequence[CutFamily]) -> LiftedProblem:
    """Return `lifted` with the products that the families ask for."""
    for family in families:
        lifted = lifted.extended(*family.products(lifted.problem))
    return lifted
