"""The options that choose cover cuts, shared by `qpcuts.knapsack` and `knapsack_bounds`."""

from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_qpcuts.cuts.knapsack.family import DEFAULT_KINDS, KINDS


def declare_cover_options(config: ConfigDict) -> ConfigDict:
    """Add `families` and `exact` to `config`, and return it."""
    config.declare(
        "families",
        ConfigValue(DEFAULT_KINDS, _kinds, f"The cover cuts to separate, of {', '.join(KINDS)}."),
    )
    config.declare(
        "exact",
        ConfigValue(
            False, Bool, "Solve integer programs for cuts when fast separation finds none."
        ),
    )
    return config


def _kinds(value: Any) -> tuple[str, ...]:
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    kinds = tuple(dict.fromkeys(str(name).lower() for name in names))
    for kind in kinds:
        if kind not in KINDS:
            raise ValueError(f"unknown family '{kind}'; choose from {', '.join(KINDS)}")
    return kinds
