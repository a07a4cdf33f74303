"""Functions of one variable that have no quadratic form, each behind one small interface.

Each is convex or concave on its whole domain, so its tangents lie on one side and its secants on
the other.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.function_kernels import ENTROPY, EXPONENTIAL, LOGARITHM, POWER

Interval = tuple[float, float]

NEAR_ZERO = 1e-9
"""Where a function has no slope at zero, its slope here stands in."""
_TINY, _HUGE = 1e-300, 1e300
"""A value beyond these may be an underflow or an overflow."""
_TANGENTS = 9
_USABLE_SLOPES, _USABLE_LEVEL = (1e-6, 1e6), 1e9
"""A line with other numbers would harm an LP more than it helps."""
_OPEN_SPAN = 20.0
"""Towards a side with no bound, tangents are spread this far."""


class Line(NamedTuple):
    """The line `level + slope·x`, and whether it lies under the function or over it."""

    slope: float
    level: float
    is_under: bool


class Function:
    """A subclass gives the formulas. They take NumPy's floats, and may return NaN or infinity."""

    least_argument = 0.0
    """The domain starts here."""
    code: int
    parameter = 0.0
    """With `code`, it names the function to compiled code."""
    is_convex = True
    direction = 1
    """1 if it increases, −1 if it decreases, and else 0."""

    def expression(self, x: Any, library: Any) -> Any:
        """Return f(x), with `exp` and `log` from a library: NumPy, Pyomo or a host."""
        raise NotImplementedError

    def _slope(self, x: np.float64) -> float:
        raise NotImplementedError

    def _bend(self, x: np.float64) -> float:
        raise NotImplementedError

    def _inverse(self, y: np.float64) -> float:
        raise NotImplementedError

    @np.errstate(all="ignore")
    def value(self, x: float) -> float:
        """Return f(x), or its limit at the start of the domain for any x at or before that."""
        value = float(self.expression(np.float64(max(x, self.least_argument)), np))
        # An overflow is no pole.
        return min(value, _HUGE) if self.least_argument < x and math.isfinite(x) else value

    @np.errstate(all="ignore")
    def derivatives(self, x: float) -> tuple[float, float]:
        """Return the first and the second; close to zero, the slope at `NEAR_ZERO` and 0."""
        if x < self.least_argument + NEAR_ZERO:
            return float(self._slope(np.float64(NEAR_ZERO))), 0.0
        return float(self._slope(np.float64(x))), float(self._bend(np.float64(x)))

    def range(self, arguments: Interval) -> Interval:
        """Return an interval that holds f on an interval."""
        low, high = sorted(map(self.value, arguments))
        return _widened(low, max(high, _TINY) if low >= 0 else high, ROUNDING * 100)

    @np.errstate(all="ignore")
    def preimage(self, values: Interval) -> Interval:
        """Return an interval that holds every x whose f(x) is within an interval."""
        least, most = self.range((self.least_argument, math.inf))
        first = 0.0 if 0 < values[0] < 2 * _TINY else values[0]
        last = math.inf if values[1] > _HUGE / 2 else values[1]
        ends = sorted(self._inverse(end) for end in np.clip([first, last], least, most))
        low, high = _widened(float(ends[0]), float(ends[1]), 1e-10)
        return max(low, self.least_argument), high

    def lines(self, arguments: Interval) -> list[Line]:
        """Return some tangents and the secant, which all hold on an interval."""
        low, high = max(arguments[0], self.least_argument), arguments[1]
        start = low if math.isfinite(low) else min(high, 0.0) - _OPEN_SPAN / 2
        end = high if math.isfinite(high) else max(start, 0.0) + _OPEN_SPAN
        places = np.linspace(start, end, _TANGENTS)
        if self.least_argument == 0 < end:  # These functions bend most near zero.
            places = np.append(places, np.geomspace(max(start, end / 1e4), end, _TANGENTS)[:-1])
        found = [
            (x, self.derivatives(x)[0], self.is_convex)
            for x in np.unique(places).tolist()
            if x >= self.least_argument + NEAR_ZERO
        ]
        if 0 < high - low < math.inf:
            slope = (self.value(high) - self.value(low)) / (high - low)
            found.append((low, slope, not self.is_convex))
        lines = []
        for x, slope, is_under in found:
            size = abs(self.value(x)) + abs(slope) * max(abs(start), abs(end))
            level = self.value(x) - slope * x + (-1e-12 if is_under else 1e-12) * size
            if _USABLE_SLOPES[0] < abs(slope) < _USABLE_SLOPES[1] and abs(level) < _USABLE_LEVEL:
                lines.append(Line(slope, level, is_under))
        return lines


