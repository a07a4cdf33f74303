"""The options of a cut loop, shared by `CutLoop` and the transformations that run one."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, NonNegativeInt, PositiveInt

from pyomo_qpcuts.modeling.solvers.options import known_name, non_negative_number
from pyomo_qpcuts.relaxation.loop import LoopSettings
from pyomo_qpcuts.relaxation.selection import Selection

_DEFAULTS = LoopSettings()

AUTO_WORK = 3.0
"""The default budget, in rough seconds. It grows with the lifted columns beyond `AUTO_COLUMNS`."""
AUTO_COLUMNS = 5200
MAX_AUTO_GROWTH = 20


def _work(value: Any) -> float | str:
    return "auto" if isinstance(value, str) and value == "auto" else non_negative_number(value)


def declare_limits(config: ConfigDict) -> ConfigDict:
    """Add `time_limit` and `work_limit` to `config`, and return it."""
    config.declare(
        "time_limit",
        ConfigValue(None, non_negative_number, "The most seconds, copying and writing included."),
    )
    config.declare(
        "work_limit",
        ConfigValue(
            default="auto",
            domain=_work,
            description="The most work, or None for no limit.",
            doc="Work is counted in operations, so a run ends at the same point every time. One "
            "unit takes about a second. 'auto' suits the model's size, and yields to a time_limit.",
        ),
    )
    return config


def work_limit(config: ConfigDict, columns: int, usual: float = AUTO_WORK) -> float:
    """Return the work that these options allow for a problem with so many lifted columns."""
    if config.work_limit != "auto":
        return math.inf if config.work_limit is None else float(config.work_limit)
    if config.time_limit is not None:
        return math.inf
    return auto_work(columns, usual)


def auto_work(columns: int, usual: float = AUTO_WORK) -> float:
    """Return the work that 'auto' stands for."""
    return usual * min(max(1.0, columns / AUTO_COLUMNS), MAX_AUTO_GROWTH)


def declare_loop_options(config: ConfigDict, **defaults: float) -> ConfigDict:
    """Add the limits of a cut loop to `config`, with other `defaults` if given, and return it."""
    declare_limits(config)
    options = {
        "rounds": (None, NonNegativeInt, "The most rounds of separation."),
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
