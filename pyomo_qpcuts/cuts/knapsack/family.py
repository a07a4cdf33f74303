"""The cover cuts of all knapsack rows, as one cut family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyomo_qpcuts.cuts.knapsack.cils import cils_cuts
from pyomo_qpcuts.cuts.knapsack.items import ItemCut, ItemPoint
from pyomo_qpcuts.cuts.knapsack.linear import cover_cuts, extended_cover_cuts, lifted_cover_cuts
from pyomo_qpcuts.cuts.knapsack.sci import sci_cuts
from pyomo_qpcuts.cuts.knapsack.scils import scils_cuts
from pyomo_qpcuts.cuts.knapsack.skils import skils_cuts
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.knapsack_rows import KnapsackRow, knapsack_rows
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import EXACT_SEARCH, HEURISTIC, CutFamily, Separator

KINDS: dict[str, Callable[[ItemPoint, bool, Deadline], list[ItemCut]]] = {
    "ci": cover_cuts,
    "eci": extended_cover_cuts,
    "lci": lifted_cover_cuts,
    "sci": sci_cuts,
    "cils": cils_cuts,
    "scils": scils_cuts,
    "skils": skils_cuts,
}
"""Each kind of cut by the paper's acronym. The flag asks for the exact separation problem."""

DEFAULT_KINDS = ("lci", "sci", "cils", "scils", "skils")
"""All but those that lifted covers dominate."""


class KnapsackCovers(CutFamily):
    """Some kinds of cover cuts. With `exact`, integer programs search when nothing else is left."""

    name = "knapsack"
    needs = "a linear constraint that limits which of its binary variables can be chosen together"

    def __init__(self, kinds: Sequence[str] = DEFAULT_KINDS, exact: bool = False) -> None:
        self._kinds, self._exact = kinds, exact

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return a separator for each kind, over all the knapsacks."""
        rows = [row for row in knapsack_rows(lifted.problem) if row.capacity >= 0]
        costs = (HEURISTIC, EXACT_SEARCH) if self._exact else (HEURISTIC,)
        kinds = self._kinds if rows else ()
        return [_CoverSeparator(kind, cost, lifted, rows) for cost in costs for kind in kinds]


@dataclass(frozen=True, eq=False)
class _CoverSeparator:
    name: str
    cost: int
    lifted: LiftedProblem
    knapsacks: Sequence[KnapsackRow]

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        parts = []
        for knapsack in self.knapsacks:
            if deadline.expired:
                break
            items = ItemPoint(knapsack, self.lifted, point)
            if not items.is_packing:
                cuts = KINDS[self.name](items, self.cost == EXACT_SEARCH, deadline)
                parts.append(items.rows(cuts))
                spend(deadline, 2e-3 + 4e-7 * len(items.values) ** 2)
        return Rows.stack(parts, self.lifted.width)
