"""From lifted arrays to the components of the shared block."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Block, Constraint, Objective, Var, quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.base.label import cpxlp_label_from_name
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.lifting.record import RECORD_ATTRIBUTE, Record, restore_originals
from pyomo_qpcuts.modeling.link_constraints import active_links
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import conditioned, visible_margin
from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import Rows

_RESERVED = ("product", "objective", "constraints")

TIGHTEN = "tighten"
"""The family of the bounds that a transformation has tightened."""


class BlockWriter:
    """Writes one draft. A new block joins the model last, in `finish`."""

    def __init__(self, model: BlockData, source: Extraction, lifted: LiftedProblem) -> None:
        self._model, self._source, self._lifted = model, source, lifted

    def start(self, earlier: Record | None, fingerprint: str, bounded: Problem) -> Record:
        """Return the record of an empty block: a new one, or the earlier one cleared.

        Product variables outlive a clearing, since the user may have written rows on them.
        `bounded` is the user's problem with its missing bounds derived.
        """
        if earlier is None:
            block = Block(concrete=True)
            block.product = Var(AnyIndex, dense=False)
        else:
            block = earlier.block
            restore_originals(earlier)
            for component in (*earlier.families.values(), "objective", "constraints"):
                block.del_component(component)
            for variable in block.product.values():
                variable.bounds = None, None
            block.activate()
        block.constraints = Constraint(AnyIndex)
        index = ProductIndex(self._lifted.products.binary)
        record = Record(block, fingerprint, index, list(self._source.variables))
        setattr(block, RECORD_ATTRIBUTE, record)
        self.add_rows(record, "mccormick", _bound_rows(self._source.problem, bounded))
        return record

    def tighten(self, record: Record, written: Problem) -> None:
        """Write the bounds that are tighter than the `written` ones, and the envelopes on them."""
        lifted, count = self._lifted, len(record.columns)
        bounds = _bound_rows(written, lifted.problem)
        self.add_rows(record, TIGHTEN, bounds)
        has_moved = np.bincount(bounds.matrix.indices, minlength=lifted.size) > 0
        moved = has_moved[record.products.first] | has_moved[record.products.second]
        if not moved.any():
            return
        columns = lifted.size + np.flatnonzero(moved)
        lower, upper = lifted.lower[columns], lifted.upper[columns]
        sides = _sides(lower - _margin(lower), upper + _margin(upper))
        for column, low, high in zip(columns.tolist(), *sides, strict=True):
            record.columns[column].bounds = low, high
        envelope = lifted.envelope
        rows = envelope[envelope.total(np.isin(envelope.matrix.indices, columns)) > 0]
        rows = conditioned(rows, lifted.lower, lifted.upper)
        self.add_rows(record, TIGHTEN, Rows(rows.matrix[:, :count], rows.lower, rows.upper))

    def add_products(self, record: Record, implied: BoolArray | None = None) -> None:
        """Create the variables and McCormick rows of the products that the block lacks.

        The rows of the envelope that are `implied` by others are left out.
        """
        lifted, start = self._lifted, len(record.products)
        names = distinct_labels(lifted.problem.variable_names)
        first, second = (
            lifted.products.first[start:].tolist(),
            lifted.products.second[start:].tolist(),
        )
        lower, upper = lifted.lower[len(record.columns) :], lifted.upper[len(record.columns) :]
        lower, upper = lower - _margin(lower), upper + _margin(upper)
        container = record.block.product
        owners = {_in_a_file(key): key for key in container}
        for one, other, low, high in zip(first, second, *_sides(lower, upper), strict=True):
            key = names[one], names[other]
            key = key[::-1] if key[::-1] in container else key
            while owners.setdefault(_in_a_file(key), key) != key:
                key = key[0], key[1] + "#"
            variable = container[key]
            variable.bounds = low, high
            record.columns.append(variable)
        record.products = lifted.products
        rows = lifted.envelope_from(start)
        if implied is not None:
            rows = rows[~implied[len(implied) - len(rows) :]]
        self.add_rows(record, "mccormick", conditioned(rows, lifted.lower, lifted.upper))

    def replace_constraints(self, record: Record) -> None:
        """Write a linear copy of each constraint that has a product."""
        problem, constraints = self._lifted.problem, self._source.constraints
        chosen = [
            row
            for row, linear in enumerate(problem.is_linear_row.tolist())
            if not (linear and _is_linear(constraints[row].body))
        ]
        names = distinct_labels(problem.row_names)
        rows = self._lifted.rows[np.array(chosen, dtype=np.int64)]
        for row, relation in zip(chosen, _relations(rows, record.columns), strict=True):
            copy = record.block.constraints.add(names[row], relation)
            record.replaced.append((constraints[row], copy))

    def replace_objective(self, record: Record) -> None:
        """Write the objective on the lifted columns and `record.convex`, unless it is linear."""
        lifted, problem, source = self._lifted, self._lifted.problem, self._source.objective
        if source is None:
            return
        has_products = problem.quadratic.nnz or not _is_linear(source.expr)
        if not (has_products or record.convex is not None or record.objective is not None):
            return
        cost, squares = lifted.cost, []
        if record.convex is not None:
            cost = cost - lifted.coefficients(record.convex)
            terms = sp.triu(record.convex, format="coo")
            weights = problem.sign * terms.data * np.where(terms.row == terms.col, 1, 2)
            triples = zip(weights.tolist(), terms.row.tolist(), terms.col.tolist(), strict=True)
            squares = [weight * record.columns[i] * record.columns[j] for weight, i, j in triples]
        (linear,) = _bodies(Rows.of(problem.sign * cost[None, :]), record.columns)
        expression = quicksum([*squares, linear, problem.sign * problem.constant])
        record.block.del_component("objective")
        record.block.objective = Objective(expr=expression, sense=source.sense)
        record.objective = source

    def add_rows(self, record: Record, family: str, rows: Rows) -> None:
        """Append rows on the lifted columns to the family's sub-block."""
        if len(rows):
            _append(_family_block(record, family), _relations(rows, record.columns))

    def add_extension(self, record: Record, extension: Extension) -> None:
        """Append an extension's variables and rows to its family's sub-block."""
        if len(extension.rows) == 0:
            return
        block, extra = _family_block(record, extension.family), extension.extra
        columns = []
        if len(extra):
            container = _add(block, extra.name, Var(AnyIndex, dense=False))
            columns = [container[label] for label in extra.labels]
        binary = np.broadcast_to(extra.binary, len(extra)).tolist()
        for variable, is_binary, *bounds in zip(
            columns, binary, *_sides(extra.lower, extra.upper), strict=True
        ):
            variable.bounds = bounds
            if is_binary:
                variable.domain = Binary
        columns += record.columns
        relations, terms = list(map(list, _relations(extension.rows, columns))), extension.products
        for row, first, second, value in zip(
            *(part.tolist() for part in (terms.row, terms.first, terms.second, terms.value)),
            strict=True,
        ):
            relations[row][-2] += value * columns[first] * columns[second]
        _append(block, map(tuple, relations))

    def finish(self, record: Record) -> None:
        """Put the block in place of what it replaces."""
        if record.block.parent_block() is None:
            _add(self._model, "qpcuts", record.block)
        for source, _ in record.replaced:
            source.deactivate()
        if links := active_links(self._model):
            record.relaxed = [*record.relaxed, *links]
        for link in links:
            link.deactivate()
        if record.objective is not None:
            record.objective.deactivate()


