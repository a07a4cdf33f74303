"""Where each active component of a model applies: always, or within one disjunct.

A `Reference` shows a component a second time. As under `gdp.bigm` and `gdp.hull`, it then counts
once, in the innermost disjunct that shows it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject, _kernel_ctype_backmap
from pyomo.gdp import Disjunct, Disjunction

from pyomo_qpcuts.modeling.extraction import PLAIN_COMPONENTS


@dataclass(eq=False)
class Place:
    """A component's data as one block shows it."""

    kind: type
    component: Any
    depth: int = 0
    """The number of disjuncts around it."""
    is_own: bool = True
    """False if a `Reference` leads here."""
    children: list["Place"] = field(default_factory=list)


def places_in(model: Any, kinds: Collection[type]) -> Place:
    """Return the tree of the components of these kinds, and of any other kind that can bind.

    The children of a disjunction are its active disjuncts, wherever those were declared.
    """
    root = Place(Block, model)
    _grow(root, kinds)
    best: dict[int, Place] = {}
    for place in _below(root):
        rival = best.setdefault(id(place.component), place)
        if (place.depth, place.is_own) > (rival.depth, rival.is_own):
            best[id(place.component)] = place
    _prune(root, set(best.values()))
    members = set()
    for place in [place for place in _below(root) if place.kind is Disjunction]:
        for disjunct in place.component.disjuncts:
            if disjunct.active:
                if id(disjunct) not in best:
                    best[id(disjunct)] = _grow(Place(Disjunct, disjunct), kinds)
                place.children.append(best[id(disjunct)])
                members.add(best[id(disjunct)])
    for place in [root, *best.values()]:
        if place.kind is not Disjunction:
            place.children = [child for child in place.children if child not in members]
    return root


def _grow(place: Place, kinds: Collection[type]) -> Place:
    block, depth = place.component, place.depth + (place.kind is Disjunct)
    for ctype in sorted(block.collect_ctypes(descend_into=False), key=lambda kind: kind.__name__):
        kind = _kernel_ctype_backmap.get(ctype, ctype)
        binds = kind not in PLAIN_COMPONENTS and issubclass(
            kind, ActiveComponent | ICategorizedObject
        )
        if kind in kinds or binds:
            for component in block.component_data_objects(ctype, active=True, descend_into=False):
                is_own = isinstance(block, ICategorizedObject) or component.parent_block() is block
                child = Place(kind, component, depth, place.is_own and is_own)
                place.children.append(_grow(child, kinds) if kind in (Block, Disjunct) else child)
    return place


def _below(place: Place) -> Iterator[Place]:
    for child in place.children:
        yield child
        yield from _below(child)


def _prune(place: Place, kept: set[Place]) -> None:
    place.children = [child for child in place.children if child in kept]
    for child in place.children:
        _prune(child, kept)
