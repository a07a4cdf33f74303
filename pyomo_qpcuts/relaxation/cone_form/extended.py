"""The extended form of a problem: each cone split into cones with one square.

`Σ w² <= u·v` becomes `w² <= u·s` for each square and `Σ s <= v`. A few tangents of each small cone
do the work of very many tangents of the large one. Where a switch z forces w to zero, `w² <= s`
becomes its perspective `w² <= z·s`. Cones that bound one level under switches of which only one can
be on each get a share of that level.
"""

import dataclasses
import enum
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.reduction import with_derived_bounds
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.forms import (
    CONSTANT,
    ONE,
    Cone,
    Form,
    combined,
    extent,
    form_of,
    length,
    stacked,
)
from pyomo_qpcuts.relaxation.cone_form.perspective import Perspective, perspective
from pyomo_qpcuts.relaxation.cone_form.recognition import Recogniser, terms_of

MAX_TERMS = 200_000
"""Reading an objective or rows with more products takes seconds."""
WIDER = 1e-3
"""Derived bounds are widened by this share. A host can lose optima in a thinner sliver."""


def may_have_cones(problem: Problem) -> bool:
    """Return whether a problem is worth reading."""
    # Products of binaries alone are the matter of the semidefinite and the lifted bounds.
    terms = len(problem.row_products) + problem.quadratic.nnz // 2
    return bool((problem.is_factor & ~problem.binary).any() and terms <= MAX_TERMS)


class Reading(enum.Enum):
    """Which quadratics become cones."""

    ALL_OR_NOTHING = enum.auto()
    """Reading ends at the first one that is no cone."""
    GAINS = enum.auto()
    """Only hidden cones and those with a perspective, as a host reads the others itself."""
    EVERY_CONE = enum.auto()
    """All that are convex or cones. The others stay as they are."""