@dataclass
class Exponential(Function):
    """exp(rate·x)."""

    rate: float

    def __post_init__(self) -> None:
        self.code, self.parameter = EXPONENTIAL, self.rate
        self.least_argument, self.direction = -math.inf, 1 if self.rate > 0 else -1

    def expression(self, x: Any, library: Any) -> Any:
        """Return exp(rate·x)."""
        return library.exp(self.rate * x)

    def _slope(self, x: np.float64) -> float:
        return self.rate * np.exp(self.rate * x)

    def _bend(self, x: np.float64) -> float:
        return self.rate * self._slope(x)

    def _inverse(self, y: np.float64) -> float:
        return np.log(y) / self.rate


class Logarithm(Function):
    """The natural logarithm."""

    code, is_convex = LOGARITHM, False

    def expression(self, x: Any, library: Any) -> Any:
        """Return log(x)."""
        return library.log(x)

    def _slope(self, x: np.float64) -> float:
        return 1 / x

    def _bend(self, x: np.float64) -> float:
        return -1 / x**2

    def _inverse(self, y: np.float64) -> float:
        return np.exp(y)


@dataclass
class RealPower(Function):
    """x to a power other than 0 and 1, for x ≥ 0."""

    exponent: float

    def __post_init__(self) -> None:
        self.code, self.parameter = POWER, self.exponent
        self.is_convex, self.direction = not 0 < self.exponent < 1, 1 if self.exponent > 0 else -1

    def expression(self, x: Any, library: Any) -> Any:
        """Return the power."""
        return x**self.exponent

    def _slope(self, x: np.float64) -> float:
        return self.exponent * x ** (self.exponent - 1)

    def _bend(self, x: np.float64) -> float:
        return (self.exponent - 1) * self._slope(x) / x

    def _inverse(self, y: np.float64) -> float:
        return y ** (1 / self.exponent)


class NegativeEntropy(Function):
    """x·log(x). As a product its convexity would be hidden, and one factor would have no bound."""

    code, direction = ENTROPY, 0

    def expression(self, x: Any, library: Any) -> Any:
        """Return x·log(x)."""
        return x * library.log(x)

    def _slope(self, x: np.float64) -> float:
        return np.log(x) + 1

    def _bend(self, x: np.float64) -> float:
        return 1 / x

    def value(self, x: float) -> float:
        """Return x·log(x), with its limit 0 at zero."""
        return 0.0 if x <= 0 else super().value(x)

    def range(self, arguments: Interval) -> Interval:
        """Return the values at the ends, and at 1/e if that is between them."""
        low, high = super().range(arguments)
        lowest = min(max(1 / math.e, arguments[0]), arguments[1])
        return min(low, super().range((lowest, lowest))[0]), high

    def preimage(self, values: Interval) -> Interval:
        """Use that x·log(x) ≥ x from e on."""
        return 0.0, max(values[1], 3.0)


class Link(NamedTuple):
    """Ties the variable `result` to a function of the variable `argument`, beside a `Problem`.

    `result − f(argument)` lies between `lower` and `upper`, which are each zero or infinite.
    """

    result: int
    argument: int
    function: Function
    lower: float
    upper: float


def _widened(low: float, high: float, share: float) -> Interval:
    return low * (1 - math.copysign(share, low)), high * (1 + math.copysign(share, high))
