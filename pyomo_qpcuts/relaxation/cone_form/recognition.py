"""Reading quadratic rows and objectives as sums of squares and as cones."""

from collections import Counter
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.cone_form.diagonal import separable_diagonal
from pyomo_qpcuts.relaxation.cone_form.forms import CONSTANT, ONE, Cone, Form, combined, form_of
from pyomo_qpcuts.relaxation.cone_form.nappe import Nappes
from pyomo_qpcuts.relaxation.cone_form.squares import MAX_ORDER, complete_squares
from pyomo_qpcuts.relaxation.cone_form.switches import Switches
from pyomo_qpcuts.relaxation.rows import Rows

Terms: TypeAlias = dict[tuple[int, int], float]
"""The coefficient of each product; a factor may be `CONSTANT`."""


class Recogniser:
    """Reads the quadratics of one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        linear = problem.is_linear_row
        self._linear = Rows(problem.matrix, problem.row_lower, problem.row_upper)[linear]
        inequalities = self._linear.one_sided()[0]
        self.switches = Switches(problem, inequalities)
        self._nappes = Nappes(problem, inequalities)

    def cone(self, terms: Terms, affine: Form) -> Cone | None:
        """Return `terms + affine <= 0` as a cone, whose `left` is `ONE` if the body is convex."""
        if convex := self.convex(terms, affine):
            squares, affine = convex
            return Cone(squares, ONE, combined((-1.0, affine)))
        squares, product = [], None
        for variables, matrix in _blocks(terms | {(j, CONSTANT): a for j, a in affine.items()}):
            found = complete_squares(matrix)
            if found is None or (found.product and product):
                return None
            squares += [form_of(variables, square) for square in found.squares]
            if found.product:
                product = [form_of(variables, factor) for factor in found.product]
        return self._nappes.oriented(Cone(squares, *product)) if squares and product else None

    def convex(self, terms: Terms, affine: Form) -> tuple[list[Form], Form] | None:
        """Return `terms + affine` as squares and an affine rest; None if it is not convex.

        As much as possible goes into squares of single variables that have a switch.
        """
        if any(a < 0 if i == j else not ((i, i) in terms and (j, j) in terms)
               for (i, j), a in terms.items()):  # fmt: skip
            return None
        terms, affine = self._substituted(terms, affine)
        squares = []
        for variables, matrix in _blocks(terms):
            if len(variables) == 1:
                squares.append(form_of(variables, np.sqrt(matrix[0])))
                continue
            wanted = np.array([bool(self.switches.of(j)) for j in variables.tolist()])
            if len(variables) > MAX_ORDER:
                return None
            diagonal = separable_diagonal(matrix, wanted)
            found = complete_squares(matrix - np.diag(diagonal))
            if found is None or found.product:
                return None
            squares += [{j: a} for j, a in form_of(variables, np.sqrt(diagonal)).items()]
            squares += [form_of(variables, square) for square in found.squares]
        return squares, affine

    def _substituted(self, terms: Terms, affine: Form) -> tuple[Terms, Form]:
        """Write out squares of residuals or risk factors, if that frees a diagonal."""
        if any(i != j for i, j in terms):
            return terms, affine
        defined = {j: self._definitions[j] for j, _ in terms if j in self._definitions}
        inner = sorted(set().union(*defined.values()) - {CONSTANT})
        switched = sum(bool(self.switches.of(j)) for j in inner)
        if not (1 < len(inner) <= min(len(defined), 2 * switched, MAX_ORDER)):
            return terms, affine
        factor = np.array([[f.get(j, 0.0) for j in (*inner, CONSTANT)] for f in defined.values()])
        gram = factor.T @ (factor * np.array([[terms[j, j]] for j in defined]))
        result = {pair: a for pair, a in terms.items() if pair[0] not in defined}
        for k, i in enumerate(inner):
            for j, a in form_of(np.array(inner[k:]), gram[k, k:-1]).items():
                result[i, j] = result.get((i, j), 0.0) + (a if i == j else 2 * a)
        gram[-1, :-1] *= 2
        rest = form_of(np.array([*inner, CONSTANT]), gram[-1])
        return result, combined((1.0, affine), (1.0, rest))

    @cached_property
    def _definitions(self) -> dict[int, Form]:
        """For factors with no switch that occur in one linear equation alone, what they equal."""
        rows, problem = self._linear, self._problem
        column, value, starts = rows.matrix.indices, rows.matrix.data, rows.matrix.indptr
        alone = (np.bincount(column, minlength=problem.size) == 1) & problem.is_factor
        entries = np.flatnonzero(alone[column] & (rows.lower == rows.upper)[rows.entry_row])
        entries = entries[[not self.switches.of(j) for j in column[entries].tolist()]]
        per_row = Counter(rows.entry_row[entries].tolist())
        result = {}
        for entry, row in zip(entries, rows.entry_row[entries].tolist(), strict=True):
            if per_row[row] == 1:
                span = slice(starts[row], starts[row + 1])
                form = form_of(column[span], -value[span] / value[entry])
                del form[column[entry]]
                result[int(column[entry])] = {**form, CONSTANT: rows.upper[row] / value[entry]}
        return result


def terms_of(first: IntArray, second: IntArray, value: FloatArray) -> Terms:
    """Return the terms `value · x[first] · x[second]`, none of which may repeat."""
    return dict(zip(zip(first.tolist(), second.tolist(), strict=True), value.tolist(), strict=True))


def _blocks(terms: Terms) -> list[tuple[IntArray, FloatArray]]:
    """Return the variables and the symmetric matrix of each part that shares no variable."""
    group_of: dict[int, list[int]] = {}
    for i, j in terms:
        one, other = group_of.setdefault(i, [i]), group_of.setdefault(j, [j])
        if one is not other:
            one, other = sorted((one, other), key=len)
            other += one
            group_of.update(dict.fromkeys(one, other))
    groups = {group[0]: group for group in group_of.values()}
    place = {j: k for group in groups.values() for k, j in enumerate(group)}
    # A block that is too large to factor gets no entries, and its callers refuse it by its order.
    matrices = {
        key: np.zeros((len(group), len(group) if len(group) <= MAX_ORDER else 0))
        for key, group in groups.items()
    }
    for (i, j), a in terms.items():
        if (matrix := matrices[group_of[i][0]]).size:
            matrix[place[i], place[j]] += a / 2
            matrix[place[j], place[i]] += a / 2
    return [(np.array(group), matrices[key]) for key, group in groups.items()]
