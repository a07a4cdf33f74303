"""The option `cuts`: names of built-in families, and users' separators."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo.common.config import ConfigDict
from pyomo.core import TransformationFactory
from pyomo.core.base.var import VarData

from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.loop_options import configured, declare_loop_options
from pyomo_qpcuts.modeling.transformations.base import LiftingTransformation, SearchTransformation
from pyomo_qpcuts.modeling.user_separators import UserFamily
from pyomo_qpcuts.relaxation.separator import CutFamily

_NOT_OF_A_FAMILY = {*declare_loop_options(LiftingTransformation.CONFIG()), "graphs"}


class Named(NamedTuple):
    """A built-in family or step, with the options that were given for it."""

    name: str
    options: dict[str, Any]

    @property
    def transformation(self) -> Any:
        """The transformation of the same name, or None."""
        full_name = f"qpcuts.{self.name}"
        return TransformationFactory(full_name) if full_name in TransformationFactory else None

    @property
    def is_step(self) -> bool:
        """Whether it changes the relaxation by a search of its own, before a loop starts."""
        return isinstance(self.transformation, SearchTransformation)

    @property
    def config(self) -> ConfigDict:
        """The options, checked as the transformation checks them."""
        declared = self.transformation.CONFIG() if self.transformation else ConfigDict()
        own = _NOT_OF_A_FAMILY - ({"targets", "rounds"} if self.is_step else set())
        for option in self.options:
            if option in own or not set(declared) - own:
                raise ValueError(f"'{option}' is no option of the cut family '{self.name}'.")
        return configured(declared, self.options)

    def families(self) -> Sequence[CutFamily]:
        """Return the families that it stands for."""
        if self.options:
            return list(self.transformation.families(self.config))
        return [make() for make in FAMILIES[self.name]]


def cut_list(cuts: Any, takes_steps: bool = False) -> list[Any]:
    """Check the `cuts` option: one name or separator, or several. Serves as a `CONFIG` domain.

    A name with options is a pair `(name, options)`, or an entry of a dict.
    """
    if isinstance(cuts, Mapping):
        cuts = list(cuts.items())
    is_single = isinstance(cuts, str) or hasattr(cuts, "separate") or _is_pair(cuts)
    items = list(cuts) if isinstance(cuts, Iterable) and not is_single else [cuts]
    for item in items:
        if isinstance(item, str) or _is_pair(item):
            _check(as_named(item), takes_steps)
        elif isinstance(item, type):
            raise ValueError(f"cuts needs an instance of {item.__name__}, not the class.")
        elif not (isinstance(item, CutFamily) or callable(getattr(item, "separate", item))):
            raise ValueError(
                f"cuts takes names, functions and objects with a separate method, not {item!r}."
            )
    return items


def is_built_in(item: Any) -> bool:
    """Return whether an item of a checked list is a name, with or without options."""
    return isinstance(item, str) or _is_pair(item)


def as_named(item: Any) -> Named:
    """Return a built-in item with its options."""
    return Named(item, {}) if isinstance(item, str) else Named(item[0], dict(item[1]))


def cut_families(
    items: Sequence[Any], variables: Sequence[VarData], frame: Frame
) -> list[CutFamily]:
    """Return the families of a checked list; `variables` are those of the extracted problem."""
    named = sorted(map(as_named, filter(is_built_in, items)), key=lambda one: bool(one.options))
    # A family that several names stand for is used once, with options if it has any.
    built_in = {type(family): family for one in named for family in one.families()}
    return [*built_in.values()] + [
        item if isinstance(item, CutFamily) else UserFamily(item, variables, frame)
        for item in items
        if not is_built_in(item)
    ]


def _is_pair(item: Any) -> bool:
    return (
        isinstance(item, tuple | list)
        and len(item) == 2
        and isinstance(item[0], str)
        and isinstance(item[1], Mapping)
    )


def _check(named: Named, takes_steps: bool) -> None:
    name = named.name
    if name not in FAMILIES and not (named.is_step and takes_steps):
        if named.is_step:
            raise ValueError(f"'{name}' works in CutLoop and as a transformation, not in a host.")
        steps = [full.removeprefix("qpcuts.") for full in TransformationFactory] * takes_steps
        known = sorted({*FAMILIES, *(step for step in steps if Named(step, {}).is_step)})
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"Did you mean '{close[0]}'? " if close else ""
        raise ValueError(f"Unknown cut family '{name}'. {advice}Families: {', '.join(known)}.")
    named.config  # noqa: B018  Raises an error that names a bad option.
