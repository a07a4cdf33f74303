"""The public call that bounds a quadratic knapsack problem from both sides."""

import math
from dataclasses import dataclass
from typing import Any, get_args

from pyomo.common.collections import ComponentMap
from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    In,
    PositiveInt,
    document_kwargs_from_configdict,
)
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.cuts.knapsack.family import KnapsackCovers
from pyomo_qpcuts.engines.knapsack.alternation import KnapsackRound, alternate
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.knapsack_options import declare_cover_options
from pyomo_qpcuts.modeling.loop_options import configured
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import interrupt_on_ctrl_c
from pyomo_qpcuts.sdp.convexify.perturbation import SearchMethod
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.outcome import Status
from pyomo_qpcuts.search.run import Run

_CONFIG = declare_cover_options(ConfigDict("knapsack_bounds"))
_CONFIG.declare(
    "method",
    ConfigValue("sdp", In(get_args(SearchMethod)), "The steps, as in qpcuts.convexify."),
)
_CONFIG.declare("rounds", ConfigValue(None, PositiveInt, "The most rounds."))
_CONFIG.declare("time_limit", ConfigValue(25, non_negative_number, "The most seconds, or None."))
_CONFIG.declare("tee", ConfigValue(False, Bool, "Print a line for each round."))


@dataclass(frozen=True)
class KnapsackBounds:
    """A bound on the optimum and the best packing found, in the sense of the model's objective."""

    bound: float
    """Valid however the rounds ended."""
    objective: float | None
    """The value of `solution`; None if the model is infeasible."""
    status: str
    """'optimal', 'tailing_off', 'round_limit', 'time_limit', 'interrupted' or 'infeasible'."""
    solution: ComponentMap
    """The value of each variable in the best packing."""
    rounds: list[KnapsackRound]
    """Each round's `number`, `bound`, `objective`, `cuts` by family and `seconds`."""

    def __repr__(self) -> str:
        return (
            f"KnapsackBounds(bound={self.bound!r}, objective={self.objective!r}, "
            f"status={self.status!r})"
        )


@document_kwargs_from_configdict(_CONFIG)
def knapsack_bounds(model: BlockData, **options: Any) -> KnapsackBounds:
    """Alternate convexification and cover cuts, and round each point to a packing.

    The model is only read. If it is no quadratic knapsack problem, `ModelError` says why.
    """
    config = configured(_CONFIG, options)
    extraction = extract(model)
    problem, rounds = extraction.problem, []

    def record(state: KnapsackRound) -> None:
        rounds.append(state)
        if config.tee:
            print(
                f"round {state.number:4d} {state.seconds:8.2f}s  bound {state.bound:<16.9g} "
                f"objective {state.objective:.9g}"
            )

    run = Run(problem, Limits(time_limit=config.time_limit, node_limit=config.rounds))
    covers = KnapsackCovers(config.families or (), config.exact)
    with interrupt_on_ctrl_c(run.deadline), single_blas_thread():
        outcome = alternate(problem, run, covers, config.method or "sdp", record)
    status = outcome.status.value
    if outcome.status is Status.NODE_LIMIT:
        status = "round_limit" if len(rounds) == config.rounds else "tailing_off"
    values = [] if outcome.point is None else outcome.point.tolist()
    return KnapsackBounds(
        problem.sign * outcome.bound + 0.0,
        problem.sign * outcome.objective + 0.0 if math.isfinite(outcome.objective) else None,
        status,
        ComponentMap(zip(extraction.variables, values, strict=False)),
        rounds,
    )
