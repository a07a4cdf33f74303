"""Clarabel's interior-point method, under a deadline."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.signals import diverting_signal_errors
from pyomo_qpcuts.numerics.stoppable import QUICK_ORDER, stoppable


class Cones(NamedTuple):
    """The cones of consecutive rows, in this order."""

    zeros: int = 0
    signs: int = 0
    """How many entries must not be negative."""
    second_order: Sequence[int] = ()
    """The number of entries of each."""
    semidefinite: Sequence[int] = ()
    """The order of each matrix, whose entries are Clarabel's packed triangle."""


class Ending(enum.Enum):
    """What Clarabel claims. Nothing here has been checked."""

    ITERATE = enum.auto()
    """It has converged, or was stopped on its way."""
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    BREAKDOWN = enum.auto()
    """A factorisation has failed, or did not end in time."""


class Iterate(NamedTuple):
    """Clarabel's last iterate. An entry that is not finite has become zero."""

    ending: Ending
    point: FloatArray
    multipliers: FloatArray
    work: float = 0.0
    """Rough seconds, from the iterations and the size of the factors."""


def interior_point(
    quadratic: sp.sparray | None,
    cost: FloatArray,
    matrix: sp.sparray,
    sides: FloatArray,
    cones: Cones,
    deadline: Deadline,
    **settings: float,
) -> Iterate:
    """Minimise `x'·quadratic·x + cost·x` with `sides − matrix·x` in the cones.

    `settings` are Clarabel's own.
    """
    size = len(cost)
    hessian = (
        sp.csc_array((size, size)) if quadratic is None else sp.triu(2 * quadratic, format="csc")
    )
    data = hessian, np.array(cost), sp.csc_array(matrix), sides

    def run() -> Iterate:
        return _run(data, cones, deadline, settings)

    found = run() if size + len(sides) <= QUICK_ORDER else stoppable(run, deadline)
    return found or Iterate(Ending.BREAKDOWN, np.zeros(size), np.zeros(len(sides)))


def _run(data: tuple, cones: Cones, deadline: Deadline, given: dict[str, float]) -> Iterate:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.chordal_decomposition_enable = False
    for name, value in given.items():
        setattr(settings, name, value)
    kinds = [
        clarabel.ZeroConeT(cones.zeros),
        clarabel.NonnegativeConeT(cones.signs),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
    ]
    solver = clarabel.DefaultSolver(*data, kinds, settings)
    errors: list[BaseException] = []
    solver.set_termination_callback(lambda _: bool(errors) or deadline.expired)
    with diverting_signal_errors(errors.append):
        found = solver.solve()
    if errors:
        raise errors[0]
    status, values = str(found.status), np.append(found.x, found.z)
    if "Infeasible" in status:
        ending = Ending.INFEASIBLE if "Primal" in status else Ending.UNBOUNDED
    else:
        is_close = abs(found.obj_val - found.obj_val_dual) <= 1e-4 * abs(found.obj_val)
        has_failed = ("Numerical" in status and not is_close) or not np.isfinite(values).all()
        ending = Ending.BREAKDOWN if has_failed else Ending.ITERATE
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    size, entries = len(data[1]), solver.get_info().linsolver.nnzL
    step = 1.3e-7 * len(values) + 1e-8 * entries + 1.5e-9 * entries**2 / max(len(values), 1)
    return Iterate(ending, values[:size], values[size:], (found.iterations + 2) * step)
