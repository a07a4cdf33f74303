"""The term f(x) for a function with no quadratic form. A link ties its column to it, and no row."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_qpcuts.modeling.reformulation.definitions import Definition
from pyomo_qpcuts.modeling.reformulation.forms import ONE, alone, combined
from pyomo_qpcuts.modeling.reformulation.intervals import Box, Interval
from pyomo_qpcuts.modeling.reformulation.rows import Row, Side, sided
from pyomo_qpcuts.problem.functions import Function


@dataclass(eq=False)
class FunctionTerm(Definition):
    """A function of one column."""

    function: Function
    argument: int

    def operands(self) -> set[int]:
        """Return the argument."""
        return {self.argument}

    def range(self, box: Box) -> Interval:
        """Return the function's values on the part of the argument's range that is its domain."""
        return self.function.range(box[self.argument])

    def value(self, point: Sequence[float]) -> float:
        """Return the function's value; whether the argument is in the domain is for its bound."""
        return self.function.value(point[self.argument])

    def rows(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return no row."""
        return []

    def lines(self, t: int, side: Side, box: Box) -> list[Row]:
        """Return tangents and the secant, which hold wherever t is on that side of the term."""
        return [
            sided(combined([(1.0, alone(t)), (-slope, alone(self.argument)), (-level, ONE)]), own)
            for slope, level, is_under in self.function.lines(box[self.argument])
            if (own := side & (Side.ABOVE if is_under else Side.BELOW))
        ]

    def local_rows(self, t: int, side: Side, point: Sequence[float]) -> list[Row]:
        """Return t = the Taylor expansion of second order."""
        column, x = self.argument, point[self.argument]
        slope, bend = self.function.derivatives(x)
        level = self.value(point) - slope * x + bend / 2 * x * x
        parts = [(1.0, alone(t)), (bend * x - slope, alone(column)), (-level, ONE)]
        return [sided(combined([*parts, (-bend / 2, {(column, column): 1.0})]), Side.BOTH)]
