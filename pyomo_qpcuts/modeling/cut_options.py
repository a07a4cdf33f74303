"""The option `cuts`: names of built-in families, and users' separators."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core.base.var import VarData

from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.user_separators import UserFamily
from pyomo_qpcuts.relaxation.separator import CutFamily


def cut_list(cuts: Any) -> list[Any]:
    """Check the `cuts` option: one name or separator, or several. Serves as a `CONFIG` domain."""
    single = isinstance(cuts, str) or hasattr(cuts, "separate") or not isinstance(cuts, Iterable)
    items = [cuts] if single else list(cuts)
    for item in items:
        if isinstance(item, str):
            if item not in FAMILIES:
                close = difflib.get_close_matches(item, list(FAMILIES), n=1)
                advice = f"Did you mean '{close[0]}'? " if close else ""
                raise ValueError(
                    f"Unknown cut family '{item}'. {advice}Families: {', '.join(FAMILIES)}."
                )
        elif isinstance(item, type):
            raise ValueError(f"cuts needs an instance of {item.__name__}, not the class.")
        elif not (isinstance(item, CutFamily) or callable(getattr(item, "separate", item))):
            raise ValueError(
                f"cuts takes names, functions and objects with a separate method, not {item!r}."
            )
    return items


def cut_families(cuts: Any, variables: Sequence[VarData], frame: Frame) -> list[CutFamily]:
    """Return the families for a `cuts` option; `variables` are those of the extracted problem."""
    items = cut_list(cuts)
    named = dict.fromkeys(
        make for item in items if isinstance(item, str) for make in FAMILIES[item]
    )
    return [make() for make in named] + [
        item if isinstance(item, CutFamily) else UserFamily(item, variables, frame)
        for item in items
        if not isinstance(item, str)
    ]
