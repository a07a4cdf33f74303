"""A user's model as the solvers see it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Var

from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.centring import SOLVER_FRAME, read_centred
from pyomo_qpcuts.modeling.reformulation.definitions import Quotient
from pyomo_qpcuts.modeling.reformulation.intervals import holds_zero
from pyomo_qpcuts.modeling.reformulation.local_problem import LocalProblem, local_problem
from pyomo_qpcuts.modeling.reformulation.overflow import Overflow
from pyomo_qpcuts.modeling.reformulation.point_check import PointCheck
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import problem_of, sided
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.counting import counted
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.functions import Link


class SolverInput:
    """The quadratic problem of a model, and the way between its points and the model's values."""

    extraction: Extraction
    """Where they exist, its variables and constraints are the user's own components.

    The user's variables come first. An added variable belongs to no model, and an added row has
    None for its constraint.
    """

    def __init__(
        self, model: Any, frame: Frame = SOLVER_FRAME, deadline: Deadline | None = None
    ) -> None:
        self.model = model
        self.notes: list[str] = []
        """Lines for the log on what was reformulated."""
        self.holds: Callable[[FloatArray, float], bool] | None = None
        """Checks a point, within a tolerance, on what the problem only stands for. It pickles."""
        self.complete: Callable[[FloatArray], FloatArray] | None = None
        """Returns a point whose added variables equal their terms, or are NaN. It pickles."""
        self.links: list[Link] = []
        """With any, the problem alone is only a relaxation."""
        self.switched: list[Any] = []
        """The constraints inside disjuncts, which own no row of the problem."""
        self.overflow: Overflow | None = None
        """The terms that can leave the range of the problem's variables."""
        self._reformulation: Reformulation | None = None
        self._check: PointCheck | None = None
        self._booleans: list[tuple[Any, int]] = []
        read, frame = read_centred(model, frame)
        if isinstance(read, Extraction):
            self.extraction, self._own = read, len(read.variables)
        else:
            self.extraction = self._reformulate(Reformulation(read, deadline or Deadline()), frame)
        self._centres = frame.centres_of(self.extraction.variables)
        if count := int(np.count_nonzero(self._centres)):
            self.notes.append(f"Measuring {counted(count, 'variable')} from an offset.")

    @property
    def own_variables(self) -> list[Any]:
        """The user's variables, which are the first of the problem."""
        return self.extraction.variables[: self._own]

    @property
    def is_bounded(self) -> bool:
        """Whether the user's variables all have bounds, and no denominator can be zero."""
        form = self._reformulation
        has_pole = form is not None and any(
            isinstance(term, Quotient) and holds_zero(form.box[term.denominator])
            for term in form.columns.definitions.values()
        )
        return not has_pole and bool(np.isfinite(self.extraction.problem.reach[: self._own]).all())

    def refuse_links(self, taker: str, way_out: str) -> None:
        """Raise `ModelError` if the model has a link, which `taker` does not know of."""
        if self._reformulation is not None and self.links:
            column = min(self._reformulation.links)
            raise self._reformulation.refusal(column, f"{taker} does not take: {way_out}")

    def start(self, values: ComponentMap | None = None) -> FloatArray:
        """Return some values, by default the variables' own, as a point. NaN stands for none."""
        given = [
            variable.value if values is None else values.get(variable)
            for variable in self.extraction.variables
        ]
        point = np.array(given, dtype=float) - self._centres
        for boolean, position in self._booleans:
            if np.isnan(point[position]) and boolean.value is not None:
                point[position] = boolean.value
        if self._check is None or np.isnan(point[: self._own]).any():
            return point
        return self._check.fill(point)

    def values(self, point: FloatArray) -> ComponentMap:
        """Return the value of each of the user's variables at a point."""
        numbers = (point + self._centres).tolist()
        values = ComponentMap(
            (variable, number if variable.is_numeric_type() else number > 0.5)
            for variable, number in zip(self.own_variables, numbers, strict=False)
        )
        values.update((boolean, numbers[position] > 0.5) for boolean, position in self._booleans)
        return values

    def near(self, point: FloatArray) -> LocalProblem:
        """Return the problem whose multipliers at a point are those of the model as written."""
        if self._reformulation is None:
            return LocalProblem(self.extraction.problem, point, self.extraction.constraints)
        check = self._check or PointCheck(self._reformulation, self._columns)
        return local_problem(self._reformulation, check.all_columns(point))

    def _reformulate(self, reformulation: Reformulation, frame: Frame) -> Extraction:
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
        place = {column: position for position, column in enumerate(columns)}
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
        self._reformulation, self._columns = reformulation, columns
        self.overflow = Overflow(reformulation)
        for column, (term, side) in reformulation.links.items():
            ends = sided({}, side)
            link = Link(place[column], place[term.argument], term.function, ends.lower, ends.upper)
            self.links.append(link)
        self.switched = [row.owner for row in reading.rows if row.condition is not None]
        if reading.rewritten or reading.goal_formula:
            self._check = PointCheck(reformulation, columns)
            self.holds, self.complete = self._check.holds, self._check.complete
            count = len(set(map(id, reading.rewritten))) + bool(reading.goal_formula)
            links = f" and {counted(len(self.links), 'link')}" if self.links else ""
            self.notes.append(
                f"Rewrote {count} of the model's components in exact quadratic form, with "
                f"{len(added)} added variables{links}."
            )
        owners = [row.owner for row in rows]
        return Extraction(problem, variables, owners, reading.objective, frame)
