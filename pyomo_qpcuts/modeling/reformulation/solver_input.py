"""A user's model as the solvers see it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Var
from pyomo.core.kernel.block import IBlock

from pyomo_qpcuts.modeling.expressions import NotQuadraticError
from pyomo_qpcuts.modeling.extraction import Extraction, extract
from pyomo_qpcuts.modeling.reformulation.point_check import PointCheck
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import problem_of
from pyomo_qpcuts.numerics.arrays import FloatArray


class SolverInput:
    """The quadratic problem of a model, and the way between its points and the model's values."""

    extraction: Extraction
    """Where they exist, its variables and constraints are the user's own components.

    The user's variables come first. An added variable belongs to no model, and an added row has
    None for its constraint.
    """

    def __init__(self, model: Any) -> None:
        self.notes: list[str] = []
        """Lines for the log on what was reformulated."""
        self.holds: Callable[[FloatArray, float], bool] | None = None
        """Checks a point, within a tolerance, on what the problem only stands for. It pickles."""
        self.complete: Callable[[FloatArray], FloatArray] | None = None
        """Returns a point whose added variables equal their terms, or are NaN. It pickles."""
        self._check: PointCheck | None = None
        self._booleans: list[tuple[Any, int]] = []
        plain = None if isinstance(model, IBlock) else _as_it_is(model)
        self._own = len(plain.variables) if plain else 0
        self.extraction = plain or self._reformulate(Reformulation(model))

    def start(self) -> FloatArray:
        """Return the variables' values as a point, with NaN where there is none."""
        point = np.array([variable.value for variable in self.extraction.variables], dtype=float)
        for boolean, position in self._booleans:
            if np.isnan(point[position]) and boolean.value is not None:
                point[position] = boolean.value
        if self._check is None or np.isnan(point[: self._own]).any():
            return point
        return self._check.fill(point)

    def values(self, point: FloatArray) -> ComponentMap:
        """Return the value of each of the user's variables at a point."""
        numbers = point.tolist()
        values = ComponentMap(
            (variable, number if variable.is_numeric_type() else number > 0.5)
            for variable, number in zip(
                self.extraction.variables[: self._own], numbers, strict=False
            )
        )
        values.update((boolean, numbers[position] > 0.5) for boolean, position in self._booleans)
        return values

    def _reformulate(self, reformulation: Reformulation) -> Extraction:
        reading, own, rows = (
            reformulation.reading,
            reformulation.columns.variables,
            reformulation.rows,
        )
        columns = [*own, *reformulation.added]
        added = Var(range(len(reformulation.added)), name="added")
        added.construct()
        # The data of a variable refer to it only weakly.
        self._added, self._own = added, len(own)
        variables = [*own.values(), *added.values()]
        place = {column: position for position, column in enumerate(own)}
        self._booleans = [
            (boolean, place[twin]) for boolean, twin in reformulation.columns.booleans
        ]
        problem = problem_of(
            rows,
            reformulation.box,
            columns,
            reading.goal,
            maximize=reformulation.maximize,
            variable_names=[str(variable.name) for variable in variables],
            row_names=[
                f"added_row[{number}]" if row.owner is None else row.owner.name
                for number, row in enumerate(rows)
            ],
        )
        if reading.rewritten or reading.goal_formula:
            self._check = PointCheck(reformulation, columns)
            self.holds, self.complete = self._check.holds, self._check.complete
            count = len(set(map(id, reading.rewritten))) + bool(reading.goal_formula)
            self.notes.append(
                f"Rewrote {count} of the model's components in exact quadratic form, with "
                f"{len(added)} added variables."
            )
        return Extraction(problem, variables, [row.owner for row in rows], reading.objective)


def _as_it_is(model: Any) -> Extraction | None:
    try:
        return extract(model)
    except NotQuadraticError:
        return None
