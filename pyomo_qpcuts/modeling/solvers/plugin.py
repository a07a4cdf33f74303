"""What our solver plugins share: from a call, through a solve, to Pyomo's results."""

import dataclasses
import datetime
import functools
import io
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_qpcuts._version import __version__
from pyomo_qpcuts.driver.conclusion import concluded
from pyomo_qpcuts.engines.duals.multipliers import worth_of_violations
from pyomo_qpcuts.modeling.advice.transformed import caveats
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.centring import SOLVER_FRAME
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.modeling.solvers.on_solution import SolutionReporter
from pyomo_qpcuts.modeling.solvers.options import configure, known_name, limits_of, shared_config
from pyomo_qpcuts.modeling.solvers.passes import search_in_passes
from pyomo_qpcuts.modeling.solvers.point_loader import PointLoader, price_suffixes
from pyomo_qpcuts.modeling.solvers.prices import Prices, prices_at
from pyomo_qpcuts.modeling.solvers.start import prepare, under_cutoff
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.counting import counted
from pyomo_qpcuts.numerics.deadline import Deadline, interrupt_on_ctrl_c
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.progress import format_gap
from pyomo_qpcuts.search.run import Run

_logger = logging.getLogger("pyomo_qpcuts")
_NOTICEABLE_SECONDS = 0.05
_SECONDS_FOR_PRICES = 0.5
"""An optimum that is proved at the last moment still gets this long for its prices."""
_SECONDS_FOR_OVERFLOW = 0.1
"""Likewise for the bound on the part of the box where a term overflows."""
_TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.INFEASIBLE_OR_UNBOUNDED: TerminationCondition.infeasibleOrUnbounded,
    Status.CUTOFF: TerminationCondition.objectiveLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NODE_LIMIT: TerminationCondition.iterationLimit,
    Status.MEMORY_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NUMERICAL_TROUBLE: TerminationCondition.minStepLength,
}


class SolverPlugin(SolverBase):
    """A subclass extends `shared_config()` as its `CONFIG`, and implements `_search`."""

    CONFIG = shared_config()

    def __init__(self, **keywords: Any) -> None:
        named = {"name": keywords.pop("name")} if "name" in keywords else {}
        if "options" in keywords:
            keywords["solver_options"] = keywords.pop("options")
        options = {known_name(name, self.CONFIG): value for name, value in keywords.items()}
        super().__init__(**named, **options)

    def available(self) -> Availability:
        """Return that the solver can run: it needs no commercial solver and no executable."""
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """Return the package's version."""
        return tuple(int(part) for part in __version__.split(".")[:3])

    def solve(self, model: BlockData, **keywords: Any) -> Results:
        """Solve a model; keywords set options for this call alone."""
        config = configure(self.config, keywords)
        results = self._solve(model, config)
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results

    def _search(
        self, source: SolverInput, config: ConfigDict, run: Run, start: FloatArray | None
    ) -> Outcome:
        """Solve the extracted problem, from a warm start if there is one."""
        raise NotImplementedError

    def _solve(self, model: BlockData, config: ConfigDict) -> Results:
        """Solve without loading the solution."""
        started = datetime.datetime.now(datetime.timezone.utc)
        limits = limits_of(config)
        deadline = Deadline(limits.time_limit)
        timer = config.timer or HierarchicalTimer()
        log = io.StringIO()

        def write(text: str) -> None:
            for stream in (log, *config.tee):
                stream.write(text)
                stream.flush()

        def read(frame: Frame) -> SolverInput:
            with _timed(timer, "extract"):
                return SolverInput(model, frame, deadline)

        reporter = config.on_solution and SolutionReporter(config.on_solution, deadline)
        warnings: list[str] = []

        def begin(source: SolverInput) -> Run:
            run = Run(source.extraction.problem, limits, write, deadline.twin())
            self._introduce(source, run)
            while warnings:
                _warn(run, warnings.pop(0))
            run.incumbent.holds, run.incumbent.complete = source.holds, source.complete
            if reporter:
                reporter.watch(source, run)
            prepare(run, source, config, source is first)
            return run

        def search(source: SolverInput, run: Run, start: FloatArray | None) -> Outcome:
            with _timed(timer, "search"), interrupt_on_ctrl_c(deadline), single_blas_thread():
                problem, bound = source.extraction.problem, -math.inf
                try:
                    outcome = self._search(source, config, run, start)
                    outcome = concluded(problem, run, outcome, source.start, source.is_bounded)
                    outcome = _with_overflow_bounded(source, outcome, run)
                    bound = outcome.bound
                finally:
                    run.checkpoint.close(max(bound, run.bound))
                return under_cutoff(outcome, config.cutoff and problem.sign * config.cutoff)

        source = first = read(SOLVER_FRAME)
        warnings.extend(caveats(model))
        start = source.start() if config.warmstart else None
        source, run, outcome = search_in_passes(source, read, begin, search, start, deadline)
        _warn_of_violations(source, outcome, run)
        prices = _prices(model, source, outcome, run, deadline)
        if outcome.status is Status.INFEASIBLE:
            run.log.note(
                "pyomo_qpcuts.explain_infeasibility(model), or `qpcuts explain FILE`, says why."
            )
        run.log.note(run.statistics.table())
        if deadline.compiling > _NOTICEABLE_SECONDS:
            run.log.note(f"Compiling or loading code took {deadline.compiling:.1f} s, not counted.")
        objective, bound = outcome.objective, outcome.bound
        run.log.note(
            f"{outcome.status.value} after {deadline.elapsed:.2f} s and "
            f"{counted(outcome.nodes, 'node')}: objective {run.log.number(objective)}, "
            f"bound {run.log.number(bound)}, gap {format_gap(objective, bound)}"
        )

        StaleFlagManager.mark_all_as_stale()
        results = _results(model, source, outcome, run, prices)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = deadline.elapsed
        results.timing_info.timer = timer
        if config.raise_exception_on_nonoptimal_result and outcome.status is not Status.OPTIMAL:
            raise NoOptimalSolutionError(
                f"{self.name} ended with the status {outcome.status.value}. Pass "
                "raise_exception_on_nonoptimal_result=False to get the results all the same."
            )
        return results

    def _introduce(self, source: SolverInput, run: Run) -> None:
        problem = source.extraction.problem
        run.log.note(
            f"{self.name} {__version__}: {counted(problem.size, 'variable')} "
            f"({problem.integer.sum()} integer), {counted(problem.row_count, 'constraint')}, "
            f"{counted(len(problem.products[0]), 'product')}"
        )
        for note in source.notes:
            run.log.note(note)


