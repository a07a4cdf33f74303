"""The options that choose a host and the cuts in its tree."""

from collections.abc import Callable
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue, In

from pyomo_qpcuts.methods.hosts.solve import HOSTS, load_host
from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.separators import cut_families, cut_list

_AUTO = "auto"


def _cuts(value: Any) -> str | list[Any]:
    if not isinstance(value, str):
        return cut_list(value)
    # A command line can give nothing but text.
    return value if value == _AUTO else cut_list([] if value == "none" else value.split(","))


def _function(value: Any) -> Callable[..., object]:
    if not callable(value):
        raise ValueError(f"expected a function of one round, not {value!r}")
    return value


def declare_host_options(config: ConfigDict) -> ConfigDict:
    """Add `host`, `cuts` and `on_round` to `config`, and return it."""
    options = {
        "host": (HOSTS[0], In(HOSTS), "The branch-and-cut solver of method='cuts'."),
        "cuts": (
            _AUTO,
            _cuts,
            "Names of cut families and separators of your own, for the host's tree. 'auto' takes "
            "the families that pay on this model, and 'none' or [] leaves the host alone.",
        ),
        "on_round": (
            None,
            _function,
            "Called with each round of separation. Returning True ends the separation, and the "
            "host searches on without it.",
        ),
    }
    for name, (default, domain, description) in options.items():
        config.declare(name, ConfigValue(default=default, domain=domain, description=description))
    return config


def wants_host(config: ConfigDict) -> bool:
    """Return whether an option is set that only a host can honour."""
    return config.host != HOSTS[0] or config.cuts != _AUTO or config.on_round is not None


def host_arguments(config: ConfigDict, extraction: Extraction) -> dict[str, Any]:
    """Return the keywords of `solve_on_host`. A host that is not installed is an error here."""
    if config.host != HOSTS[0]:
        load_host(config.host)
    automatic = config.cuts in (_AUTO, None)
    cuts = None if automatic else cut_families(config.cuts, extraction.variables)
    return {"host": config.host, "cuts": cuts, "on_round": config.on_round}
