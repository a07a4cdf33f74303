"""The solver `qpcuts`."""

from functools import partial

from pyomo.common.config import ConfigDict, ConfigValue, In

from pyomo_qpcuts.methods.hosts.solve import solve_on_host
from pyomo_qpcuts.methods.solve import solve
from pyomo_qpcuts.methods.standard_qp.kkt import solve_kkt
from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.solvers import legacy
from pyomo_qpcuts.modeling.solvers.host_options import (
    declare_host_options,
    host_arguments,
    wants_host,
)
from pyomo_qpcuts.modeling.solvers.kkt_options import declare_kkt_options, kkt_settings
from pyomo_qpcuts.modeling.solvers.options import shared_config
from pyomo_qpcuts.modeling.solvers.plugin import SolverPlugin
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run


class QpcutsSolver(SolverPlugin):
    """Global optima of mixed-integer quadratically constrained quadratic models."""

    CONFIG = shared_config()
    CONFIG.declare(
        "method",
        ConfigValue(
            "auto",
            In(["auto", "conic", "kkt", "cuts"]),
            "'conic' branches on the semidefinite bound, 'kkt' on the optimality conditions of a "
            "standard QP, 'cuts' runs a host's branch-and-cut, and 'auto' chooses by structure.",
        ),
    )
    declare_host_options(CONFIG)
    declare_kkt_options(CONFIG)

    def _search(self, extraction: Extraction, config: ConfigDict, run: Run) -> tuple[Outcome, str]:
        method = config.method or "auto"
        if wants_host(config):
            if method not in ("auto", "cuts"):
                raise ValueError(
                    f"host, cuts and on_round belong to method='cuts', not to method='{method}'."
                )
            method = "cuts"
        on_host = partial(solve_on_host, **host_arguments(config, extraction))
        by_kkt = partial(solve_kkt, settings=kkt_settings(config))
        return solve(extraction.problem, run, method, on_host, by_kkt)


legacy.register("qpcuts", QpcutsSolver, "Global solver for nonconvex quadratic models.")
