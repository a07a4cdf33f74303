"""Putting a solution into the model."""

from collections.abc import Sequence

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData


class PointLoader(SolutionLoader):
    """Holds the best point, if there is one. A global optimum comes with no multipliers."""

    def __init__(self, model: BlockData, values: ComponentMap | None) -> None:
        self._pyomo_model = model
        self._values = values

    def get_number_of_solutions(self) -> int:
        """Return 1 if a feasible point was found."""
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        """Return the values of the variables asked for, by default all that were solved for."""
        values = self._solution()
        wanted = values if vars_to_load is None else vars_to_load
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in wanted)

    def get_duals(self, cons_to_load: Sequence[ConstraintData] | None = None) -> dict:
        """Raise `NoDualsError`."""
        self._solution()
        raise NoDualsError("qpcuts computes no duals.")

    def get_reduced_costs(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        """Raise `NoReducedCostsError`."""
        self._solution()
        raise NoReducedCostsError("qpcuts computes no reduced costs.")

    def load_import_suffixes(self) -> None:
        """Empty the import suffixes, whose values belong to an earlier solve."""
        self._collect_and_clear_import_suffixes()

    def _solution(self) -> ComponentMap:
        if self._values is None:
            raise NoSolutionError()
        return self._values
