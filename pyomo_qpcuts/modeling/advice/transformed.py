"""What a user should know before solving a model that has been transformed."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Block, Var
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.record import RECORD_ATTRIBUTE, Record
from pyomo_qpcuts.modeling.lifting.source import read_source
from pyomo_qpcuts.problem.digest import fingerprint
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds

_WAY_BACK = "Call pyomo_qpcuts.Lifting(model).revert() to solve the original"


def caveats(model: Any) -> list[str]:
    """Return a warning for each transformed block that is stale or only a relaxation."""
    if not isinstance(model, BlockData):
        return []
    found = []
    for block in model.component_objects(Block, active=True):
        if (record := getattr(block, RECORD_ATTRIBUTE, None)) is None:
            continue
        owner = block.parent_block()
        try:
            source = read_source(owner)[0].problem
        except ModelError:
            source = None
        is_stale = source is None or not _has_same_data(source, record)
        if is_stale:
            found.append(
                f"'{owner.name}' has changed since it was transformed (a Param, a bound, a fixed "
                f"variable or a constraint), and block '{block.name}' still holds the old data. "
                f"{_WAY_BACK}, or apply the transformation again."
            )
        if source is not None and not _is_exact(source, record, is_stale):
            found.append(
                f"'{owner.name}' was transformed and is only a relaxation: its optimum is a bound, "
                f"and its point need not be feasible or worth that much. {_WAY_BACK}."
            )
    return list(dict.fromkeys(found))


def _has_same_data(source: Problem, record: Record) -> bool:
    """Return whether the data are as they were transformed; binaries may have been relaxed."""
    versions = [source]
    if source.size == record.products.size:
        versions.append(
            dataclasses.replace(source, integer=source.integer | record.products.binary)
        )
    return any(fingerprint(version) == record.fingerprint for version in versions)


def _is_exact(source: Problem, record: Record, is_stale: bool) -> bool:
    """Return whether each linearised product has a binary factor and a bounded one."""
    if record.relaxed:
        return False
    if any(
        hasattr(family, "weight") and family.weight.ctype is Var
        for family in record.families.values()
    ):
        return False  # A Dantzig-Wolfe master holds only the points that were generated.
    if record.is_exact:
        return True
    kept = record.convex
    lifted = sp.coo_array(source.quadratic if kept is None or is_stale else source.quadratic - kept)
    first = np.append(lifted.row[lifted.data != 0], source.row_products.first)
    second = np.append(lifted.col[lifted.data != 0], source.row_products.second)
    if not (source.binary[first] | source.binary[second]).all():
        return False
    reach = (derive_missing_bounds(source) or source).reach
    return bool(np.isfinite(reach[first]).all() and np.isfinite(reach[second]).all())
