"""Reading a model from a place near its solutions, so that multiplying out loses no digits."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.kernel.block import IBlock

from pyomo_qpcuts.modeling.expressions import HugeNumberError, NotQuadraticError
from pyomo_qpcuts.modeling.extraction import Extraction, extract
from pyomo_qpcuts.modeling.frame import Frame
from pyomo_qpcuts.modeling.reformulation.definitions import Maximum
from pyomo_qpcuts.modeling.reformulation.forms import columns_of, degree, expanded_product
from pyomo_qpcuts.modeling.reformulation.reading import Reading
from pyomo_qpcuts.modeling.reformulation.rows import Row, problem_of
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.presolve.probing import probed_box
from pyomo_qpcuts.presolve.reduction import InfeasibleError
from pyomo_qpcuts.problem.offsets import find_offsets
from pyomo_qpcuts.problem.problem import Problem

SOLVER_FRAME = Frame(most_products=2_000_000)
"""A solver can give a long sum a variable of its own, so it multiplies out less."""
MAX_READINGS = 4
_FEW_VARIABLES = 3
"""Only so short a sum tells where one of its variables lives."""


class _Survey(NamedTuple):
    """A problem that shows the offsets of a model, with the component behind each part of it."""

    problem: Problem
    always_holds: BoolArray | None
    variables: Sequence[Any]
    owners: Sequence[Any]
    """Those of the rows, then that of the objective."""


def read_centred(model: Any, frame: Frame) -> tuple[Extraction | Reading, Frame]:
    """Read a model, and again as long as that shows offsets. Return the last reading and frame.

    A variable moves to its range if that is far out, and else once to where its products cancel.
    Where products still cancel after that, they are not multiplied out.
    """
    settled = set(frame.centres)
    for _ in range(MAX_READINGS - 1):
        too_large = None
        try:
            read = _read(model, frame)
        except HugeNumberError as error:
            read, too_large = _read(model, dataclasses.replace(frame, largest=math.inf)), error
        survey = _survey(read)
        offsets = find_offsets(_probed(survey), survey.always_holds)
        moves = offsets.of_ranges
        for index in np.flatnonzero(offsets.of_products * (moves == 0)).tolist():
            if id(survey.variables[index]) not in settled:
                settled.add(id(survey.variables[index]))
                moves[index] = offsets.of_products[index]
        better = moved(frame, survey.variables, moves)
        if better == frame:
            better = unexpanded(
                frame, [survey.owners[k] for k in np.flatnonzero(offsets.cancels).tolist()]
            )
        if better == frame:
            if too_large is not None:
                raise too_large
            return read, frame
        frame = better
    return _read(model, frame), frame


def moved(frame: Frame, variables: Sequence[Any], moves: FloatArray) -> Frame:
    """Return a frame with the centres of these variables moved. None is an added variable."""
    centres = dict(frame.centres)
    for index in np.flatnonzero(moves).tolist():
        if (variable := variables[index]) is not None:
            centres[id(variable)] = centres.get(id(variable), 0.0) + float(moves[index])
    return dataclasses.replace(frame, centres=centres)


def unexpanded(frame: Frame, owners: Sequence[Any]) -> Frame:
    """Return a frame in which these constraints or objectives are not multiplied out."""
    keys = {id(owner) for owner in owners if owner is not None}
    return dataclasses.replace(frame, unexpanded=frame.unexpanded | keys)


def _probed(survey: _Survey) -> Problem:
    """Return the problem with the ranges that both values of a switch give to open variables.

    Propagation alone leaves them as wide as the big-M, which hides where they live.
    """
    problem = survey.problem
    if not (problem.binary.any() and np.isinf(problem.reach).any()):
        return problem
    holding = problem if survey.always_holds is None else problem.only_rows(survey.always_holds)
    try:
        box = probed_box(holding)
    except InfeasibleError:
        return problem
    return problem.with_bounds(*box) if box else problem


def _read(model: Any, frame: Frame) -> Extraction | Reading:
    if not (isinstance(model, IBlock) or frame.unexpanded):
        try:
            return extract(model, frame)
        except NotQuadraticError:
            pass
    return Reading(model, frame)


def _survey(read: Extraction | Reading) -> _Survey:
    if isinstance(read, Extraction):
        return _Survey(read.problem, None, read.variables, [*read.constraints, read.objective])
    columns = read.columns
    sums = [columns.linear_form(column) for column in columns.definitions]
    for term in columns.definitions.values():
        sums += term.pieces if isinstance(term, Maximum) else []
    # A sum inside a power, a quotient or a maximum matters near its zero, as it does in a square.
    squares = [
        Row(expanded_product(form, form), upper=0.0)
        for form in sums
        if form and () in form and degree(form) == 1 and len(columns_of(form)) <= _FEW_VARIABLES
    ]
    rows, every = [*read.rows, *squares], range(len(columns.box.lower))
    always_holds = [row.condition is None for row in read.rows] + [False] * len(squares)
    return _Survey(
        problem_of(rows, columns.box, every, read.goal),
        np.array(always_holds, dtype=bool),
        [columns.variables.get(column) for column in every],
        [*(row.owner for row in rows), read.objective],
    )
