"""The solver `qpcuts.dw`."""

import dataclasses

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_qpcuts.decomposition.blocks import are_binary
from pyomo_qpcuts.driver.decomposed import decomposed_root
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.driver.solve import solve
from pyomo_qpcuts.engines.branch_and_price.search import branch_and_price
from pyomo_qpcuts.modeling.block_options import chosen_blocks, declare_block_options
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.modeling.solvers import legacy
from pyomo_qpcuts.modeling.solvers.options import shared_config
from pyomo_qpcuts.modeling.solvers.plugin import SolverPlugin
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run


class DantzigWolfeSolver(SolverPlugin):
    """Column generation and branch-and-price, for models of blocks with few ties."""

    CONFIG = declare_block_options(shared_config())
    CONFIG.declare(
        "bound_only",
        ConfigValue(False, Bool, "Stop at the root, and report the Dantzig-Wolfe bound."),
    )

    def _search(
        self, source: SolverInput, config: ConfigDict, run: Run, start: FloatArray | None
    ) -> Outcome:
        source.refuse_links("qpcuts.dw", "use the solver 'qpcuts'")
        extraction = source.extraction
        problem, local = extraction.problem, config.local_constraints
        blocks = chosen_blocks(config, problem, extraction.variables)
        if not config.bound_only:
            settings = Settings("branch_and_price", False, blocks=blocks, local_constraints=local)
            return solve(problem, run, settings, start)
        if start is not None:
            run.incumbent.offer(start)
        if are_binary(problem, blocks):
            outcome = branch_and_price(problem, run, blocks, local, bound_only=True)
        else:
            outcome = decomposed_root(problem, run, blocks, local)
        # Whoever asks for a bound expects neither a point nor a closed gap.
        config.raise_exception_on_nonoptimal_result = False
        config.load_solutions &= outcome.point is not None
        return dataclasses.replace(outcome, method="column_generation")


legacy.register(
    "qpcuts.dw", DantzigWolfeSolver, "Branch-and-price for quadratic models with blocks."
)
