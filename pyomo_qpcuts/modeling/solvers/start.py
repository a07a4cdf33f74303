"""What a run knows before its search: initial values, the user's cutoff and a checkpoint."""

import dataclasses
import math

import numpy as np
from pyomo.common.config import ConfigDict

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.modeling.reformulation.solver_input import SolverInput
from pyomo_qpcuts.problem.digest import digest, fingerprint
from pyomo_qpcuts.search.checkpoint import Checkpoint
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run


def prepare(run: Run, source: SolverInput, config: ConfigDict, is_first_pass: bool) -> None:
    """Give a new run what the options and the model's values say."""
    problem = source.extraction.problem
    if config.cutoff is not None:
        if source.extraction.objective is None:
            raise ModelError("cutoff= needs a model with an active objective.")
        run.incumbent.demand(problem.sign * config.cutoff)
    given = source.start()
    if np.isfinite(given).any():
        given = np.where(np.isfinite(given), given, 0.0)
        run.guess = np.clip(given, problem.lower, problem.upper)
    # A later pass has other variables, so the file keeps what the first has found.
    if config.checkpoint is not None and is_first_pass:
        links = [(*link[:2], link.function.code, link.function.parameter) for link in source.links]
        model = fingerprint(problem) + (digest(links) if links else "")
        run.checkpoint = saved = Checkpoint(config.checkpoint, model, run.incumbent)
        if saved.point is not None and len(saved.point) == problem.size:
            run.incumbent.offer(saved.point)
        run.bound = saved.bound
        if saved.point is not None or saved.bound > -math.inf:
            run.log.note(f"Going on from the checkpoint '{config.checkpoint}'.")


def under_cutoff(outcome: Outcome, cutoff: float | None) -> Outcome:
    """Return an outcome that does not take the minimised `cutoff` for the value of a point."""
    if cutoff is None or outcome.point is not None:
        return outcome
    statuses = {Status.OPTIMAL: Status.CUTOFF, Status.INFEASIBLE: Status.CUTOFF}
    statuses[Status.UNBOUNDED] = Status.INFEASIBLE_OR_UNBOUNDED
    status = statuses.get(outcome.status, outcome.status)
    return dataclasses.replace(
        outcome, status=status, objective=math.inf, bound=min(outcome.bound, cutoff)
    )
