"""A user's expression as a list of steps, which pickles and is evaluated without Pyomo."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

MAX_EXPONENT = 100


class Step(NamedTuple):
    """One operation on the results of earlier steps.

    `data` is the number of a "constant", the column of a "variable", the weights of a "sum" or
    the exponent of a "power". The other kinds are "product", "quotient", "exp", "log", "max", and
    "test", which is 1 if its argument is at least 0, and else 0.
    """

    kind: str
    arguments: tuple[int, ...] = ()
    data: Any = None


Formula = list[Step]
"""The last step gives the value."""


def evaluate(formula: Formula, point: Sequence[float], tolerance: float) -> tuple[float, float]:
    """Return a formula's value, or NaN where it has none, and the size of its largest sum.

    A root's argument is like any other row: it may miss 0 by the tolerance.
    """
    results: list[float] = []
    size = 0.0
    for kind, arguments, data in formula:
        given = [results[argument] for argument in arguments]
        if kind == "variable":
            result = point[data]
        elif kind == "constant":
            result = data
        elif kind == "sum":
            terms = [weight * term for weight, term in zip(data, given, strict=True)]
            result, size = sum(terms), max(size, sum(map(abs, terms)))
        elif kind == "product":
            result = given[0] * given[1]
        elif kind == "quotient":
            result = given[0] / given[1] if given[1] else math.nan
        elif kind == "power":
            result = power(0.0 if data % 1 and -tolerance <= given[0] < 0 else given[0], data)
        elif kind in ("exp", "log"):
            result = _value_or_nan(getattr(math, kind), given[0])
        else:
            result = max(given) if kind == "max" else float(given[0] >= 0)
        if not math.isfinite(result):
            return math.nan, 0.0
        results.append(result)
    return results[-1], size


def power(base: float, exponent: float) -> float:
    """Return a real power, or NaN."""
    return _value_or_nan(math.pow, base, exponent)


def _value_or_nan(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except (ValueError, OverflowError):
        return math.nan
