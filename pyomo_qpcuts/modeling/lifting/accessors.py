"""`Lifting`: what a user can ask of a transformed model."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from pyomo_qpcuts.certificates.exact_model import CertificateError
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.modeling.lifting.gains import family_gains
from pyomo_qpcuts.modeling.lifting.origin import Origin, origin_of
from pyomo_qpcuts.modeling.lifting.record import Record, record_of, restore_originals
from pyomo_qpcuts.modeling.lifting.source import read_source
from pyomo_qpcuts.modeling.solvers.certificate import prove_bound
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.digest import fingerprint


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
    gains: dict[str, float] = field(default_factory=dict, compare=False)
    """How far each family moves the bound, after those before it. Unmeasured ones are missing."""
    trials: tuple[str, ...] = ()
    """What `qpcuts.strengthen` has tried, and whether it kept it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"gains": {}} | state)  # Old pickles lack it.

    def __str__(self) -> str:
        lines = [f"{self.products} products, {self.replaced_constraints} constraints replaced"]
        for family, count in self.rows.items():
            extra = self.extra_variables.get(family)
            gain = self.gains.get(family)
            lines.append(f"{family}: {count} rows" + (f", {extra} variables" if extra else ""))
            lines[-1] += "" if gain is None else f", gain {gain:.6g}"
        return "\n".join([*lines, *self.trials, *self.notes])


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
        record = self._record()
        return record.bound if record.bound is not None and self._is_current() else None

    def write_certificate(
        self, path: str | os.PathLike[str], time_limit: float | None = 60
    ) -> None:
        """Write a proof of `bound`, to a millionth, which `verify` checks on the original model.

        Without a `bound`, as after `qpcuts.rlt`, it proves the value of the LP.
        It is found anew, from the relaxations that the checker has rules for and by branching.
        If that takes more than `time_limit` seconds, a `CertificateError` names the families.
        """
        if not self._is_current():
            raise ModelError("The model has changed since it was transformed: transform it again.")
        if (bound := self.bound) is None:
            draft = Draft(self._model, is_silent=True)
            bound = draft.problem.sign * draft.relaxation.solved(Deadline(time_limit)).bound
        try:
            prove_bound(read_source(self._model)[0], bound, Path(path), time_limit)
        except CertificateError as error:
            families = ", ".join(f"'{name}'" for name in self._record().families)
            raise CertificateError(
                f"The bound {bound:.9g} of {families} was not proved: {error}."
            ) from None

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

    def origin(self, row: ConstraintData) -> Origin:
        """Return the model's own `constraints` and `bounds` that an added row comes from."""
        if not self._is_current():
            raise ModelError("The model has changed since it was transformed: transform it again.")
        return origin_of(row, self._record(), Draft(self._model, is_silent=True))

    def report(self, gains: bool = True) -> LiftingReport:
        """Return what was added, by family. The `gains` take an LP each, some seconds at most."""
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
            family_gains(Draft(self._model, is_silent=True), list(record.families))
            if gains and self._is_current()
            else {},
            tuple(record.verdicts),
        )

    def revert(self) -> None:
        """Remove the block and activate what it replaced. The variables keep their values."""
        record = self._record()
        restore_originals(record)
        self._model.del_component(record.block)

    def _is_current(self) -> bool:
        """Return whether the model's data are as they were transformed."""
        try:
            return fingerprint(read_source(self._model)[0].problem) == self._record().fingerprint
        except ModelError:
            return False

    def _record(self) -> Record:
        record = record_of(self._model) if isinstance(self._model, BlockData) else None
        if record is None:
            raise ModelError("No qpcuts transformation has been applied to this model.")
        return record
