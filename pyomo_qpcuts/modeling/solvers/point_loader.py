"""Loading a solve's points and duals into the model."""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Suffix
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from pyomo_qpcuts.modeling.solvers.prices import Prices

PRICE_SUFFIXES = ("dual", "rc")


def price_suffixes(model: Any) -> set[str]:
    """Return which of the Suffixes `dual` and `rc` the model has for a solver to fill."""
    if isinstance(model, IBlock):
        return {suffix.storage_key for suffix in import_suffix_generator(model)} & {*PRICE_SUFFIXES}
    return {
        name
        for name in PRICE_SUFFIXES
        if isinstance(suffix := model.component(name), Suffix) and suffix.import_enabled()
    }


class _NoPointToPriceError(NoSolutionError, NoDualsError, NoReducedCostsError):
    """A caller may expect any of the three."""


class PointLoader(SolutionLoader):
    """Holds the best point, if there is one, and `others` that are next best.

    Their ids count from 0, the best. `prices` gives those of the best point, if it has any.
    """

    def __init__(
        self,
        model: Any,
        values: ComponentMap | None,
        others: Sequence[ComponentMap] = (),
        prices: Callable[[], Prices | None] | None = None,
    ) -> None:
        self._pyomo_model = model
        self._points = [] if values is None else [values, *others]
        self._prices = prices
        self._active: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The prices are worked out from data that stay behind.
        return {**vars(self), "_prices": None}

    def get_number_of_solutions(self) -> int:
        """Return how many feasible points there are to load."""
        return len(self._points)

    def get_solution_ids(self) -> list[Any]:
        """Return the ids that `solution` takes: by Pyomo's rule, None for an only point."""
        return [None] if len(self._points) == 1 else list(range(len(self._points)))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in range(len(self._points)):
            raise ValueError(
                f"There is no solution {solution_id!r}: the ids are {self.get_solution_ids()}."
            )
        previous, self._active = self._active, solution_id
        return previous

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        """Return the values of the variables asked for, by default all that were solved for."""
        values = self._solution()
        wanted = values if vars_to_load is None else vars_to_load
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in wanted)

    def get_duals(self, cons_to_load: Sequence[ConstraintData] | None = None) -> dict:
        """Return the multipliers of the constraints asked for, or raise `NoDualsError`."""
        duals = self._best_prices("duals", NoDualsError).duals
        wanted = duals if cons_to_load is None else cons_to_load
        if missing := [row.name for row in wanted if row not in duals]:
            raise NoDualsError(f"Constraint '{missing[0]}' was no part of the solve.")
        return {row: duals[row] for row in wanted}

    def get_reduced_costs(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        """Return the reduced costs of the variables asked for, or raise `NoReducedCostsError`."""
        costs = self._best_prices("reduced costs", NoReducedCostsError).reduced_costs
        wanted = costs if vars_to_load is None else vars_to_load
        if missing := [variable.name for variable in wanted if variable not in costs]:
            raise NoReducedCostsError(f"Variable '{missing[0]}' was no part of the solve.")
        return ComponentMap((variable, costs[variable]) for variable in wanted)

    def load_import_suffixes(self) -> None:
        """Empty the import suffixes of an earlier solve, and fill `dual` and `rc` if possible."""
        if isinstance(self._pyomo_model, IBlock):
            suffixes: dict[str, Any] = {}
            for suffix in import_suffix_generator(self._pyomo_model):
                suffix.clear()
                suffixes.setdefault(suffix.storage_key, suffix)
        else:
            suffixes = self._collect_and_clear_import_suffixes()
        wanted = suffixes.keys() & PRICE_SUFFIXES
        if wanted and not self._active and self._prices and (prices := self._prices()):
            for name, values in zip(PRICE_SUFFIXES, prices, strict=True):
                if name in wanted:
                    suffixes[name].update(values)

    def _best_prices(self, what: str, error: type[Exception]) -> Prices:
        if not self._points:
            raise _NoPointToPriceError(
                f"qpcuts does not currently have valid {what}: it has no point."
            )
        if self._active or not self._prices or (prices := self._prices()) is None:
            raise error(f"qpcuts has no {what} for this solution.")
        return prices

    def _solution(self) -> ComponentMap:
        if not self._points:
            raise NoSolutionError()
        return self._points[self._active or 0]
