"""The options that choose a host and the cuts in its tree."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue, In

from pyomo_qpcuts.engines.hosts.solve import HOSTS, HostSettings, load_host
from pyomo_qpcuts.modeling.cut_options import cut_families, cut_list, is_built_in
from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.solvers.options import function

_AUTO = "auto"


def _cuts(value: Any) -> str | list[Any]:
    if not isinstance(value, str):
        return cut_list(value)
    # A command line can give nothing but text.
    return value if value == _AUTO else cut_list([] if value == "none" else value.split(","))


def _mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise ValueError(f"expected a dict of the host's parameters by name, not {value!r}")
    return dict(value)


def declare_host_options(config: ConfigDict) -> ConfigDict:
    """Add `host`, `host_options`, `cuts` and `on_round` to `config`, and return it."""
    options: dict[str, tuple[Any, Any, str]] = {
        "host": (None, In(HOSTS), "The branch-and-cut solver of method='cuts'; SCIP by default."),
        "host_options": ({}, _mapping, "Parameters for the host, by its own names."),
        "cuts": (
            _AUTO,
            _cuts,
            "Names of cut families and separators of your own, for the host's tree. 'auto' takes "
            "the families that pay on this model, and 'none' or [] leaves the host alone.",
        ),
        "on_round": (
            None,
            function,
            "Called with each round of separation. Returning True ends the separation, and the "
            "host searches on without it.",
        ),
    }
    for name, (default, domain, description) in options.items():
        config.declare(name, ConfigValue(default=default, domain=domain, description=description))
    return config


def method_of(config: ConfigDict) -> str:
    """Return the method that the options ask for. Naming a host asks for 'cuts'."""
    method = config.method or "auto"
    needs_host = config.host not in (None, HOSTS[0]) or config.cuts != _AUTO or config.on_round
    if needs_host and method not in ("auto", "cuts"):
        raise ValueError(
            f"host, cuts and on_round belong to method='cuts', not to method='{method}'."
        )
    return "cuts" if method == "auto" and (needs_host or config.host) else method


def host_settings(config: ConfigDict, extraction: Extraction) -> HostSettings:
    """Return the host's settings. A host that is not installed is an error here."""
    name = config.host or HOSTS[0]
    if name != HOSTS[0]:
        load_host(name)
    automatic = config.cuts in (_AUTO, None)
    cuts = None if automatic else cut_families(config.cuts, extraction.variables, extraction.frame)
    is_own = isinstance(config.cuts, list) and not all(map(is_built_in, config.cuts))
    return HostSettings(name, cuts, config.on_round, config.host_options or {}, is_own)
