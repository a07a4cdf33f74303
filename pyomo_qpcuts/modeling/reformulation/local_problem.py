"""The smooth problem that a reformulated model is near one of its points.

The rows that a solver gets are scaled, relaxed and joined by implied ones, which would take a share
of the multipliers. Here each of the user's constraints is one row as it was read, and each added
column has only the equation of its term.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_qpcuts.modeling.reformulation.definitions import Root
from pyomo_qpcuts.modeling.reformulation.forms import columns_of
from pyomo_qpcuts.modeling.reformulation.intervals import EVERYTHING
from pyomo_qpcuts.modeling.reformulation.reformulation import Reformulation
from pyomo_qpcuts.modeling.reformulation.rows import problem_of
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem


class LocalProblem(NamedTuple):
    """A problem whose first variables are the user's, a point of it, and the owner of each row."""

    problem: Problem
    point: FloatArray
    constraints: list[Any]


def local_problem(reformulation: Reformulation, values: list[float]) -> LocalProblem:
    """Return the problem near a point, which is given by the value of every column."""
    reading, columns = reformulation.reading, reformulation.columns
    rows = [*reading.rows, *(row for choice in reading.choices for row in choice.rows)]
    rows = [row for row in rows if row.applies(values)]
    used = columns_of(reading.goal, *(row.form for row in rows))
    added = sorted((used | columns.ancestors(used)) - columns.variables.keys())
    box = columns.box.copy()
    for column in added:
        term = columns.definitions.get(column)
        ties = term.local_rows(column, reformulation.needs[column], values) if term else []
        rows += ties
        box[column] = EVERYTHING if ties else (values[column],) * 2
        box.integer[column] = False
        if isinstance(term, Root):
            box.lower[column] = 0.0
    order = [*columns.variables, *added]
    problem = problem_of(rows, box, order, reading.goal, maximize=reformulation.maximize)
    return LocalProblem(problem, np.array(values)[order], [row.owner for row in rows])
