"""An exact quadratic model: the user's rows, and the rows that tie each added column to its term.

Each column is tied only on the sides that the rows which use it need. That is exact: going from
the first added column to the last, moving each one onto its term keeps every row and does not
worsen the objective. The argument needs the signs of the factors, at any point of the new model.
So signs come from bounds that the new model imposes, and from the ranges of terms within those.
"""

import dataclasses
import math
from collections import Counter, defaultdict

from pyomo.core import maximize

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.components import label, term_text
from pyomo_qpcuts.modeling.reformulation.bounds import BoundFinder
from pyomo_qpcuts.modeling.reformulation.definitions import (
    Maximum,
    Power,
    Quadratic,
    Quotient,
    Root,
)
from pyomo_qpcuts.modeling.reformulation.forms import (
    ONE,
    Form,
    alone,
    columns_of,
    combined,
    degree,
    minus,
    scaled,
)
from pyomo_qpcuts.modeling.reformulation.function_term import FunctionTerm
from pyomo_qpcuts.modeling.reformulation.intervals import (
    EVERYTHING,
    Interval,
    holds_zero,
    loosened,
    sign_of,
)
from pyomo_qpcuts.modeling.reformulation.reading import Reading
from pyomo_qpcuts.modeling.reformulation.rows import Choice, Row, Side, sided
from pyomo_qpcuts.modeling.reformulation.switches import unconditional
from pyomo_qpcuts.modeling.reformulation.univariate import Univariate
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND


