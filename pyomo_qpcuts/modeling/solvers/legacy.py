"""Our solvers as `pyomo.environ.SolverFactory` and `pyomo solve` expect them.

Pyomo's stock wrapper rejects most options as keywords, and lets one call's options leak into the
next.
"""

import contextlib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError
from pyomo.core import SymbolMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.label import NumericLabeler
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolutionStatus as LegacySolutionStatus
from pyomo.opt import SolverResults, SolverStatus

from pyomo_qpcuts.modeling.solvers.options import configure, parse_options
from pyomo_qpcuts.modeling.solvers.plugin import SolverPlugin
from pyomo_qpcuts.modeling.solvers.point_loader import price_suffixes

_ABOUT_FILES = ("solnfile", "solver_io", "suffixes", "keepfiles", "file_determinism")
"""Keywords of Pyomo's solvers that mean nothing to one that writes no files."""


def register(name: str, solver: type[SolverPlugin], doc: str) -> None:
    """Register a solver in both of Pyomo's factories."""
    legacy = type(f"Legacy{solver.__name__}", (_LegacyInterface, solver), {})
    SolverFactory.register(name, doc=doc)(solver, legacy)


class _TransientLoader:
    """Stands for the solution loader, which holds the model. A pickle or a copy gets None."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._loader, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class _LegacyInterface(LegacySolverWrapper):
    def __init__(self, solver_io: str | None = None, **keywords: Any) -> None:
        super().__init__(**keywords)

    def set_options(self, options: Any) -> None:
        """Store options for later solves, from a mapping or a `name=value` string."""
        given = {name: value for name, value in parse_options(options).items() if value is not None}
        configure(self.config, given)  # A bad option fails here, not at the solve.
        for name, value in given.items():
            self.options[name] = value

    def warm_start_capable(self) -> bool:
        """Return that `warmstart=True` is understood."""
        return True

    def solve(
        self,
        model: BlockData,
        logfile: str | None = None,
        report_timing: bool = False,
        **keywords: Any,
    ) -> SolverResults:
        """Solve a model. Any ending returns results; the best point, if any, is loaded."""
        given = {
            name: value
            for name, value in keywords.items()
            if value is not None and name not in _ABOUT_FILES
        }
        if text := given.pop("options_string", None):
            given["options"] = parse_options(given.get("options", {})) | parse_options(text)
        config = configure(self.config, {"raise_exception_on_nonoptimal_result": False, **given})
        if logfile is None:
            results = self._solve(model, config)
        else:
            with Path(logfile).open("w", encoding="utf-8") as log:
                config.tee = [*config.tee, log]
                results = self._solve(model, config)
        if report_timing:
            print(results.timing_info.timer)
        return self._legacy_results(model, results, config.load_solutions)

    def _legacy_results(self, model: BlockData, results: Results, load: bool) -> SolverResults:
        legacy, solution = self._map_results(model, results)
        details = results.extra_info
        legacy.problem.name = model.name
        legacy.problem.number_of_variables = details.variables
        legacy.problem.number_of_constraints = details.constraints
        legacy.solver.name = self.name
        legacy.solver.termination_message = details.status
        legacy.solver.time = legacy.solver.wallclock_time = results.timing_info.wall_time
        # Pyomo would try to write any other attribute of its results to a file.
        vars(legacy).update(
            timing_info=SimpleNamespace(**dict(results.timing_info.items())),
            extra_info=SimpleNamespace(**dict(details.items())),
            solution_loader=_TransientLoader(results.solution_loader),
        )
        legacy.solver.method, legacy.solver.nodes = details.method, details.nodes
        legacy.solver.statistics.branch_and_bound.number_of_bounded_subproblems = details.nodes
        legacy._smap_id = None
        if results.solution_status is SolutionStatus.noSolution:
            return legacy

        if results.termination_condition is not TerminationCondition.convergenceCriteriaSatisfied:
            # Pyomo refuses to load a point from results whose status is an error.
            legacy.solver.status = SolverStatus.aborted
            solution.status = LegacySolutionStatus.stoppedByLimit
        symbols = SymbolMap(NumericLabeler("x"))
        for variable, value in results.solution_loader.get_vars().items():
            solution.variable[symbols.getSymbol(variable)] = {"Value": value}
        asked = () if load else price_suffixes(model)
        with contextlib.suppress(NoDualsError, NoReducedCostsError):
            if "dual" in asked:
                for row, dual in results.solution_loader.get_duals().items():
                    solution.constraint[symbols.getSymbol(row)] = {"Dual": dual}
            if "rc" in asked:
                for variable, cost in results.solution_loader.get_reduced_costs().items():
                    solution.variable[symbols.getSymbol(variable)]["Rc"] = cost
        solution._cuid = False
        legacy.solution.insert(solution)
        legacy._smap = symbols
        if not load and isinstance(model, IBlock):
            vars(solution)["symbol_map"] = symbols
        if load:
            if hasattr(model, "solutions"):
                # Through `solutions`, so that `store_to` and `pyomo solve` see the point.
                model.solutions.load_from(legacy)
            results.solution_loader.load_solution()
            legacy.solution.clear()
        return legacy
