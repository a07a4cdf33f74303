"""What a transformed model remembers of its lifting."""

import importlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import scipy.sparse as sp
from pyomo.core import Block
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.selection import Cuts

RECORD_ATTRIBUTE = "_qpcuts_record"


@dataclass(eq=False)
class Record:
    """The state behind the block. It holds components in lists, so a clone gets its own."""

    block: BlockData
    fingerprint: str
    """A digest of the data that the rows were derived from."""
    products: ProductIndex
    columns: list[VarData]
    """The user's variables, then the variable of each product."""
    replaced: list[tuple[ConstraintData, ConstraintData]] = field(default_factory=list)
    """Each deactivated constraint and its linear copy."""
    objective: ObjectiveData | None = None
    """The user's objective, if it is deactivated."""
    convex: sp.csr_array | None = None
    """The part of the minimised objective that is still quadratic."""
    keep_convex: bool = False
    families: dict[str, BlockData] = field(default_factory=dict)
    rows: Cuts = field(default_factory=dict)
    """The families' rows on the lifted columns, which later cut loops start from."""
    done: set[str] = field(default_factory=set)
    """Digests of the applications and extended formulations that are in the block."""
    notes: list[str] = field(default_factory=list)
    # A field that old pickles lack needs a plain default, which they then read from the class.
    bound: float | None = None
    """The best bound that was proved on this data, in the sense of the user's objective."""
    relaxed: Sequence[ConstraintData] = ()
    """The deactivated links, which only their tangents and secants stand for."""
    linear_bound: float = -math.inf
    """The best bound on the minimised objective that the rows are known to give as an LP."""
    extensions: Sequence[Extension] = ()
    """The families' rows that have variables of their own."""
    box: Box | None = None
    """The bounds that the rows rely on, if a transformation has tightened them."""
    cutoff: float = math.inf
    """The rows need hold only at points whose minimised objective is at most this."""
    is_exact: bool = False
    """Whether quadratic rows make the block the original problem again."""
    verdicts: Sequence[str] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in self.__dict__.items() if name != "places"}

    @cached_property
    def places(self) -> dict[int, int]:
        """The index of each of the user's variables by its `id`. A copy builds its own."""
        return places_of(self.columns[: self.products.size])


def places_of(variables: Sequence[VarData]) -> dict[int, int]:
    """Return the index of each variable by its `id`."""
    return {id(variable): index for index, variable in enumerate(variables)}


def record_of(model: BlockData) -> Record | None:
    """Return the record of the lifting that was applied to this very block, if there is one."""
    for block in model.component_objects(Block, descend_into=False):
        if (record := getattr(block, RECORD_ATTRIBUTE, None)) is not None:
            return record
    return None


def restore_originals(record: Record) -> None:
    """Activate the replaced components, unless the user deleted them or their copies are off."""
    objectives = [] if record.objective is None else [(record.objective, record.block.objective)]
    for source, copy in [*record.replaced, *objectives]:
        if copy.active and source.parent_component() is not None:
            source.activate()
    for link in record.relaxed:
        if link.parent_component() is not None:
            link.activate()


def __getattr__(name: str) -> Any:
    """Let pickles find the classes that they name in this module."""
    if name not in ("Lifting", "LiftingReport"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("pyomo_qpcuts.modeling.lifting.accessors"), name)