class ExtendedForm:
    """A problem's variables and new ones, under linear rows, small cones and the rows left over."""

    def __init__(
        self, problem: Problem, reading: Reading, deadline: Deadline | None = None
    ) -> None:
        """Rows that are not read by the deadline stay as they are."""
        self._source, self._only_gains = problem, reading is Reading.GAINS
        self._skips, self._deadline = reading is not Reading.ALL_OR_NOTHING, deadline or Deadline()
        self._recogniser = Recogniser(problem)
        self.lower: list[float] = problem.lower.tolist()
        self.upper: list[float] = problem.upper.tolist()
        self.cones: list[Cone] = []
        """Each has one square."""
        self.gains = 0
        """How many rows and objectives were hidden cones or have a perspective."""
        self._rows: list[tuple[Form, float]] = []
        self._definitions: list[tuple[Form, Form, Form]] = []
        self._epigraphs: dict[object, int] = {}
        self._lone_squares: dict[int, int] = {}
        self._kept = np.ones(problem.row_count, dtype=bool)
        self._objective: Form | None = None
        self._read_rows()
        if self._skips or not (self._kept & ~problem.is_linear_row).any():
            self._read_objective()

    @property
    def is_convex(self) -> bool:
        """Whether nothing quadratic is left beside the cones."""
        source = self._source
        return not (self._kept & ~source.is_linear_row).any() and (
            self._objective is not None or not source.quadratic.nnz
        )

    @property
    def is_read(self) -> BoolArray:
        """Which of the problem's rows have become cones."""
        return ~self._kept

    @property
    def lone_squares(self) -> dict[int, int]:
        """The new variables that stand for the square of one variable, each with that variable."""
        return dict(self._lone_squares)

    def add_square(self, variable: int) -> None:
        """Add the cone of a variable's square, as a perspective if it has a switch."""
        self._epigraph({variable: 1.0}, ONE)

    def extend(self, point: FloatArray) -> FloatArray:
        """Return a point of the given problem with values for the new variables."""
        values = point.tolist()
        for forms in self._definitions:
            first, second, divisor = (extent(form, values, values)[0] for form in forms)
            values.append(first * second / divisor if divisor > 0 else 0.0)
        return np.clip(values, self.lower, self.upper)

    def add_variable(self, lower: float, upper: float, *definition: Form) -> int:
        """Add a variable. `extend` sets it to the product of two forms over a third."""
        first, second, divisor = definition
        self.lower.append(lower)
        self.upper.append(upper)
        self._definitions.append((first, second, divisor))
        return len(self.lower) - 1

    def add_row(self, form: Form, upper: float = math.inf) -> None:
        """Add the row `0 <= form <= upper`."""
        self._rows.append((form, upper))

    def without_cones(self) -> Problem:
        """Return the variables, the objective and all the rows but the cones."""
        source, size, kept = self._source, len(self.lower), np.flatnonzero(self._kept)
        added, constants = stacked([form for form, _ in self._rows], size)
        old, quadratic = source.matrix[kept], source.quadratic.copy()
        old.resize((len(kept), size))
        quadratic.resize((size, size))
        linear, constant = np.pad(source.linear, (0, size - source.size)), source.constant
        if self._objective is not None:
            cost, level = stacked([self._objective], size)
            quadratic, linear, constant = None, cost.toarray()[0], level[0]
        terms = source.row_products
        left = self._kept[terms.row]
        problem = Problem.of(
            self.lower,
            self.upper,
            integer=np.pad(source.integer, (0, size - source.size)),
            quadratic=quadratic,
            linear=linear,
            constant=constant,
            matrix=sp.vstack([old, added]),
            row_products=RowProducts(
                np.searchsorted(kept, terms.row[left]),
                terms.first[left],
                terms.second[left],
                terms.value[left],
            ),
            row_lower=np.append(source.row_lower[kept], -constants),
            row_upper=np.append(source.row_upper[kept], [u for _, u in self._rows] - constants),
            variable_names=[
                *source.variable_names,
                *map("cone[{}]".format, range(source.size, size)),
            ],
        )
        return dataclasses.replace(problem, maximize=source.maximize)

    def _read_rows(self) -> None:
        source, switches = self._source, self._recogniser.switches
        by_level: dict[int, list[Perspective]] = defaultdict(list)
        one_sided = np.isfinite(source.row_lower) != np.isfinite(source.row_upper)
        for row in np.flatnonzero(one_sided & ~source.is_linear_row).tolist():
            cone = None if self._deadline.expired else self._cone_of(row)
            if cone is None:
                if self._skips:
                    continue
                return
            switched = perspective(cone, switches, source.lower)
            gains = self._is_hidden(cone) or (
                cone.left is ONE and (switched is not None or self._has_switch(cone.squares))
            )
            if self._only_gains and not gains:
                continue
            self.gains += gains
            self._kept[row] = False
            if switched and switched.level is not None:
                by_level[switched.level].append(switched)
            else:
                self._add_cone(switched.cone if switched else cone)
        for level, members in by_level.items():
            self._share_level(level, members)

    def _cone_of(self, row: int) -> Cone | None:
        source = self._source
        matrix, products = source.matrix, source.row_products
        above = math.isfinite(source.row_upper[row])
        sign, side = (1.0, source.row_upper[row]) if above else (-1.0, source.row_lower[row])
        span = slice(*np.searchsorted(products.row, [row, row + 1]))
        terms = terms_of(products.first[span], products.second[span], sign * products.value[span])
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = form_of(matrix.indices[span], matrix.data[span])
        return self._recogniser.cone(terms, combined((sign, body), (-sign * float(side), ONE)))

    def _read_objective(self) -> None:
        source = self._source
        pairs = sp.triu(source.quadratic, format="coo")
        terms = terms_of(pairs.row, pairs.col, np.where(pairs.row == pairs.col, 1, 2) * pairs.data)
        affine = {**form_of(np.arange(source.size), source.linear), CONSTANT: source.constant}
        if terms and (convex := self._recogniser.convex(terms, affine)):
            squares, affine = convex
            gains = self._has_switch(squares)
            if gains or not self._only_gains:
                self.gains += gains
                self._objective = combined(
                    (1.0, affine), *(self._epigraph(w, ONE) for w in squares)
                )

    @staticmethod
    def _is_hidden(cone: Cone) -> bool:
        return cone.left is not ONE and any(len(form) > 1 for form in cone.forms)

    def _has_switch(self, squares: Sequence[Form]) -> bool:
        binary, common = self._source.binary, self._recogniser.switches.common
        return any(common(square) and not binary[list(square)].all() for square in squares)

    def _share_level(self, level: int, members: list[Perspective]) -> None:
        cones = [member.cone for member in members]
        switches = [member.switch for member in members]
        for group in self._recogniser.switches.exclusive_groups(switches) if cones[1:] else ():
            rest = {level: 1.0}
            for k in group:
                share = self.add_variable(
                    0.0, self.upper[level], {level: 1.0}, switches[k].form, ONE
                )
                cones[k], rest[share] = members[k].on_share(share), -1.0
            self.add_row(rest)
        for cone in cones:
            self._add_cone(cone)

    def _add_cone(self, cone: Cone) -> None:
        left, right = cone.left, cone.right
        if 0 < len(right) < len(left):
            left, right = right, left
        if extent(left, self.lower, self.upper)[0] < 0:
            self.add_row(left)
        if (
            len(cone.squares) == 1
            and right
            and not (left is ONE and self._has_switch(cone.squares))
        ):
            self.cones.append(Cone(cone.squares, left, right))
            return
        parts = [self._epigraph(square, left) for square in cone.squares]
        self.add_row(combined((1.0, right), *((-weight, form) for weight, form in parts)))

    def _epigraph(self, square: Form, divisor: Form) -> tuple[float, Form]:
        """Return a weight and a new variable whose product is at least `square² / divisor`."""
        norm, unit = length(square), length(divisor)
        square = {j: a / norm for j, a in square.items()}
        largest, is_lone = math.inf, divisor is ONE and len(square) == 1 and CONSTANT not in square
        if divisor is ONE:
            largest = (1 + WIDER) * max(w * w for w in extent(square, self.lower, self.upper))
            switch = self._recogniser.switches.common(square)
            divisor = switch.form if switch else ONE
        divisor = {j: a / unit for j, a in divisor.items()}
        key = (frozenset(square.items()), frozenset(divisor.items()))
        if key not in self._epigraphs:
            self._epigraphs[key] = self.add_variable(0.0, largest, square, square, divisor)
            self.cones.append(Cone([square], divisor, {self._epigraphs[key]: 1.0}))
        if is_lone:
            self._lone_squares[self._epigraphs[key]] = next(iter(square))
        return norm * norm / unit, {self._epigraphs[key]: 1.0}


def cone_form_of(problem: Problem, deadline: Deadline) -> ExtendedForm | None:
    """Return every cone of a problem, with the bounds that its rows imply; None if it has no point.

    The form is read once, and must not be added to.
    """
    if ExtendedForm not in problem.findings:
        bounded = derive_missing_bounds(problem, np.zeros(problem.size, bool))
        problem.findings[ExtendedForm] = bounded and ExtendedForm(
            with_derived_bounds(problem, bounded.lower, bounded.upper), Reading.EVERY_CONE, deadline
        )
    return problem.findings[ExtendedForm]
