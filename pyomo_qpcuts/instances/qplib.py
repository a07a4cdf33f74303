"""The QPLIB format of Furini et al."""

import re
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.text import MAX_SIZE, Text
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem, RowProducts

PROBLEM_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]", re.IGNORECASE)
"""Three letters, for the objective, the variables and the constraints."""

_SENSES = {"minimize": False, "minimise": False, "maximize": True, "maximise": True}
_Parser = Callable[[str, str], float]


def parse_qplib(text: Text) -> Instance:
    """Parse a file; a quadratic entry `i j v` is (v/2)·xᵢxⱼ on and off the diagonal."""
    text.remarks_may_be_numbers = True
    text.words("the name")
    kind = text.words("the problem type")[0].upper()
    if not PROBLEM_TYPE.fullmatch(kind):
        raise text.error(f"{kind[:40]!r} is not a QPLIB problem type such as QCL")
    sense = text.words("the sense")[0].lower()
    if sense not in _SENSES:
        raise text.error(f"expected minimize or maximize, found {sense[:40]!r}")
    size = text.count("the number of variables", 1, MAX_SIZE)
    has_rows = kind[2] not in "NB"
    rows = text.count("the number of constraints", 0, MAX_SIZE) if has_rows else 0

    places, weights = _entries(text, "quadratic objective terms", (size, size), kind[0] != "L")
    linear = _vector(text, "linear objective coefficients", size, text.coefficient)
    constant = text.coefficient(text.fields(1, "the constant")[0], "the constant")
    (row, first, second), product_weights = _entries(
        text, "quadratic constraint terms", (rows, size, size), kind[2] in "DCQ"
    )
    row_places, row_weights = _entries(text, "linear constraint terms", (rows, size), has_rows)

    infinity = text.number(text.fields(1, "the value for infinity")[0], "the value for infinity")
    if infinity <= 0:
        raise text.error("the value for infinity must be positive")
    row_lower = row_upper = np.empty(0)
    if has_rows:
        row_lower = _vector(text, "left-hand sides", rows, _side(text, infinity, -1))
        row_upper = _vector(text, "right-hand sides", rows, _side(text, infinity, 1))
    lower, upper, integer = _domains(text, kind[1], size, infinity)
    _skip_starts_and_names(text, size, rows, has_rows)
    problem = Problem.of(
        lower,
        upper,
        integer=integer,
        quadratic=sp.coo_array((weights / 2, tuple(places)), shape=(size, size)),
        linear=linear,
        constant=constant,
        matrix=sp.coo_array((row_weights, tuple(row_places)), shape=(rows, size)),
        row_products=RowProducts.of(row, first, second, product_weights / 2),
        row_lower=row_lower,
        row_upper=row_upper,
        maximize=_SENSES[sense],
    )
    return Instance(problem)


def _entries(
    text: Text, what: str, shape: tuple[int, ...], present: bool
) -> tuple[IntArray, FloatArray]:
    """Read a count, then that many lines of indices and a value."""
    return text.entries(text.count(f"the number of {what}") if present else 0, shape, what)


def _vector(text: Text, what: str, size: int, parse: _Parser) -> FloatArray:
    """Read a default, then the entries that differ from it."""
    default = f"the default of the {what}"
    vector = np.full(size, parse(text.fields(1, default)[0], default), dtype=float)
    for _ in range(text.count(f"the number of non-default {what}", 0, size)):
        index, value = text.fields(2, f"one of the {what}")
        vector[text.integer(index, f"an index of the {what}", 1, size) - 1] = parse(
            value, f"the {what}"
        )
    return vector


def _side(text: Text, infinity: float, open_direction: int) -> _Parser:
    return lambda word, what: text.side(text.number(word, what), open_direction, what, infinity)


def _domains(
    text: Text, letter: str, size: int, infinity: float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    if letter == "B":
        return np.zeros(size), np.ones(size), np.ones(size, dtype=bool)
    lower = _vector(text, "lower bounds", size, _side(text, infinity, -1))
    upper = _vector(text, "upper bounds", size, _side(text, infinity, 1))
    if letter in "CI":
        return lower, upper, np.full(size, letter == "I")
    types = _vector(text, "variable types", size, lambda word, what: text.integer(word, what, 0, 2))
    binary = types == 2
    return np.where(binary, 0.0, lower), np.where(binary, 1.0, upper), types > 0


def _skip_starts_and_names(text: Text, size: int, rows: int, has_rows: bool) -> None:
    """Check the closing sections, whose absence means that the file was cut off."""
    _vector(text, "starting values", size, text.number)
    if has_rows:
        _vector(text, "constraint duals", rows, text.number)
    _vector(text, "bound duals", size, text.number)
    for what, most in (("variable names", size), ("constraint names", rows)):
        if most or text.peek():
            for _ in range(text.count(f"the number of {what}", 0, most)):
                text.integer(text.words(f"one of the {what}")[0], f"an index of {what}", 1, most)
    text.expect_end()
