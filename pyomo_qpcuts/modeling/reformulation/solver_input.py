"""A user's model as the solvers see it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.arrays import FloatArray


class SolverInput:
    """The quadratic problem of a model, and the way between its points and the model's values."""

    def __init__(self, model: Any) -> None:
        self.extraction = extract(model)
        """Where they exist, its variables and constraints are the user's own components."""
        self.notes: list[str] = []
        """Lines for the log on what was reformulated."""
        self.holds: Callable[[FloatArray, float], bool] | None = None
        """Checks a point, within a tolerance, on what the problem only stands for. It pickles."""

    def start(self) -> FloatArray:
        """Return the variables' values as a point, with NaN where there is none."""
        return np.array([variable.value for variable in self.extraction.variables], dtype=float)

    def values(self, point: FloatArray) -> ComponentMap:
        """Return the value of each of the user's variables at a point."""
        return ComponentMap(zip(self.extraction.variables, point.tolist(), strict=True))
