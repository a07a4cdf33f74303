"""What a solve will do: which reductions, and which engines. `analyze` reads the same plan."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pyomo_qpcuts.driver import engines
from pyomo_qpcuts.driver.engines import Engine, Job
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.engines.conic.search import MAX_VARIABLES
from pyomo_qpcuts.engines.convex import solve as convex
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve import presolver
from pyomo_qpcuts.presolve.parts import Part, independent_parts
from pyomo_qpcuts.presolve.reduction import Reduction
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp


class Step(NamedTuple):
    """An engine, and why it was chosen."""

    engine: Engine
    reason: str


def reductions_for(
    problem: Problem, settings: Settings, deadline: Deadline | None = None
) -> Mapping[str, Reduction]:
    """Return the reductions to run. A model that is an engine's own kind needs only scaling."""
    if settings.method != "cuts" and is_standard_qp(problem):
        return {}
    if settings.method == "auto" and convex.suits(problem, deadline):
        return {}
    if settings.keeps_variables:
        return presolver.TIGHTENING
    return presolver.ALL if settings.presolve else presolver.ESSENTIAL


def parts_of(problem: Problem, settings: Settings, deadline: Deadline | None = None) -> list[Part]:
    """Return the parts to solve apart; none if the problem is solved as one."""
    # `on_round` reports one bound, for the whole.
    if not settings.presolve or settings.keeps_variables or settings.host.on_round is not None:
        return []
    parts = independent_parts(problem)
    # One call solves all the parts of a convex problem.
    return [] if parts and settings.method == "auto" and convex.suits(problem, deadline) else parts


def plan(job: Job) -> Iterator[Step]:
    """Yield the engines to run in turn. Each but the last may hand over to the next."""
    method, problem = job.settings.method, job.problem
    if method == "conic" and problem.size > MAX_VARIABLES:
        raise ModelError(
            f"method='conic' takes at most {MAX_VARIABLES} variables, and the model has "
            f"{problem.size}: use method='cuts'."
        )
    if (
        method == "conic"
        and not is_standard_qp(problem)
        and (obstacle := engines.conic_obstacle(job))
    ):
        yield Step(engines.HOST, obstacle)
    elif method != "auto":
        yield Step(engines.BY_NAME[method], "as asked")
        general = engines.BRANCH_AND_CUT if engines.BRANCH_AND_CUT.suits(job) else engines.HOST
        yield Step(general, "the engine that was asked for leaves a gap")
    else:
        for engine in engines.AUTOMATIC:
            if reason := engine.suits(job):
                yield Step(engine, reason)
                if not engine.may_hand_over:
                    return
