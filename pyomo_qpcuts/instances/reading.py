"""Reading an instance file of any supported format."""

import itertools
import os
from pathlib import Path

from pyomo.core import ConcreteModel

from pyomo_qpcuts.instances import plain_formats
from pyomo_qpcuts.instances.qplib import PROBLEM_TYPE, parse_qplib
from pyomo_qpcuts.instances.text import Text, is_number
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.problem.problem import Problem

PARSERS = {
    "qplib": parse_qplib,
    "boxqp": plain_formats.parse_box_qp,
    "knapsack": plain_formats.parse_knapsack,
    "qubo": plain_formats.parse_qubo,
    "maxcut": plain_formats.parse_max_cut,
}
_EXTENSIONS = {".qplib": "qplib", ".sparse": "qubo"}


def read(path: str | os.PathLike[str], format: str | None = None) -> ConcreteModel:
    """Read an instance as a Pyomo model with `x`, `objective` and `constraints`, indexed from 1.

    `format` is "qplib", "boxqp", "knapsack", "qubo" or "maxcut"; by default the file's extension
    and content decide. A faulty file raises `FormatError`.
    """
    return build_model(read_problem(path, format), _plain_name(Path(path)).name)


def read_problem(path: str | os.PathLike[str], format: str | None = None) -> Problem:
    """Read an instance as arrays."""
    if format is not None and format not in PARSERS:
        raise ValueError(f"Unknown format {format!r}; choose from {', '.join(PARSERS)}.")
    text = Text(Path(path))
    extension = _plain_name(Path(path)).suffix.lower()
    return PARSERS[format or _EXTENSIONS.get(extension) or _recognise(text)](text)


def _plain_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _recognise(text: Text) -> str:
    first, second = text.peek(), text.peek(1)
    if second and PROBLEM_TYPE.fullmatch(second[0]):
        return "qplib"
    numbers = len(list(itertools.takewhile(is_number, first)))
    if numbers == 1:
        return "boxqp"
    if numbers == 2:
        # A graph has no loops, so a diagonal entry marks a matrix.
        entries = itertools.takewhile(bool, map(text.peek, itertools.count(1)))
        return "qubo" if any(entry[:1] == entry[1:2] for entry in entries) else "maxcut"
    if numbers == 0 and second and is_number(second[0]):
        return "knapsack"
    text.words("any data")
    raise text.error(f"this is the start of none of the formats {', '.join(PARSERS)}")