def _bound_rows(given: Problem, used: Problem) -> Rows:
    """Return the bounds that are `used` and tighter than the `given` ones."""
    lower = np.where(used.lower > given.lower, used.lower, -np.inf)
    upper = np.where(used.upper < given.upper, used.upper, np.inf)
    rows = Rows.of(sp.eye_array(used.size), lower, upper)
    return rows[np.isfinite(lower) | np.isfinite(upper)]


def _family_block(record: Record, family: str) -> BlockData:
    if family not in record.families:
        name = f"{family}_cuts" if family in _RESERVED else family
        record.families[family] = _add(record.block, name, Block(concrete=True))
        record.families[family].rows = Constraint(AnyIndex)
    return record.families[family]


def _append(block: BlockData, relations: Iterable[tuple[Any, ...]]) -> None:
    for number, relation in enumerate(relations, max(block.rows.keys(), default=0) + 1):
        block.rows[number] = relation


def _add(parent: BlockData, name: str, component: Any) -> Any:
    parent.add_component(unique_component_name(parent, name), component)
    return component


def _is_linear(expression: Any) -> bool:
    """Return whether a solver interface sees no product, not even one with a zero Param."""
    if type(expression) is LinearExpression:
        return True
    return bool(
        generate_standard_repn(expression, compute_values=False, quadratic=False).is_linear()
    )


def _in_a_file(key: tuple[str, str]) -> str:
    """Return a product's label in an LP file, where (a, b_c) and (a_b, c) would look alike."""
    return str(cpxlp_label_from_name(",".join(key)))


def _margin(bounds: FloatArray) -> FloatArray:
    return visible_margin(bounds, ROUNDING * np.abs(bounds), True)


def distinct_labels(names: Sequence[str]) -> Sequence[str]:
    """Return labels for components, whose names can repeat if they belong to other models."""
    if len(set(names)) == len(names):
        return names
    return [f"{name}#{index}" for index, name in enumerate(names)]


def _sides(lower: FloatArray, upper: FloatArray) -> list[list[float | None]]:
    return [
        [side if math.isfinite(side) else None for side in (sides + 0.0).tolist()]
        for sides in (lower, upper)
    ]


def _bodies(rows: Rows, columns: Sequence[VarData]) -> Iterator[LinearExpression]:
    matrix = rows.matrix
    terms = [
        columns[column] if value == 1 else MonomialTermExpression((value, columns[column]))
        for value, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    for start, end in itertools.pairwise(matrix.indptr.tolist()):
        yield LinearExpression(terms[start:end] or [0.0])


def _relations(rows: Rows, columns: Sequence[VarData]) -> Iterator[tuple[Any, ...]]:
    sides = _sides(rows.lower, rows.upper)
    for body, low, high in zip(_bodies(rows, columns), *sides, strict=True):
        yield (body, high) if low is not None and low == high else (low, body, high)
