"""The options that all our solvers share, and how a call's options are put together."""

import dataclasses
import difflib
import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, IsInstance
from pyomo.contrib.solver.common.config import BranchAndBoundConfig

from pyomo_qpcuts.search.limits import Limits

_ALIASES = {
    "mipgap": "rel_gap",
    "mipgapabs": "abs_gap",
    "timelimit": "time_limit",
    "threads": "threads",
}
"""Other solvers' names that work, in any case and with any underscores."""
_RELATED = {
    "rel_gap": ("gap", "miprelgap", "ratiogap", "relativegap", "optcr", "limits/gap", "tolerance"),
    "abs_gap": ("mipabsgap", "absmipgap", "allowablegap", "absolutegap", "optca", "limits/absgap"),
    "time_limit": ("maxtime", "timeout", "tmlim", "seconds", "reslim", "maxcputime", "limits/time"),
    "node_limit": ("maxnodes", "nodes", "nodlim", "mipmaxnodes", "limits/nodes"),
    "feasibility_tol": ("feastol", "constrvioltol", "numerics/feastol"),
    "memory_limit": ("memlimit", "softmemlimit", "limits/memory"),
    "pool_size": ("poolsolutions",),
    "seed": ("randomseed",),
    "tee": ("outputflag", "logtoconsole", "verbose"),
}
"""Other solvers' names for about the same thing, for which the error suggests ours."""
_MISSPELT = 0.87
"""The least likeness of a misspelt name. `iteration_limit` must not suggest `time_limit`."""


def non_negative_number(value: Any) -> float:
    """Return an option as a float of at least 0. Unlike Pyomo's own domain this refuses NaN."""
    if not float(value) >= 0:
        raise ValueError(f"expected a number of at least 0, not {value!r}")
    return float(value)


def _whole_number(value: Any) -> int:
    number = non_negative_number(value)
    if math.isinf(number) or number != int(number):
        raise ValueError(f"expected a whole number, not {value!r}")
    return int(number)


def _share(value: Any) -> float:
    if non_negative_number(value) > 1:
        raise ValueError(f"expected a share between 0 and 1, not {value!r}")
    return float(value)


def _tolerance(value: Any) -> float:
    if not 1e-9 <= float(value) <= 1e-2:
        raise ValueError(f"expected a number between 1e-9 and 1e-2, not {value!r}")
    return float(value)


def _count(value: Any) -> int:
    if _whole_number(value) < 1:
        raise ValueError(f"expected a whole number of at least 1, not {value!r}")
    return _whole_number(value)


def finite_number(value: Any) -> float:
    """Return an option as a float that is neither NaN nor infinite."""
    if not math.isfinite(float(value)):
        raise ValueError(f"expected a finite number, not {value!r}")
    return float(value)


def file_path(value: Any) -> Path:
    """Return an option as the path of a file."""
    if not isinstance(value, str | os.PathLike) or Path(value).is_dir():
        raise ValueError(f"expected the path of a file, not {value!r}")
    return Path(value).expanduser().absolute()


def function(value: Any) -> Callable[..., object]:
    """Check an option that is a callback."""
    if not callable(value):
        raise ValueError(f"expected a function, not {value!r}")
    return value


_SHARED: dict[str, tuple[Callable[[Any], Any], str]] = {
    "rel_gap": (_share, "Stop once the gap is at most this share of the objective."),
    "abs_gap": (
        non_negative_number,
        "Stop once the gap is at most this; by default 1e-6, or less if the objective is small.",
    ),
    "feasibility_tol": (_tolerance, "How far a point may break a constraint or a bound."),
    "pool_size": (_count, "How many of the best distinct points to keep."),
    "time_limit": (non_negative_number, "Seconds, from the start of the call."),
    "node_limit": (_whole_number, "The most nodes to process."),
    "memory_limit": (non_negative_number, "Megabytes that the open nodes may hold."),
    "threads": (_whole_number, "Threads to search with."),
    "seed": (_whole_number, "Seed of the heuristics; with one thread it fixes the result."),
    "executor": (IsInstance(Executor), "A concurrent.futures.Executor for the parallel work."),
}


def shared_config() -> ConfigDict:
    """Return a new CONFIG with Pyomo's usual options and our limits."""
    config = BranchAndBoundConfig()
    for name, (domain, description) in _SHARED.items():
        if name in config:
            del config[name]
        default = None if name == "abs_gap" else getattr(Limits, name)
        config.declare(name, ConfigValue(default, domain, description))
    config.declare(
        "on_solution",
        ConfigValue(
            None, function, "Called with each better point. Returning True stops the solve."
        ),
    )
    config.declare(
        "cutoff",
        ConfigValue(
            None, finite_number, "Look only for points whose objective is at least this good."
        ),
    )
    config.declare(
        "checkpoint",
        ConfigValue(
            None, file_path, "A file that the search is saved to, and goes on from if it exists."
        ),
    )
    config.declare(
        "warmstart",
        ConfigValue(
            False, Bool, "Start from the variables' values, which are completed if need be."
        ),
    )
    return config


def configure(defaults: ConfigDict, keywords: Mapping[str, Any]) -> ConfigDict:
    """Return the options of one call, leaving `defaults` as it is.

    Keywords win over `options=`, which wins over what is stored on the solver.
    """
    keywords = dict(keywords)
    nested = [keywords.pop(name, None) or {} for name in ("solver_options", "options")]
    config = defaults()
    for source in (defaults.solver_options, *nested, keywords):
        for name, value in parse_options(source).items():
            config[known_name(name, config)] = value
    return config


def parse_options(options: Any) -> dict[str, Any]:
    """Accept a mapping, or the `name=value name=value` of `pyomo solve --solver-options`."""
    if not isinstance(options, str):
        return dict(options.items())
    pairs = [word.partition("=") for word in options.split()]
    for name, equals, _ in pairs:
        if not equals:
            raise ValueError(f"Option '{name}' has no value; write {name}=VALUE.")
    return {name: value.strip("'\"") for name, _, value in pairs}


def known_name(name: str, config: ConfigDict) -> str:
    """Return the option that `name` stands for, or raise an error that suggests one."""
    if name in config:
        return name
    squeezed = str(name).lower().replace("_", "")
    if squeezed in _ALIASES and _ALIASES[squeezed] in config:
        return _ALIASES[squeezed]
    meanings = {other: ours for ours in _RELATED if ours in config for other in _RELATED[ours]}
    meanings |= {option.replace("_", ""): option for option in config}
    if close := difflib.get_close_matches(squeezed, list(meanings), n=1, cutoff=_MISSPELT):
        raise ValueError(f"Unknown option '{name}'. Did you mean '{meanings[close[0]]}'?")
    advice = " Parameters of SCIP or Gurobi go in host_options." if "host" in config else ""
    raise ValueError(f"Unknown option '{name}'. Options: {', '.join(sorted(config))}.{advice}")


def limits_of(config: ConfigDict) -> Limits:
    """Return the limits that a call's options set; None means the default."""
    given = {name: config[name] for name in _SHARED}
    given["threads"] = given["threads"] or None
    limits = Limits(**{name: value for name, value in given.items() if value is not None})
    return dataclasses.replace(limits, abs_gap_is_default=config.abs_gap is None)
