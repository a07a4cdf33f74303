"""Points that keep the links, by local solves on the links' Taylor expansions."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.functions import NEAR_ZERO, Link
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.repair import repaired
from pyomo_qpcuts.search.incumbent import Incumbent

_EXPANSIONS = 3
"""How often a repair expands the links again at its new point."""
_RADIUS = 1e-2
_ACCURACY = 1e-9


def offer_on_links(
    problem: Problem,
    links: Sequence[Link],
    point: FloatArray,
    incumbent: Incumbent,
    deadline: Deadline,
    descend: bool = False,
) -> None:
    """Offer a point that nearly keeps the links. The incumbent must check them."""
    point = np.where(problem.integer, np.round(point), point)
    if not problem.objective_value(point) < incumbent.value:
        return
    if not descend and incumbent.offer(point):
        return
    is_tied = np.isin(np.arange(problem.size), [link[:2] for link in links])
    for _ in range(_EXPANSIONS):
        local = _expanded(problem, links, point)
        if descend:
            radius = np.where(is_tied, _RADIUS * (1 + np.abs(point)), np.inf)
            box = np.clip([point - radius, point + radius], local.lower, local.upper)
            point = polish(local.with_bounds(*box), point, deadline)
        mended = repaired(local, point, _ACCURACY)
        point = point if mended is None else mended
        if incumbent.offer(point) or deadline.expired:
            return


def _expanded(problem: Problem, links: Sequence[Link], point: FloatArray) -> Problem:
    """Return the problem with a row for each link: its Taylor expansion of second order."""
    result, argument = (np.array(part) for part in list(zip(*links, strict=True))[:2])
    lower = problem.lower.copy()
    for link in links:
        if not math.isfinite(link.function.value(0.0)) or link.function.direction == 0:
            at = link.argument  # The user's expression has no value at zero.
            lower[at] = min(max(lower[at], NEAR_ZERO), problem.upper[at])
    places = np.clip(point, lower, problem.upper)[argument]
    value, slope, bend = np.array(
        [
            (link.function.value(x), *link.function.derivatives(x))
            for link, x in zip(links, places.tolist(), strict=True)
        ]
    ).T
    rows, level = np.arange(len(links)), value - slope * places + bend / 2 * places**2
    entries = np.append(np.ones(len(links)), bend * places - slope)
    matrix = sp.csr_array(
        (entries, (np.tile(rows, 2), np.append(result, argument))), shape=(len(links), problem.size)
    )
    sides = np.array([(link.lower, link.upper) for link in links]).T + level
    squares = RowProducts.of(rows, argument, argument, -bend / 2)
    return problem.with_bounds(lower, problem.upper).with_rows(matrix, sides[0], sides[1], squares)
