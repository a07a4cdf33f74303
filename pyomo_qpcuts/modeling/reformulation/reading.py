"""Reading a whole model into rows, some of which hold only under a condition."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, value
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import label, sides_of
from pyomo_qpcuts.modeling.expressions import (
    ExpressionReader,
    NotQuadraticError,
    Terms,
    TooManyProductsError,
)
from pyomo_qpcuts.modeling.extraction import only_objective
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.algebra import Algebra
from pyomo_qpcuts.modeling.reformulation.columns import Columns
from pyomo_qpcuts.modeling.reformulation.forms import (
    ONE,
    Form,
    alone,
    combined,
    minus,
    scaled,
    total_of,
)
from pyomo_qpcuts.modeling.reformulation.formula import Formula
from pyomo_qpcuts.modeling.reformulation.formula_reader import FormulaReader
from pyomo_qpcuts.modeling.reformulation.places import Place, places_in
from pyomo_qpcuts.modeling.reformulation.rows import Choice, Row
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND


class Reading:
    """The active part of a model, in columns. The model itself is only read."""

    def __init__(self, model: Any, frame: Frame) -> None:
        self._frame = frame
        self.columns = Columns(frame)
        self.rows: list[Row] = []
        self.choices: list[Choice] = []
        self.alternatives: list[list[Form]] = []
        """For each disjunction that always applies, the conditions of which one is 1."""
        self.formulas: list[tuple[Formula, Row]] = []
        """The user's expression behind each row that was not quadratic."""
        self.rewritten: list[Any] = []
        """The components that a quadratic model cannot keep."""
        self._algebra = Algebra(self.columns)
        self._formula_reader = FormulaReader(self.columns.of_variable, frame.centres)
        self._quadratic_reader = ExpressionReader(frame)
        self._objectives: list[Any] = []
        self._conditions: dict[Place, Form] = {}
        """For each disjunct that has been read, the form that is 1 where its rows apply."""
        self._nested: list[tuple[int, Any, Form]] = []
        self.conjunctions: list[tuple[int, Form, Form]] = []
        """Binary columns, each with the indicator and the condition whose product it is."""
        self._handlers: dict[type, Callable[[Any, Form | None], None]] = {
            Complementarity: self._complementarity,
            Constraint: self._constraint,
            LogicalConstraint: self._logical_constraint,
            Objective: lambda objective, _: self._objectives.append(objective),
            SOSConstraint: self._ordered_set,
        }
        self._block(places_in(model, {Block, *self._handlers}), None)

        self.objective: Any = only_objective(self._objectives)
        self.goal: Form = {}
        self.goal_formula: Formula | None = None
        if self.objective is not None:
            self.goal, self.goal_formula = self._form(self.objective, self.objective.expr, None)
        for nested in self._nested:
            self._tie_indicator(*nested)

    def _block(self, block: Place, condition: Form | None) -> None:
        for place in block.children:
            kind, component = place.kind, place.component
            if kind is Block:
                self._block(place, condition)
            elif kind is Disjunction:
                self._disjunction(place, condition)
            elif kind is Disjunct:
                self._within(self._disjunct(place, condition), condition)
            elif kind not in self._handlers:
                raise ModelError(
                    f"{label(component)} is not supported: reformulate or deactivate it."
                )
            elif condition != {}:
                self._handlers[kind](component, condition)
            # A view would keep a constraint in force after its disjunct is deactivated.
            if kind not in (Block, Constraint, Objective, Disjunct) or (
                kind is Constraint and place.depth
            ):
                self.rewritten.append(component)

    def _constraint(self, constraint: Any, condition: Form | None) -> None:
        lower, body, upper = sides_of(constraint)
        form, formula = self._form(constraint, body, condition)
        self.rows.append(Row(form, lower, upper, condition, constraint))
        if formula is not None:
            self.formulas.append((formula, self.rows[-1]))
            self.rewritten.append(constraint)

    def _logical_constraint(self, constraint: Any, condition: Form | None) -> None:
        form, formula = self._formula(constraint, constraint.expr, condition)
        self.rows.append(Row(form, lower=1.0, condition=condition))
        self.formulas.append((formula, self.rows[-1]))

    def _disjunct(self, place: Place, outer: Form | None) -> Form:
        """Read a disjunct; return the form that is 1 where it and all around it are chosen."""
        if place in self._conditions:
            return self._conditions[place]
        self._conditions[place] = condition = self._chosen(place.component, outer)
        objectives = len(self._objectives)
        self._block(place, None if condition == ONE else condition)
        if len(self._objectives) > objectives:
            name = label(self._objectives[-1])
            raise ModelError(f"{name} is inside a Disjunct: move it to the model.")
        self.rewritten.append(place.component)
        return condition

    def _chosen(self, disjunct: Any, outer: Form | None) -> Form:
        if outer is None:
            return self._indicator(disjunct)
        if disjunct.binary_indicator_var.fixed:
            return outer if self._indicator(disjunct) else {}
        (column,) = self.columns.selectors(1)
        self._nested.append((column, disjunct.binary_indicator_var, outer))
        return alone(column)

    def _within(self, chosen: Form, outer: Form | None) -> None:
        if outer is not None and chosen not in ({}, outer):
            self.rows.append(Row(minus(chosen, outer), upper=0.0))

    def _tie_indicator(self, column: int, indicator: Any, outer: Form) -> None:
        """Make a nested disjunct's indicator equal its column wherever `outer` is 1.

        Elsewhere Pyomo leaves the indicator free. If nothing uses it, it may as well be false.
        """
        if not self.columns.adopt(column, indicator):
            own = alone(self.columns.of_variable(indicator))
            excess = minus(own, alone(column))
            self.rows += [Row(excess, lower=0.0), Row(minus(minus(ONE, outer), excess), lower=0.0)]
            self.conjunctions.append((column, own, outer))

    def _disjunction(self, place: Place, outer: Form | None) -> None:
        disjunction = place.component
        if outer is not None and any(child in self._conditions for child in place.children):
            raise ModelError(
                f"{label(disjunction)} is nested, and shares a disjunct with another disjunction: "
                "give each its own."
            )
        cases = [self._disjunct(child, outer) for child in place.children]
        for disjunct in disjunction.disjuncts:
            if not disjunct.active:
                if disjunct.transformation_block is None and self._indicator(disjunct):
                    raise ModelError(
                        f"{label(disjunct)} is deactivated, but its indicator_var is not fixed to "
                        "False: fix it, or activate the disjunct."
                    )
                cases.append(self._chosen(disjunct, outer))
        chosen = combined((1.0, case) for case in cases)
        excess = minus(chosen, ONE if outer is None else outer)
        self.rows.append(Row(excess, 0.0, 0.0 if disjunction.xor else math.inf))
        for case in () if disjunction.xor else cases:
            self._within(case, outer)
        if outer is None and ONE not in cases:
            self.alternatives.append([case for case in cases if case])

    def _indicator(self, disjunct: Any) -> Form:
        return self._form(disjunct, disjunct.binary_indicator_var, None)[0]

    def _ordered_set(self, ordered_set: Any, condition: Form | None) -> None:
        """Select a window of `level` neighbours; the members outside it are zero."""
        kernel = isinstance(ordered_set, ICategorizedObject)
        weighted = ordered_set.items() if kernel else ordered_set.get_items()
        items = sorted(weighted, key=lambda item: value(item[1]))
        members = [self._form(ordered_set, variable, None)[0] for variable, _ in items]
        level = ordered_set.level
        if len(members) <= level:
            return
        windows = self.columns.selectors(len(members) - level + 1)
        within = ONE if condition is None else condition
        rows = [
            Row(member, 0.0, 0.0, minus(within, total_of(windows[max(at - level + 1, 0) : at + 1])))
            for at, member in enumerate(members)
        ]
        self.choices.append(Choice(windows, rows, condition))

    def _complementarity(self, pair: Any, condition: Form | None) -> None:
        """Read the forms that `pyomo.mpec` allows, with its meaning for each."""
        parts = [pair._canonical_expression(argument) for argument in pair._args]
        if equations := [part for part in parts if len(part) == 2]:
            side, body = equations[0]
            self._bounded(pair, (side, body, side), condition)
            return
        rows = [self._bounded(pair, part, condition) for part in parts]
        rows.sort(key=lambda row: len(_finite_sides(row)))
        free, bounded = rows
        cases: list[list[tuple[Form, float, float]]]
        if [len(_finite_sides(row)) for row in rows] == [1, 1]:
            cases = [[_at_side(row, *_finite_sides(row))] for row in rows]
        elif [len(_finite_sides(row)) for row in rows] == [0, 2]:
            cases = [
                [(bounded.form, -math.inf, bounded.lower), (free.form, 0.0, math.inf)],
                [(bounded.form, bounded.upper, math.inf), (free.form, -math.inf, 0.0)],
                [(free.form, 0.0, 0.0)],
            ]
        else:
            raise ModelError(f"{label(pair)} must have exactly two finite bounds.")
        selectors = self.columns.selectors(len(cases))
        switched = [
            Row(*row, alone(selector))
            for selector, case in zip(selectors, cases, strict=True)
            for row in case
        ]
        self.choices.append(Choice(selectors, switched, condition))

    def _bounded(self, owner: Any, part: Sequence[Any], condition: Form | None) -> Row:
        """Add and return the row of a lower side, an expression and an upper side."""
        sides = []
        for side, missing in ((part[0], -math.inf), (part[2], math.inf)):
            if side is not None and not getattr(side, "is_fixed", lambda: True)():
                raise ModelError(f"{label(owner)} has the bound {side}, which must be fixed.")
            number = missing if side is None else value(side, exception=False)
            if number is None or math.isnan(number):
                raise ModelError(f"{label(owner)} has bad data: a bound is {number}.")
            sides.append(float(number) if abs(number) < INFINITE_BOUND else missing)
        form, formula = self._form(owner, part[1], condition)
        self.rows.append(Row(form, sides[0], sides[1], condition))
        if formula is not None:
            self.formulas.append((formula, self.rows[-1]))
        return self.rows[-1]

    def _form(
        self, owner: Any, expression: Any, condition: Form | None
    ) -> tuple[Form, Formula | None]:
        """Return an expression as a quadratic form, and its formula if it was not quadratic."""
        if id(owner) in self._frame.unexpanded:
            return self._formula(owner, expression, condition, expands=False)
        terms = Terms()
        try:
            constant = self._quadratic_reader.read(owner, expression, terms, 0)
        except TooManyProductsError:
            return self._formula(owner, expression, condition, expands=False)
        except NotQuadraticError:
            return self._formula(owner, expression, condition)

        def column(key: int) -> int:
            return self.columns.of_variable(self._quadratic_reader.variables[key])

        form = scaled(constant, ONE)
        for key, weight in zip(terms.variable, terms.coefficient, strict=True):
            form[(column(key),)] = weight
        for first, second, weight in zip(terms.first, terms.second, terms.weight, strict=True):
            pair = tuple(sorted((column(first), column(second))))
            form[pair] = form.get(pair, 0.0) + weight
        return form, None

    def _formula(
        self, owner: Any, expression: Any, condition: Form | None, expands: bool = True
    ) -> tuple[Form, Formula]:
        formula, sources = self._formula_reader.read(owner, expression)
        return self._algebra.quadratic_form(owner, formula, sources, condition, expands), formula


def _finite_sides(row: Row) -> list[float]:
    return [side for side in (row.lower, row.upper) if math.isfinite(side)]


def _at_side(row: Row, side: float) -> tuple[Form, float, float]:
    """Return the inequality that makes a one-sided row tight."""
    return (row.form, -math.inf, side) if side == row.lower else (row.form, side, math.inf)
