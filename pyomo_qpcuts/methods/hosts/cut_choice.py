"""Which cut families pay inside a host."""

from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.separator import CutFamily


def paying_families(problem: Problem, host: str) -> list[CutFamily]:
    """Return the families for `cuts="auto"`."""
    return []
