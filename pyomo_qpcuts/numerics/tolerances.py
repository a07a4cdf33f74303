"""The tolerances that decide what counts as feasible and how far bounds are widened."""

import sys

FEASIBILITY = 1e-6
"""Largest violation of a row or bound; see `Problem.row_tolerances`."""

INTEGRALITY = 1e-6
"""Largest distance of an integer variable from an integer."""

ROUNDING = 8 * sys.float_info.epsilon
"""Rounding error allowed for each term of a sum, relative to the sum's absolute terms."""

INFINITE_BOUND = 1e20
"""A bound or side of this size or more means none, as it does to HiGHS and SCIP."""

CANCELLATION = 1e-12
"""A sum under this share of its absolute terms may be all rounding error."""

STRAY = 1e-14
"""A coefficient under this share of the largest beside it is a zero that rounding has moved."""

HUGE = 1e11
"""From this size on, a product or a term beside one is beyond a solver's absolute tolerances."""
