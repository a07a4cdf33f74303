"""Importing this module registers every transformation and solver with Pyomo."""

from pyomo_qpcuts.modeling import light_scipy  # noqa: F401
from pyomo_qpcuts.modeling.solvers import dw, qpcuts  # noqa: F401
from pyomo_qpcuts.modeling.transformations import (  # noqa: F401
    aoc_extended,
    bqp_dw,
    convexify,
    knapsack,
    mccormick,
    msc,
    odd_cycle,
    perspective,
    piecewise,
    quadratize,
    rlt,
    sdp,
    star_envelope,
    strengthen,
    tighten,
)
