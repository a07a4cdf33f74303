"""The public bounds on a standard quadratic program."""

from typing import get_args

from pyomo.common.config import ConfigDict, ConfigValue, In, NonNegativeInt
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.engines.standard_qp.bounds import BoundKind, root_bound
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.solvers.options import non_negative_number
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.standard_qp import StandardQp

_CONFIG = ConfigDict("standard_qp_bound")
_CONFIG.declare("kind", ConfigValue(domain=In(get_args(BoundKind))))
_CONFIG.declare("rounds", ConfigValue(domain=NonNegativeInt))
_CONFIG.declare("time_limit", ConfigValue(domain=non_negative_number))


def standard_qp_bound(
    model: BlockData, kind: BoundKind = "lp", *, rounds: int = 2, time_limit: float | None = None
) -> float:
    """Return a bound on a quadratic objective over one simplex: an upper one if it is maximised.

    `kind` is "lp" for the star-envelope LP, "lp_cut" for that LP after `rounds` rounds of tangents,
    "convex" for the sum of the envelopes themselves, and "copositive" or "dc" for the semidefinite
    bounds. At `time_limit` seconds the result is weaker, and still valid. The model is only read;
    if it is no standard QP, `ModelError` says why.
    """
    config = _CONFIG({"kind": kind, "rounds": rounds, "time_limit": time_limit})
    deadline = Deadline(config.time_limit)
    problem = extract(model).problem
    with single_blas_thread():
        bound = root_bound(StandardQp.of(problem), config.kind, config.rounds or 0, deadline)
    return problem.sign * bound + 0.0
