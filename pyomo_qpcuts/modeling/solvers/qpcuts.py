"""The solver `qpcuts`."""

from pyomo.common.config import ConfigDict, ConfigValue, In

from pyomo_qpcuts.methods.solve import solve
from pyomo_qpcuts.modeling.extraction import Extraction
from pyomo_qpcuts.modeling.solvers import legacy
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
            In(["auto", "conic", "cuts"]),
            "'conic' branches on the semidefinite bound, 'cuts' runs a host's branch-and-cut, "
            "and 'auto' chooses by the model's structure.",
        ),
    )

    def _search(self, extraction: Extraction, config: ConfigDict, run: Run) -> tuple[Outcome, str]:
        return solve(extraction.problem, run, config.method)


legacy.register("qpcuts", QpcutsSolver, "Global solver for nonconvex quadratic models.")
