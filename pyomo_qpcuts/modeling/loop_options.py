"""The options of a cut loop, shared by `CutLoop` and the transformations that run one."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, NonNegativeInt, PositiveInt

from pyomo_qpcuts.modeling.solvers.options import known_name, non_negative_number
from pyomo_qpcuts.relaxation.loop import LoopSettings
from pyomo_qpcuts.relaxation.selection import Selection

_DEFAULTS = LoopSettings()


def declare_loop_options(config: ConfigDict, **defaults: float) -> ConfigDict:
    """Add the limits of a cut loop to `config`, with other `defaults` if given, and return it."""
    options = {
        "rounds": (None, NonNegativeInt, "The most rounds of separation."),
        "time_limit": (None, non_negative_number, "The most seconds for the loop."),
        "tail_tolerance": (
            _DEFAULTS.tail_tolerance,
            non_negative_number,
            f"Stop when {_DEFAULTS.tail_rounds} rounds gain less than this share of the total "
            "gain; 0 runs until no cut is left.",
        ),
        "max_cuts": (None, PositiveInt, "The most cuts in a round; by default it suits the size."),
        "tee": (False, Bool, "Print a line for each round."),
    }
    for name, (default, domain, description) in options.items():
        default = defaults.get(name, default)
        config.declare(name, ConfigValue(default=default, domain=domain, description=description))
    return config


def loop_settings(config: ConfigDict) -> LoopSettings:
    """Return the settings that these options ask for."""
    return LoopSettings(
        max_rounds=config.rounds,
        tail_tolerance=config.tail_tolerance or 0.0,
        selection=Selection(max_cuts=config.max_cuts),
    )


def configured(declared: ConfigDict, options: Mapping[str, Any]) -> ConfigDict:
    """Return a copy of `declared` with a call's options, given as keywords or in `options=`."""
    config = declared()
    given = {**(options.get("options") or {}), **options}
    given.pop("options", None)
    for name, value in given.items():
        config[known_name(name, config)] = value
    return config
