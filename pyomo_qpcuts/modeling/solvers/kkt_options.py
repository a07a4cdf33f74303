"""The options of `method="kkt"`."""

from typing import get_args

from pyomo.common.config import ConfigDict, ConfigValue, In, PositiveInt

from pyomo_qpcuts.engines.standard_qp.kkt import Branching, KktSettings
from pyomo_qpcuts.search.frontier import Selection

_OPTIONS = {
    "branching": (
        In(get_args(Branching)),
        "'n_ary' branches on an independent set of the convexity graph, 'binary' on one variable.",
    ),
    "selection": (In(get_args(Selection)), "Which node is next: 'best_bound' or 'depth_first'."),
    "starts": (PositiveInt, "The local searches before the tree."),
}


def declare_kkt_options(config: ConfigDict) -> None:
    """Add `kkt_branching`, `kkt_selection` and `kkt_starts` to a solver's CONFIG."""
    for name, (domain, description) in _OPTIONS.items():
        config.declare(f"kkt_{name}", ConfigValue(getattr(KktSettings, name), domain, description))


def kkt_settings(config: ConfigDict) -> KktSettings:
    """Return the variant that a call's options ask for; None means the default."""
    given = {name: config[f"kkt_{name}"] for name in _OPTIONS}
    return KktSettings(**{name: value for name, value in given.items() if value is not None})
