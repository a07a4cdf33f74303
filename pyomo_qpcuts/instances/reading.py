"""Reading an instance file of any supported format."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel

from pyomo_qpcuts.errors import FormatError
from pyomo_qpcuts.instances import edge_lists, plain_formats
from pyomo_qpcuts.instances.conditions import add_conditions
from pyomo_qpcuts.instances.dimacs import parse_dimacs
from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.lp import parse_lp
from pyomo_qpcuts.instances.mps import parse_mps
from pyomo_qpcuts.instances.qplib import parse_qplib
from pyomo_qpcuts.instances.recognition import FOREIGN_EXTENSIONS, foreign_format, recognise
from pyomo_qpcuts.instances.text import Text
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.problem.problem import Problem

_logger = logging.getLogger("pyomo_qpcuts")


class Format(NamedTuple):
    """A parser, and what the log calls its files."""

    parse: Callable[[Text], Instance]
    title: str


FORMATS = {
    "lp": Format(parse_lp, "an LP file"),
    "mps": Format(parse_mps, "an MPS file"),
    "qplib": Format(parse_qplib, "a QPLIB file"),
    "boxqp": Format(plain_formats.parse_box_qp, "a box QP"),
    "knapsack": Format(plain_formats.parse_knapsack, "a quadratic knapsack"),
    "qap": Format(plain_formats.parse_assignment, "a QAPLIB assignment problem"),
    "qubo": Format(edge_lists.parse_qubo, "a Biq Mac QUBO"),
    "maxcut": Format(edge_lists.parse_max_cut, "a maximum cut"),
    "qbsolv": Format(edge_lists.parse_qbsolv, "a qbsolv QUBO"),
    "orlib": Format(edge_lists.parse_orlib, "an OR-Library QUBO"),
    "dimacs": Format(parse_dimacs, "the Motzkin-Straus program of a DIMACS graph"),
}


@dataclass(frozen=True)
class Reading:
    """A file that was parsed."""

    path: Path
    format: str
    instance: Instance
    warnings: list[str]

    @property
    def sense(self) -> str:
        """'minimize' or 'maximize'."""
        return "maximize" if self.instance.problem.maximize else "minimize"

    def __str__(self) -> str:
        problem = self.instance.problem
        return (
            f"Read {self.path.name} as {FORMATS[self.format].title} (format {self.format}): "
            f"{self.sense}, {problem.size} variables, {problem.row_count} constraints."
        )

    def model(self) -> ConcreteModel:
        """Return a new Pyomo model of the file."""
        instance, name = self.instance, _plain_name(self.path).name
        with PauseGC():  # A million new terms would set off many collections that free nothing.
            model = build_model(instance.problem, name, instance.variable_keys, instance.row_keys)
            add_conditions(model, instance)
        return model


def read(
    path: str | os.PathLike[str], format: str | None = None, problem: int | None = None
) -> ConcreteModel:
    """Read an instance as a Pyomo model with `x`, `objective` and `constraints`.

    LP and MPS files index `x` and `constraints` by their own names; most others count from 1.
    `format` is "lp", "mps", "qplib", "boxqp", "knapsack", "qap", "qubo", "maxcut", "qbsolv",
    "orlib" or "dimacs"; by default the file's extension and content decide. `problem` picks one,
    from 1, of the problems in an OR-Library file. A faulty file raises `FormatError`.
    """
    return _logged(parse_file(path, format, problem)).model()


def read_problem(path: str | os.PathLike[str], format: str | None = None) -> Problem:
    """Read an instance as arrays."""
    instance = _logged(parse_file(path, format)).instance
    if instance.has_conditions:
        raise FormatError(f"{path}: arrays hold no SOS, indicator or semicontinuous variable")
    return instance.problem


def parse_file(
    path: str | os.PathLike[str], format: str | None = None, problem: int | None = None
) -> Reading:
    """Parse a file, and log nothing."""
    if format is not None and format not in FORMATS:
        raise ValueError(f"Unknown format {format!r}; choose from {', '.join(FORMATS)}.")
    path = Path(path)
    text, extension = Text(path), _plain_name(path).suffix.lower()
    foreign = foreign_format(text) or FOREIGN_EXTENSIONS.get(extension)
    try:
        chosen = format or recognise(text, extension)
        if chosen is None:
            text.words("any data")
            raise text.error(f"this is the start of none of the formats {', '.join(FORMATS)}")
        if chosen == "orlib":
            instance = edge_lists.parse_orlib(text, problem)
        elif problem in (None, 1):
            instance = FORMATS[chosen].parse(text)
        else:
            raise FormatError(f"{path}: there is no problem {problem}; the file holds 1")
    except FormatError:
        if foreign is None or format is not None:
            raise
        raise FormatError(
            f"{path}: the {foreign} format ({extension or 'by its content'}) is not supported; "
            "write the model as an LP or MPS file"
        ) from None
    return Reading(path, chosen, instance, text.warnings)


def _logged(reading: Reading) -> Reading:
    _logger.info("%s", reading)
    for warning in reading.warnings:
        _logger.warning("%s", warning)
    return reading


def _plain_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path
