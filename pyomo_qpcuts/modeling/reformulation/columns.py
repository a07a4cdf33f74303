"""The user's variables and the added ones, under one numbering."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from pyomo_qpcuts.modeling.components import domain_of
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.definitions import Definition, Quadratic
from pyomo_qpcuts.modeling.reformulation.forms import Form, alone, columns_of, degree
from pyomo_qpcuts.modeling.reformulation.intervals import Box


class Columns:
    """A column is a variable of the user, stands for a term, or is the selector of a choice."""

    def __init__(self, frame: Frame) -> None:
        self._centres = frame.centres
        self.box = Box()
        """The declared bounds, and the ranges of the terms within them."""
        self.variables: dict[int, Any] = {}
        self.booleans: list[tuple[Any, int]] = []
        """Boolean variables that have a binary twin, with the twin's column."""
        self.definitions: dict[int, Definition] = {}
        self.origins: dict[int, tuple[Any, Any]] = {}
        """The component and the Pyomo term that each definition first came from."""
        self.origin: tuple[Any, Any] = None, None
        """The component and the term that are being read."""
        self._of_variable: dict[int, int] = {}
        self._of_term: dict[Hashable, tuple[float, int]] = {}

    def of_variable(self, variable: Any) -> int:
        """Return the column of a numeric or Boolean variable: its distance from its centre."""
        if id(variable) not in self._of_variable:
            logical = variable.is_logical_type() and not variable.is_numeric_type()
            twin = variable.get_associated_binary() if logical else None
            if twin is None:
                lower, upper, integer = (0.0, 1.0, True) if logical else domain_of(variable)
                centre = self._centres.get(id(variable), 0.0)
                column = self.box.add(lower - centre, upper - centre, integer)
                self.variables[column] = variable
                if variable.fixed:
                    self.box[column] = (float(variable.value),) * 2
            else:
                column = self.of_variable(twin)
                self.booleans.append((variable, column))
            self._of_variable[id(variable)] = column
        return self._of_variable[id(variable)]

    def adopt(self, column: int, variable: Any) -> bool:
        """Let a selector be a binary variable, unless that has a column; return whether it is."""
        if id(variable) in self._of_variable:
            return False
        self._of_variable[id(variable)], self.variables[column] = column, variable
        self.box[column] = domain_of(variable)[:2]
        return True

    def selectors(self, count: int) -> list[int]:
        """Return new binary columns."""
        return [self.box.add(0.0, 1.0, True) for _ in range(count)]

    def define(self, definition: Definition, binary: bool = False) -> int:
        """Return a new column for a term."""
        column = self.box.add(*definition.range(self.box), binary)
        self.definitions[column], self.origins[column] = definition, self.origin
        return column

    def shared(
        self, kind: Hashable, form: Form, define: Callable[[], Definition], binary: bool = False
    ) -> tuple[float, int]:
        """Return the column for a kind of term of a form, defining it if it is new.

        The column may belong to a positive multiple of the form: the number that is returned with
        it is this form over that one. Only forms with several terms are shared in this way.
        """
        scale, key = _key(kind, form)
        if key not in self._of_term:
            self._of_term[key] = scale, self.define(define(), binary)
        first_scale, column = self._of_term[key]
        return scale / first_scale, column

    def has(self, kind: Hashable, form: Form) -> bool:
        """Return whether a term has a column."""
        return _key(kind, form)[1] in self._of_term

    def ancestors(self, columns: Iterable[int]) -> set[int]:
        """Return the added columns among these, and all the columns that they depend on."""
        waiting = [column for column in columns if column in self.definitions]
        found = set(waiting)
        while waiting:
            new = self.definitions[waiting.pop()].operands() - found
            found |= new
            waiting.extend(new & self.definitions.keys())
        return found

    def linear_form(self, column: int) -> Form | None:
        """Return a column as a linear form of the user's variables, if it is one."""
        if column in self.variables:
            return alone(column)
        definition = self.definitions.get(column)
        if not isinstance(definition, Quadratic) or degree(definition.form) != 1:
            return None
        return definition.form if self.variables.keys() >= columns_of(definition.form) else None


def _key(kind: Hashable, form: Form) -> tuple[float, Hashable]:
    scale = abs(form[max(form)]) if len(form) > 1 else 1.0
    return scale, (kind, frozenset((key, weight / scale) for key, weight in form.items()))
