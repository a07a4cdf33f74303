"""The user's constraints and bounds behind a row that a transformation has added."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.base.constraint import ConstraintData
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.modeling.components import Bound
from pyomo_qpcuts.modeling.extraction import extract_components
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.record import Record, places_of
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.presolved import FAMILY as PRESOLVE
from pyomo_qpcuts.strengthening.provenance import (
    FROM_BOUNDS,
    Premises,
    premises_by_family,
    premises_by_products,
)


class Origin(NamedTuple):
    """The constraints and bounds that an added row comes from. Integrality counts as given."""

    constraints: list[ConstraintData]
    bounds: list[Bound]
    """Each with its `variable`, `side` and `value`. The value may be a derived or tightened one."""

    def __str__(self) -> str:
        limits = [
            f"{bound.variable.name} {'>=' if bound.side == 'lower' else '<='} {bound.value:.9g}"
            for bound in self.bounds
        ]
        return ", ".join([*(constraint.name for constraint in self.constraints), *limits])


def origin_of(row: Any, record: Record, draft: Draft) -> Origin:
    """Return the origin of a row of the record's block, or raise `KeyError`."""
    for source, copy in record.replaced:
        if copy is row:
            return Origin([source], [])
    owner = row.parent_block() if isinstance(row, ConstraintData) else None
    family = next((name for name, block in record.families.items() if block is owner), None)
    if family is None:
        raise KeyError(f"'{getattr(row, 'name', row)}' is not a row that was added to the model.")
    read, places = extract_components(None, [row]), places_of(record.columns)
    columns = np.array([places.get(id(variable), -1) for variable in read.variables])
    relaxation, problem = draft.relaxation, draft.problem
    found: Premises | None = None
    if (columns >= 0).all() and read.problem.is_linear_row.all():
        own = Rows(read.problem.matrix, read.problem.row_lower, read.problem.row_upper)
        own = own.moved(columns, relaxation.lifted.width)
        for problem in (draft.untightened, draft.problem):
            if found := premises_by_products(problem, relaxation.lifted.products, own):
                break
    if found is None:
        used = (
            _linked_columns(row, record)
            if (columns < 0).any()
            else np.bincount(columns, minlength=len(record.columns)) > 0
        )
        # After presolve, a row may rest on any of the constraints that presolve combined.
        is_presolved = PRESOLVE in record.families and family not in FROM_BOUNDS
        found = premises_by_family(relaxation.lifted, PRESOLVE if is_presolved else family, used)
    bounds = [
        Bound(draft.variables[variable], ("lower", "upper")[side], float(values[variable]))
        for variable in np.flatnonzero(found.bounds.any(axis=0)).tolist()
        for side, values in enumerate((problem.lower, problem.upper))
        if found.bounds[side, variable] and np.isfinite(values[variable])
    ]
    return Origin([draft.constraints[index] for index in found.rows.tolist()], bounds)


def _linked_columns(row: ConstraintData, record: Record) -> BoolArray:
    """Return the lifted columns of the family's rows that extra variables link with this one."""
    rows = list(row.parent_component().values())
    read, places = extract_components(None, rows), places_of(record.columns)
    columns = np.array([places.get(id(variable), -1) for variable in read.variables])
    support = abs(read.problem.jacobian(np.random.default_rng(0).uniform(1, 2, len(columns))))
    extra = support[:, np.flatnonzero(columns < 0)]
    group = connected_components(sp.block_array([[None, extra], [extra.T, None]]))[1][: len(rows)]
    mine = next(number for number, other in enumerate(rows) if other is row)
    used = ((group == group[mine]) @ support > 0) & (columns >= 0)
    return np.bincount(columns[used], minlength=len(record.columns)) > 0
