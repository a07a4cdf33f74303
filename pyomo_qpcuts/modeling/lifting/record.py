"""What a transformed model remembers of its lifting, and the accessors that users call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import scipy.sparse as sp
from pyomo.core import Block, Constraint, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from pyomo_qpcuts.errors import ModelError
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


@dataclass(frozen=True)
class LiftingReport:
    """What the transformations added to a model."""

    products: int
    replaced_constraints: int
    rows: dict[str, int]
    """The number of rows of each family."""
    extra_variables: dict[str, int]
    """The number of further variables, for the families that have some."""
    notes: tuple[str, ...]
    """The warnings given, such as a missing bound or structure."""

    def __str__(self) -> str:
        lines = [f"{self.products} products, {self.replaced_constraints} constraints replaced"]
        for family, count in self.rows.items():
            extra = self.extra_variables.get(family)
            lines.append(f"{family}: {count} rows" + (f", {extra} variables" if extra else ""))
        return "\n".join([*lines, *self.notes])


class Lifting:
    """A transformed model's bound, its variables for products, and the way back to the original."""

    def __init__(self, model: BlockData) -> None:
        self._model = model
        self._record()

    @property
    def block(self) -> BlockData:
        """The block that holds all additions; `model.qpcuts` unless that name was taken."""
        return self._record().block

    @property
    def bound(self) -> float | None:
        """The best bound on the objective that the transformations have proved, with no solve.

        None if they solved nothing, as `qpcuts.mccormick` does, or the model has changed since.
        """
        from pyomo_qpcuts.modeling.lifting.source import fingerprint, read_source  # Avoids a cycle.

        record = self._record()
        if record.bound is None:
            return None
        try:
            problem = read_source(self._model)[0].problem
        except ModelError:
            return None
        return record.bound if fingerprint(problem) == record.fingerprint else None

    def product(self, first: VarData, second: VarData) -> VarData:
        """Return the variable that stands for `first * second`, or raise `KeyError`."""
        record = self._record()
        place = record.places
        if id(first) in place and id(second) in place:
            column = int(record.products.column(place[id(first)], place[id(second)]))
            if column >= 0:
                return record.columns[column]
        raise KeyError(f"The product of '{first.name}' and '{second.name}' is not lifted.")

    def products(self) -> list[tuple[VarData, VarData, VarData]]:
        """Return both factors and the variable of every lifted product."""
        record = self._record()
        index, columns = record.products, record.columns
        triples = zip(
            index.first.tolist(), index.second.tolist(), columns[index.size :], strict=True
        )
        return [(columns[first], columns[second], product) for first, second, product in triples]

    def fill_products(self) -> None:
        """Set each product's variable to the product of its factors' values."""
        for first, second, product in self.products():
            product.set_value(value(first) * value(second), skip_validation=True)

    def original(self, component: Any) -> Any:
        """Return the user's constraint or objective behind a copy, or a product's two factors."""
        record = self._record()
        if record.objective is not None and component is record.block.objective:
            return record.objective
        for source, copy in record.replaced:
            if copy is component:
                return source
        for first, second, product in self.products():
            if product is component:
                return first, second
        raise KeyError(f"'{component.name}' stands for nothing in the original model.")

    def report(self) -> LiftingReport:
        """Return what was added, by family."""
        record = self._record()

        def counts(kind: type) -> dict[str, int]:
            return {
                family: sum(len(component) for component in block.component_objects(kind))
                for family, block in record.families.items()
            }

        extra = {family: count for family, count in counts(Var).items() if count}
        return LiftingReport(
            len(record.products),
            len(record.replaced),
            counts(Constraint),
            extra,
            tuple(record.notes),
        )

    def revert(self) -> None:
        """Remove the block and activate what it replaced. The variables keep their values."""
        record = self._record()
        restore_originals(record)
        self._model.del_component(record.block)

    def _record(self) -> Record:
        record = record_of(self._model) if isinstance(self._model, BlockData) else None
        if record is None:
            raise ModelError("No qpcuts transformation has been applied to this model.")
        return record


def restore_originals(record: Record) -> None:
    """Activate the replaced components, unless the user deleted them or their copies are off."""
    objectives = [] if record.objective is None else [(record.objective, record.block.objective)]
    for source, copy in [*record.replaced, *objectives]:
        if copy.active and source.parent_component() is not None:
            source.activate()
    for link in record.relaxed:
        if link.parent_component() is not None:
            link.activate()
