"""The extended form of a problem's convex parts, as an extension of its lifting."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.diagonal_blocks import blocks_by_order
from pyomo_qpcuts.presolve.defined_variables import with_cones_rotated
from pyomo_qpcuts.problem.convex_on_equations import convexified
from pyomo_qpcuts.problem.convexity import curvatures
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.conditioning import rounding_error, tying_row
from pyomo_qpcuts.relaxation.cone_form.extended import MAX_TERMS, ExtendedForm, Reading
from pyomo_qpcuts.relaxation.cone_form.forms import CONSTANT, Cone, Form
from pyomo_qpcuts.relaxation.cone_form.host_form import with_cones_as_rows
from pyomo_qpcuts.relaxation.cone_form.squares import MAX_ORDER
from pyomo_qpcuts.relaxation.extension import Extension, ExtraVariables
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

LARGE_OBJECTIVE = 2000
"""From this many entries on, Clarabel is far faster on an objective than on its cones."""


class LiftedCones:
    """Every convex objective, convex row, hidden cone and lifted square, split into small cones.

    A new variable that stands for the square of one variable is that square's lifted column.
    """

    def __init__(
        self,
        lifted: LiftedProblem,
        family: str,
        deadline: Deadline,
        targets: IntArray | None = None,
        as_rows: bool = False,
        may_keep_objective: bool = False,
    ) -> None:
        """With `as_rows` the cones are quadratic rows of the extension."""
        problem, self._lifted = lifted.problem, lifted
        allowed = np.ones(problem.size, dtype=bool)
        if targets is not None:
            allowed = np.isin(np.arange(problem.size), targets)
        source, origin = _one_sided(with_cones_rotated(problem), allowed)
        may_keep_objective &= targets is None
        self.whole_objective = _whole_objective(problem, deadline) if may_keep_objective else None
        """A problem with the same objective in a convex form, if that is to get no cones."""
        if self.whole_objective:
            source = dataclasses.replace(source, quadratic=sp.csr_array(problem.quadratic.shape))
        form = ExtendedForm(source, Reading.EVERY_CONE, deadline)
        products = lifted.products
        squares = products.first[products.first == products.second]
        self.read_cones = len(form.cones)
        """How many of the cones stand for rows and the objective. The rest are of squares."""
        for variable in squares[(allowed & (problem.lower < problem.upper))[squares]].tolist():
            form.add_square(variable)
        spend(deadline, 1e-4 * (len(form.cones) + (~source.is_linear_row).sum()))
        whole = with_cones_as_rows(form) if as_rows else form.without_cones()
        self.has_objective = source.quadratic.nnz > 0 and whole.quadratic.nnz == 0
        """Whether the objective was read. The extension's first row then ties it to the cones."""
        sides = 1 * np.isfinite(problem.row_lower) + np.isfinite(problem.row_upper)
        self.is_read: BoolArray = np.bincount(origin, form.is_read, problem.row_count) == sides
        """Which of the problem's rows the cones imply."""

        is_extra = np.arange(whole.size) >= problem.size
        column = np.arange(whole.size)
        for new, variable in form.lone_squares.items():
            if (square := int(products.column(variable, variable))) >= 0:
                is_extra[new], column[new] = False, square
        count = int(is_extra.sum())
        self._places = np.where(is_extra, np.cumsum(is_extra) - 1, count + column)
        self._width = count + lifted.width
        box = Propagator(whole).tighten(whole.lower, whole.upper) if not as_rows else None
        upper = np.where(np.isinf(whole.upper), box[1] if box else np.inf, whole.upper)
        extra = ExtraVariables("cone", range(1, count + 1), whole.lower[is_extra], upper[is_extra])
        added = whole.only_rows(np.arange(whole.row_count) >= (~form.is_read).sum())
        rows = Rows(added.matrix, added.row_lower, added.row_upper).moved(self._places, self._width)
        terms = added.row_products
        self.cost = Rows.of(whole.linear[None], -whole.constant).moved(self._places, self._width)
        """The objective on the cones: its value is `matrix·z − lower`."""
        links = [self._link(extra)] * self.has_objective
        first, second = self._places[terms.first], self._places[terms.second]
        self.extension = Extension(
            family,
            Rows.stack([*links, rows], self._width),
            extra,
            RowProducts.of(terms.row + len(links), first, second, terms.value),
        )
        self.cones = [moved(cone, self._places) for cone in form.cones]
        """On the columns of the extension."""

    def _link(self, extra: ExtraVariables) -> Rows:
        """Return the row `lifted objective >= objective on the cones`."""
        lifted = self._lifted
        own, theirs = np.pad(lifted.cost, (len(extra), 0)), self.cost.matrix.toarray()[0]
        box = np.append(extra.lower, lifted.lower), np.append(extra.upper, lifted.upper)
        margin = rounding_error(Rows.of(theirs[None]), *box)
        side = -self.cost.lower - lifted.problem.constant - margin
        return tying_row(own, theirs, side.item(), *box)


def _whole_objective(problem: Problem, deadline: Deadline) -> Problem | None:
    """Return the objective if it is convex, and too large to split or with no gain from that."""
    square = problem.quadratic
    is_too_large = square.nnz > 2 * MAX_TERMS or (
        square.nnz > MAX_ORDER
        and any(blocks.shape[1] > MAX_ORDER for blocks in blocks_by_order(square))
    )
    may_gain = problem.binary.any() or problem.is_row_factor[square.indices].any()
    if not (is_too_large or (square.nnz >= LARGE_OBJECTIVE and not may_gain)):
        return None
    convex = convexified(problem.only_rows(problem.is_linear_row), deadline)
    least = convex and curvatures(convex, deadline)
    return convex if least and (least.objective >= 0).all() else None


def moved(cone: Cone, places: IntArray) -> Cone:
    """Return the cone with `places[k]` for each variable k."""

    def moved_form(form: Form) -> Form:
        return {j if j == CONSTANT else int(places[j]): a for j, a in form.items()}

    left, right, *squares = map(moved_form, cone.forms)
    return Cone(squares, left, right)


def _one_sided(problem: Problem, allowed: BoolArray) -> tuple[Problem, IntArray]:
    """Return the linear rows and each side of a row on `allowed` factors, with its origin."""
    terms = problem.row_products
    outside = ~(allowed[terms.first] & allowed[terms.second])
    wanted = np.bincount(terms.row, outside, problem.row_count) == 0
    if len(terms) > MAX_TERMS:
        wanted = problem.is_linear_row
    is_split = wanted & ~problem.is_linear_row & np.isfinite(problem.row_upper - problem.row_lower)
    second = problem.only_rows(is_split)
    upper = np.where(is_split, np.inf, problem.row_upper)
    source = dataclasses.replace(problem, row_upper=upper).only_rows(wanted)
    no_side = np.full(second.row_count, -np.inf)
    source = source.with_rows(second.matrix, no_side, second.row_upper, second.row_products)
    if problem.quadratic.nnz > 2 * MAX_TERMS or not allowed[problem.quadratic.indices].all():
        source = dataclasses.replace(source, quadratic=sp.csr_array(problem.quadratic.shape))
    return source, np.append(np.flatnonzero(wanted), np.flatnonzero(is_split))
