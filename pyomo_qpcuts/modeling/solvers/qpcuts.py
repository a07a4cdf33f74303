"""The solver `qpcuts`."""

import functools

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In

from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.driver.solve import solve, solve_with_links
from pyomo_qpcuts.driver.supervision import supervised
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.modeling.solvers import legacy
from pyomo_qpcuts.modeling.solvers.certificate import check_certificate_options, solve_certified
from pyomo_qpcuts.modeling.solvers.host_options import (
    declare_host_options,
    host_settings,
    method_of,
)
from pyomo_qpcuts.modeling.solvers.kkt_options import declare_kkt_options, kkt_settings
from pyomo_qpcuts.modeling.solvers.options import file_path, shared_config
from pyomo_qpcuts.modeling.solvers.plugin import SolverPlugin
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run


class QpcutsSolver(SolverPlugin):
    """Global optima of mixed-integer quadratically constrained quadratic models."""

    CONFIG = shared_config()
    CONFIG.declare(
        "method",
        ConfigValue(
            "auto",
            In(["auto", "conic", "kkt", "cuts", "branch_and_cut"]),
            "'conic' branches on the semidefinite bound, 'kkt' on the optimality conditions of a "
            "standard QP, 'branch_and_cut' is our own tree on linear programs, 'cuts' runs a "
            "host's tree, and 'auto' chooses by structure.",
        ),
    )
    CONFIG.declare(
        "presolve",
        ConfigValue(
            True,
            Bool,
            "False only scales the model and tightens its big-Ms.",
        ),
    )
    CONFIG.declare(
        "certificate",
        ConfigValue(None, file_path, "A file for the proof of the bound, which `verify` checks."),
    )
    declare_host_options(CONFIG)
    declare_kkt_options(CONFIG)

    def _search(
        self, source: SolverInput, config: ConfigDict, run: Run, start: FloatArray | None
    ) -> Outcome:
        extraction = source.extraction
        host = host_settings(config, extraction)
        presolve = config.presolve is not False and not host.has_own_separators
        settings = Settings(method_of(config), presolve, host, kkt=kkt_settings(config))
        if config.certificate is not None:
            check_certificate_options(config, settings.method)
            return solve_certified(source, run, start, config.certificate, settings.method)
        search = functools.partial(solve, extraction.problem, run, settings, start)
        if settings.method not in ("auto", "cuts", "branch_and_cut"):
            source.refuse_links(f"method='{settings.method}'", "leave the method to the solver")
        elif host.name != "scip" or host.cuts or host.on_round:
            source.refuse_links("a solve with another host, cuts or on_round", "leave them out")
        if source.links:
            search = functools.partial(
                solve_with_links, extraction.problem, run, settings, start, source.links
            )
        # The user's callbacks, a Dask client and a Gurobi licence all belong to this process.
        stays = (
            host.on_round or host.has_own_separators or run.limits.executor or host.name != "scip"
        )
        return search() if stays else supervised(extraction.problem, run, search, bool(config.tee))


legacy.register("qpcuts", QpcutsSolver, "Global solver for nonconvex quadratic models.")