class Reformulation:
    """The rows and bounds of the quadratic model. With `equations`, every tie has both sides."""

    def __init__(self, reading: Reading, deadline: Deadline, equations: bool = False) -> None:
        self.reading = reading
        self.columns = reading.columns
        self.maximize = reading.objective is not None and reading.objective.sense == maximize
        self.choices = list(reading.choices)
        self.box = self.columns.box.copy()
        """The bounds that the new model imposes."""
        self.objective_variables: dict[Row, int] = {}
        """The equations that only define a variable for the objective, with that variable."""
        self.links: dict[int, tuple[FunctionTerm, Side]] = {}
        """The columns that a function defines, with the side of it on which each must stay."""
        self._equations = equations
        self.needs: dict[int, Side] = defaultdict(lambda: Side.NONE)
        """On which sides of its term the rows must keep each added column."""
        self._factors: set[int] = set()
        self._finder = BoundFinder(reading, deadline)
        known = self._finder.derive()
        self._infeasible = known is None
        self.known = known or self.box.copy()
        """The bounds that hold at every feasible point whose added columns equal their terms."""
        self._impose_bounds()

        rows = [self._cleared(row) for row in reading.rows]
        rows += [row for choice in self.choices for row in (choice.sum_row(), *choice.rows)]
        self._find_objective_variables(rows)
        self._record_needs(sided(reading.goal, Side.ABOVE if self.maximize else Side.BELOW))
        self._note_factors(reading.goal)
        rows = rows if equations else [self._binding_part(row) for row in rows]
        for row in rows:
            self._record_needs(row)
            self._note_factors(row.form)
        for column in sorted(self.columns.definitions, reverse=True):
            rows += self._ties(column)
        if self._infeasible:
            rows.append(Row({}, lower=1.0))
        self.rows = [
            plain
            for row in rows
            for plain in unconditional(row, self.known, self.box, self._define)
        ]
        used = columns_of(reading.goal, *(row.form for row in self.rows))
        used.update(self.links, (term.argument for term, _ in self.links.values()))
        self.added = sorted(used - self.columns.variables.keys())
        """The added columns that the rows use."""
        for column in self.added:
            self._close_bounds(column)

    def _impose_bounds(self) -> None:
        """Put into `box` the bounds from which the signs of factors are later taken."""
        definitions = self.columns.definitions
        forms = [self.reading.goal, *(row.form for row in self.reading.rows)]
        factors = set().union(*(definition.operands() for definition in definitions.values()))
        for monomial in (key for form in forms for key in form if len(key) == 2):
            if monomial[0] in definitions or monomial[1] in definitions:
                factors.update(monomial)
        for column in factors & self.columns.variables.keys():
            self._impose(column, self.known[column])
        below = {term.denominator for term in definitions.values() if isinstance(term, Quotient)}
        bases = {term.base for term in definitions.values() if isinstance(term, Power)}
        bases |= {
            term.argument
            for term in definitions.values()
            if isinstance(term, FunctionTerm) and term.function.least_argument == 0
        }
        for column, definition in definitions.items():
            plain, known = definition.range(self.box), self.known[column]
            linear = self.columns.linear_form(column) is not None
            # A bound that the term's range does not give holds for the term only by an equation.
            pinned = column in below and (linear or (holds_zero(plain) and plain != known))
            pinned = pinned or (column in bases and sign_of(plain) != sign_of(known))
            if not self.box.integer[column]:
                self.box[column] = EVERYTHING
            self._impose(column, known if pinned or linear else plain)
            if pinned:
                self.needs[column] = Side.BOTH

    def _impose(self, column: int, bounds: Interval) -> None:
        self.box.narrow(column, bounds if self.box.integer[column] else loosened(*bounds))

    def _close_bounds(self, column: int) -> None:
        """Give an added column the bounds that the rest of the model implies."""
        self._impose(column, self.known[column])
        low, high = self.box[column]
        # To a host such a bound is none, and a model that pushes against it would be unbounded.
        pushed = [high] * bool(self.needs[column] & Side.BELOW)
        pushed += [-low] * bool(self.needs[column] & Side.ABOVE)
        if any(INFINITE_BOUND <= end < math.inf for end in (low, -high, *pushed)):
            raise self.refusal(
                column, f"can pass {INFINITE_BOUND:g}: scale its variables, or tighten their bounds"
            )
        self.box[column] = (
            low if abs(low) < INFINITE_BOUND else -math.inf,
            high if abs(high) < INFINITE_BOUND else math.inf,
        )

    def _cleared(self, row: Row) -> Row:
        """Multiply a limit on a single quotient by the denominator, which may make it linear."""
        terms = [(key, weight) for key, weight in row.form.items() if key]
        sides = {side for side in (row.lower, row.upper) if math.isfinite(side)}
        if len(terms) != 1 or len(terms[0][0]) != 1 or len(sides) != 1:
            return row
        ((column,), weight), side = terms[0], sides.pop() - row.form.get((), 0.0)
        quotient = self.columns.definitions.get(column)
        if not isinstance(quotient, Quotient) or holds_zero(self.box[quotient.denominator]):
            return row
        sign = sign_of(self.box[quotient.denominator])
        parts = (sign * weight, quotient.numerator), (-sign * side, alone(quotient.denominator))
        lower, upper = (end if math.isinf(end) else 0.0 for end in (row.lower, row.upper))
        return dataclasses.replace(row, form=combined(parts), lower=lower, upper=upper)

    def _find_objective_variables(self, rows: list[Row]) -> None:
        goal, definitions = self.reading.goal, self.columns.definitions
        uses = Counter(column for key in goal for column in key)
        for row in rows:
            uses.update(column for key in row.form for column in key)
        for definition in definitions.values():
            uses.update(definition.operands())
        for _, row in self.reading.formulas:
            if row.condition is None and row.lower == row.upper:
                for key in row.form.keys() & goal.keys():
                    free = len(key) == 1 and key[0] in self.columns.variables
                    if free and uses[key[0]] == 2 and not self.box.integer[key[0]]:
                        self.objective_variables[row] = key[0]

    def _binding_part(self, row: Row) -> Row:
        """Relax an equation that defines an objective variable to the inequality that limits it."""
        column = self.objective_variables.get(row)
        if column is None:
            return row
        weight = row.form[(column,)]
        rest = minus(row.form, {(column,): weight})
        low, high = self.box.range_of(scaled(1 / weight, minus(scaled(row.lower, ONE), rest)))
        falls = (self.reading.goal[(column,)] > 0) != self.maximize
        # A bound in the way could hide that the term lies beyond it.
        if low < self.box.lower[column] if falls else high > self.box.upper[column]:
            return row
        if falls == (weight > 0):
            return dataclasses.replace(row, upper=math.inf)
        return dataclasses.replace(row, lower=-math.inf)

    def _record_needs(self, row: Row, defined: int = -1) -> None:
        """Record on which side of its term each added column must stay for a row to mean it."""
        side = Side.ABOVE if math.isfinite(row.upper) else Side.NONE
        side |= Side.BELOW if math.isfinite(row.lower) else Side.NONE
        side = Side.BOTH if self._equations else side
        for monomial, weight in row.form.items():
            for at, column in enumerate(monomial):
                if column != defined and column in self.columns.definitions:
                    sign = sign_of(self.box[monomial[1 - at]]) if len(monomial) == 2 else 1
                    self.needs[column] |= side.times(weight * sign)

    def _note_factors(self, form: Form) -> None:
        """Record the factors of nonconvex products.

        These have no convexity to keep, and an equation carries a branching back to the operands.
        """
        for monomial in form:
            if len(set(monomial)) == 2 and not any(map(self.box.is_binary, monomial)):
                self._factors.update(monomial)

    def _ties(self, column: int) -> list[Row]:
        """Return the rows of a definition, and pass their needs on to its operands."""
        definition, side = self.columns.definitions[column], self.needs[column]
        if isinstance(definition, Root) and not side and definition.radicand.range(self.box)[0] < 0:
            side = Side.BELOW  # The term has cancelled, but still limits the domain.
        if not side:
            return []
        if isinstance(definition, FunctionTerm):
            self._link(column, definition, side)
            return []
        if isinstance(definition, Quadratic):
            self._note_factors(definition.form)
        if column in self._factors:
            self._factors |= definition.operands()
            side = Side.BOTH if isinstance(definition, Power) else side
        if isinstance(definition, Quotient) and not self._infeasible:
            side = self._side_near_pole(column, definition, side)
        rows = definition.rows(column, side, self.box)
        if isinstance(definition, Maximum) and side & Side.BELOW:
            for piece in definition.pieces:
                self._record_needs(Row(piece, lower=0.0))
            rows += self._largest_piece(column, definition.contenders(self.box))
        for row in rows:
            self._record_needs(row, column)
        lines = (
            definition.lines(column, side, self.box) if isinstance(definition, Univariate) else []
        )
        if isinstance(definition, Quadratic | Root | Quotient) and not self.box.integer[column]:
            linear = isinstance(definition, Quadratic) and degree(definition.form) == 1
            if linear or column in self._factors:
                rows = definition.rows(column, Side.BOTH, self.box)
        return rows + lines

    def _link(self, column: int, term: FunctionTerm, side: Side) -> None:
        """Record a link, or refuse it if the model may gain from a pole of its function."""
        if column in self._factors:
            self._factors.add(term.argument)
            side = Side.BOTH
        pole = term.function.value(0.0)
        low, high = self.known[column]
        if math.isinf(pole) and holds_zero(self.box[term.argument]) and not self._infeasible:
            if math.isfinite(low if pole < 0 else high):
                self._impose(column, (low, high))
                side = Side.BOTH
            elif side & (Side.ABOVE if pole < 0 else Side.BELOW):
                raise self.refusal(
                    column,
                    "has an argument that can be zero: keep it away from zero with a bound or a "
                    "constraint",
                )
        self.links[column] = term, side
        if term.argument in self.columns.definitions:
            self.needs[term.argument] |= side.times(term.function.direction)

    def _largest_piece(self, column: int, pieces: list[Form]) -> list[Row]:
        excesses = [minus(alone(column), piece) for piece in pieces]
        if len(pieces) == 1:
            return [sided(excesses[0], Side.BELOW)]
        selectors = self.columns.selectors(len(pieces))
        self._extend_boxes()
        rows = [
            sided(excess, Side.BELOW, alone(selector))
            for excess, selector in zip(excesses, selectors, strict=True)
        ]
        self.choices.append(Choice(selectors, rows))
        return [self.choices[-1].sum_row(), *rows]

    def _side_near_pole(self, column: int, quotient: Quotient, side: Side) -> Side:
        """Return the side for a quotient, or refuse it if a zero denominator could matter."""
        if not holds_zero(self.box[quotient.denominator]):
            return side
        sign = sign_of(self.box[quotient.denominator])
        above: Interval | None = self.box.range_of(quotient.numerator)
        # With no time to tell, the equation will do: it only lets in 0/0, which the check refuses.
        if above == (0, 0) or self._finder.deadline.expired:
            return Side.BOTH
        if degree(quotient.numerator) or quotient.denominator not in self.columns.variables:
            above = self._finder.numerator_at_pole(quotient, self.box)
        if above is None:
            return side if sign else Side.BOTH
        if not holds_zero(above):
            repels = sign and side is Side.ABOVE.times(sign * sign_of(above))
            if repels:
                return side
            if all(map(math.isfinite, self.known[column])):
                self._impose(column, self.known[column])
                return Side.BOTH
        raise self.refusal(
            column,
            "has a denominator that can be zero: keep it away from zero with a bound or a "
            "constraint, or multiply the constraint by it",
        )

    def _define(self, form: Form) -> int:
        column = self.columns.define(Quadratic(form))
        self._extend_boxes()
        return column

    def _extend_boxes(self) -> None:
        """Extend the boxes to the columns that were added last."""
        declared = self.columns.box
        for box in (self.box, self.known):
            for column in range(len(box.lower), len(declared.lower)):
                box.add(*declared[column], declared.integer[column])

    def refusal(self, column: int, complaint: str) -> ModelError:
        """Return an error that names the component and the term behind a column."""
        owner, source = self.columns.origins[column]
        return ModelError(f"{label(owner)} contains {term_text(source)}, which {complaint}.")