@contextmanager
def _timed(timer: HierarchicalTimer, phase: str) -> Iterator[None]:
    timer.start(phase)
    try:
        yield
    finally:
        timer.stop(phase)


def _warn(run: Run, message: str) -> None:
    run.log.note(message)
    _logger.warning("%s", message)


def _with_overflow_bounded(source: SolverInput, outcome: Outcome, run: Run) -> Outcome:
    """Return an outcome whose bound also holds where a term is too large for the engines."""
    if source.overflow is None or not source.overflow.columns:
        return outcome
    deadline = Deadline(run.deadline.remaining + _SECONDS_FOR_OVERFLOW)
    bound = source.overflow.bound(outcome.bound, deadline)
    status, is_lower = outcome.status, bound < outcome.bound and not run.incumbent.closes_gap(bound)
    if is_lower and status in (Status.OPTIMAL, Status.INFEASIBLE):
        status = Status.NUMERICAL_TROUBLE
    if is_lower or status is Status.NUMERICAL_TROUBLE:
        _warn(run, source.overflow.warning())
    return dataclasses.replace(outcome, status=status, bound=bound)


def _warn_of_violations(source: SolverInput, outcome: Outcome, run: Run) -> None:
    if outcome.status is not Status.OPTIMAL or outcome.point is None or source.links:
        return
    deadline = run.deadline.within(_SECONDS_FOR_PRICES + run.deadline.elapsed / 2)
    worth = worth_of_violations(source.extraction.problem, outcome.point, deadline)
    if worth > run.limits.gap_at(outcome.objective):
        _warn(
            run,
            f"The point breaks many constraints within the tolerance, and gains about {worth:.2g} "
            "by that, which is more than the gap. Lower feasibility_tol, or scale them up.",
        )


def _prices(
    model: BlockData, source: SolverInput, outcome: Outcome, run: Run, deadline: Deadline
) -> Callable[[], Prices | None]:
    """Find the prices within the solve if a Suffix asks for them, and else on the first call."""
    point, asked = outcome.point, sorted(price_suffixes(model))
    if point is None or outcome.status is not Status.OPTIMAL:
        if point is not None and asked:
            _warn(run, f"The Suffix '{asked[0]}' stays empty: only a proved optimum has prices.")
        return lambda: None
    if not asked:
        limit = run.limits.time_limit
        limit = None if limit is None else limit + _SECONDS_FOR_PRICES
        return functools.cache(lambda: prices_at(source, point, Deadline(limit), _logger.warning))
    with interrupt_on_ctrl_c(deadline := Deadline(deadline.remaining + _SECONDS_FOR_PRICES)):
        prices = prices_at(source, point, deadline, functools.partial(_warn, run))
    return lambda: prices


def _results(
    model: BlockData,
    source: SolverInput,
    outcome: Outcome,
    run: Run,
    prices: Callable[[], Prices | None],
) -> Results:
    results, extraction = Results(), source.extraction
    results.termination_condition = _TERMINATIONS[outcome.status]
    values, others = None, []
    if outcome.point is not None:
        values = source.values(outcome.point)
        others = [source.values(point) for _, point in run.incumbent.pool.entries[1:]]
        optimal = outcome.status is Status.OPTIMAL
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    results.solution_loader = PointLoader(model, values, others, prices)
    if extraction.objective is not None:
        sign = extraction.problem.sign
        results.objective_bound = sign * outcome.bound + 0.0
        if math.isfinite(outcome.objective):
            results.incumbent_objective = sign * outcome.objective + 0.0
    results.extra_info.status = outcome.status.value
    results.extra_info.method = outcome.method
    results.extra_info.statistics = run.statistics.as_dict()
    results.extra_info.nodes = outcome.nodes
    results.extra_info.variables = extraction.problem.size
    results.extra_info.constraints = extraction.problem.row_count
    return results
