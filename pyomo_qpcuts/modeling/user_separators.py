"""A user's separator, which works on Pyomo variables, as a cut family on arrays."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, ConstraintList, value
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import term_text
from pyomo_qpcuts.modeling.extraction import extract_components
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.lifting.record import places_of
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows
from pyomo_qpcuts.relaxation.separator import ENUMERATION, CutFamily, Separator
from pyomo_qpcuts.relaxation.unit_box import lifted_substitution


class Point:
    """The solution of a relaxation, as a user's separator sees it.

    `point[x]` is the value of a variable. `point[x, y]` is the value that the relaxation gives
    the product, or `point[x] * point[y]` if the product is not lifted. `point[expression]` is the
    value of a linear or quadratic expression, with these values for its products.
    """

    def __init__(
        self, lifted: LiftedProblem, places: dict[int, int], values: FloatArray, deadline: Deadline
    ) -> None:
        self._products, self._places = lifted.products, places
        self._values, self._deadline = values, deadline

    @property
    def time_left(self) -> float:
        """Seconds until the time limit; infinite without one."""
        return self._deadline.remaining

    def __getitem__(self, key: Any) -> float:
        if hasattr(key, "is_expression_type") and key.is_expression_type():
            return self._evaluate(key)
        if not isinstance(key, tuple):
            if id(key) not in self._places and getattr(key, "fixed", False):
                return float(value(key))
            return float(self._values[_place(self._places, key)])
        first, second = key
        if id(first) in self._places and id(second) in self._places:
            one, other = self._places[id(first)], self._places[id(second)]
            return float(self._products.values(self._values, one, other))
        return self[first] * self[second]

    def _evaluate(self, expression: Any) -> float:
        form = generate_standard_repn(expression) if expression.is_numeric_type() else None
        if form is None or form.nonlinear_expr is not None:
            raise ModelError(
                f"point[...] takes a linear or quadratic expression, not {term_text(expression)}."
            )
        keys = (*form.linear_vars, *form.quadratic_vars)
        terms = zip((*form.linear_coefs, *form.quadratic_coefs), keys, strict=True)
        return float(form.constant + sum(weight * self[key] for weight, key in terms))


class UserFamily(CutFamily):
    """Wraps a function of a `Point`, or an object with such a `separate` method."""

    def __init__(self, separator: Any, variables: Sequence[VarData], frame: Frame) -> None:
        self._separator, self._places = separator, places_of(variables)
        self._frame, self._centres = frame, frame.centres_of(variables)
        self._units = np.ones(len(variables))
        default = getattr(separator, "__name__", type(separator).__name__)
        self.name = str(getattr(separator, "name", default))

    def in_units(self, units: FloatArray) -> CutFamily:
        """Return the family for a problem whose variables count in these units."""
        scaled = copy.copy(self)
        scaled._units = self._units * units
        return scaled

    def products(self, problem: Problem) -> Pairs:
        """Return the further products that the separator asks to have lifted."""
        wanted = getattr(self._separator, "products", ())
        pairs = [
            (_place(self._places, first), _place(self._places, second))
            for first, second in (wanted() if callable(wanted) else wanted)
            if not (getattr(first, "fixed", False) or getattr(second, "fixed", False))
        ]
        first, second = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return first, second

    def separators(self, lifted: LiftedProblem) -> Sequence[Separator]:
        """Return the one separator, on the columns of `lifted`."""
        return [_UserSeparator(self, lifted)]


class _UserSeparator:
    def __init__(self, family: UserFamily, lifted: LiftedProblem) -> None:
        separator = family._separator
        self.name, self.cost = family.name, int(getattr(separator, "cost", ENUMERATION))
        self._separate = getattr(separator, "separate", separator)
        self._lifted, self._places, self._frame = lifted, family._places, family._frame
        self._units = family._units
        self._to_user = lifted_substitution(lifted.products, family._centres, self._units)

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        values = self._to_user[0] @ point + self._to_user[1]
        found = self._separate(Point(self._lifted, self._places, values, deadline))
        if found is None:
            return Rows.empty(len(point))
        several = isinstance(found, Iterable) and not hasattr(found, "is_expression_type")
        cuts = list(found) if several else [found]
        try:
            rows = self._read(cuts)
        except ValueError as error:
            raise ModelError(f"Separator '{self.name}' returned a bad cut. {error}") from error
        return self._lifted.linearize(rows, point)

    def _read(self, cuts: list[Any]) -> QuadraticRows:
        holder = Block(concrete=True)
        holder.cut = ConstraintList()
        for cut in cuts:
            if cut is Constraint.Skip or cut is True:
                continue
            if not (isinstance(cut, tuple) or hasattr(cut, "is_expression_type")):
                raise ValueError(f"Expected an inequality in the model's variables, not {cut!r}.")
            holder.cut.add(cut)
        read = extract_components(None, list(holder.cut.values()), self._frame)
        problem, terms = read.problem, read.problem.row_products
        place = np.array([_place(self._places, item) for item in read.variables], dtype=np.int64)
        linear, units = problem.matrix.tocoo(), self._units[place]
        return QuadraticRows(
            Rows.from_entries(
                (problem.row_count, self._lifted.size),
                [(linear.row, place[linear.col], linear.data * units[linear.col])],
                problem.row_lower,
                problem.row_upper,
            ),
            terms.row,
            place[terms.first],
            place[terms.second],
            terms.value * units[terms.first] * units[terms.second],
        )


def _place(places: dict[int, int], variable: Any) -> int:
    if id(variable) not in places:
        raise ModelError(
            f"'{getattr(variable, 'name', variable)}' is not a variable of the original model's "
            "active objective or constraints."
        )
    return places[id(variable)]
