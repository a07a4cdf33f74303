"""Adding cut families to a relaxation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.part import outside_bound, part_of
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.separator import CutFamily, MovedSeparator, Separator


class WithFamilies(NamedTuple):
    """A relaxation with some families' products and initial rows, and what is left to do."""

    relaxation: Relaxation
    separators: list[Separator]
    absent: list[CutFamily]
    """The families that found no structure to work on."""
    is_complete: bool
    """Whether each family's own solve ended by itself."""


def with_families(
    relaxation: Relaxation,
    families: Sequence[CutFamily],
    deadline: Deadline,
    targets: IntArray | None = None,
) -> WithFamilies:
    """Add the families. With `targets`, they see only the part on these variables."""
    if targets is not None:
        found = with_families(part_of(relaxation, targets), families, deadline)
        outside = outside_bound(relaxation, targets)
        relaxation, columns = relaxation.adopting(found.relaxation, targets)
        if math.isfinite(outside):
            relaxation = relaxation.proving(found.relaxation.bound + outside)
        moved: list[Separator] = [MovedSeparator(one, columns) for one in found.separators]
        return found._replace(relaxation=relaxation, separators=moved)
    for family in families:
        relaxation = relaxation.with_products(*family.products(relaxation.problem))
    lifted, absent, is_complete = relaxation.lifted, [], True
    separators: list[Separator] = []
    for family in families:
        rows, own = family.initial_rows(lifted), family.separators(lifted)
        extension, proof = family.extension(lifted), family.proof(lifted, deadline)
        if family.needs and not (len(rows) or own or extension or proof):
            absent.append(family)
        relaxation = relaxation.with_rows(family.name, rows)
        separators.extend(own)
        if extension is not None:
            relaxation = relaxation.with_extension(extension)
        if proof is not None:
            relaxation = relaxation.with_cuts(proof.rows).proving(proof.bound)
            is_complete &= proof.complete
    return WithFamilies(relaxation, separators, absent, is_complete)
