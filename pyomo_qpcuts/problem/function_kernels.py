"""The functions of `functions`, by their `code` and `parameter`, for compiled code."""

import numpy as np

from pyomo_qpcuts.numerics.compiled import subroutine

EXPONENTIAL, LOGARITHM, POWER, ENTROPY = range(1, 5)


@subroutine
def value_of(code: int, parameter: float, x: float) -> float:
    """Return f(x), or its limit at zero for any x before the domain."""
    if code == EXPONENTIAL:
        return np.exp(parameter * x)
    x = max(x, 0.0)
    if code == POWER:
        return x**parameter
    return np.log(x) if code == LOGARITHM else x * np.log(x) if x > 0 else 0.0


@subroutine
def slope_of(code: int, parameter: float, x: float) -> float:
    """Return f'(x), which may be infinite."""
    if code == EXPONENTIAL:
        return parameter * np.exp(parameter * x)
    x = max(x, 0.0)
    if code == POWER:
        return parameter * x ** (parameter - 1)
    return 1 / x if code == LOGARITHM else np.log(x) + 1


@subroutine
def is_convex(code: int, parameter: float) -> bool:
    """Return whether f is convex. Otherwise it is concave."""
    return code != LOGARITHM and not (code == POWER and 0 < parameter < 1)
