"""A proof as a tree of text, and its file."""

import gzip
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.files import replacing
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box

FIRST_LINE = "qpcuts-proof 1"


@dataclass(eq=False, slots=True)
class Part:
    """A part of the box. Its steps narrow it, and then it is closed or split."""

    steps: str = ""
    closing: str = ""
    """Closes the part, as the steps leave it, for any claim under `bound`."""
    bound: float = -math.inf
    split: str = ""
    """Further steps and a split, if the part has children."""
    children: list["Part"] = field(default_factory=list)


class Bounded(NamedTuple):
    """What a relaxation says of a box."""

    bound: float
    closing: str
    smaller: Box | None = None
    steps: str = ""
    """They narrow the box to `smaller`, which holds all its points under the cutoff."""
    split: tuple[int, float] | None = None
    """A variable, and where its lower part ends."""
    start: object = None
    """What the children's relaxations start from."""
    work: float = 0.0
    point: FloatArray | None = None


def bound_word(variable: int, is_lower: bool, value: float) -> str:
    """Return a bound as the format writes it."""
    return f"x{variable + 1}{'>' if is_lower else '<'}{float(value)!r}"


def row_word(row: int, is_lower: bool) -> str:
    """Return a side of a constraint as the format writes it."""
    return f"c{row + 1}{'>' if is_lower else '<'}"


def write_proof(
    path: Path,
    problem: Problem,
    objective_name: str,
    point: FloatArray | None,
    root: Part,
    claim: float,
    needed: float,
) -> None:
    """Write the proof of a minimised `claim`, where a part is closed if its bound is `needed`."""
    head = [FIRST_LINE, f"objective {objective_name}"]
    head += [f"variable {name}" for name in problem.variable_names]
    head += [f"constraint {name}" for name in problem.row_names]
    if point is not None:
        head.append(" ".join(["point", *map(repr, point.tolist())]))
    words = {math.inf: "infeasible", -math.inf: "nothing"}
    head.append(f"claim {words.get(claim, repr(problem.sign * float(claim) + 0.0))}\n")
    with (
        replacing(path) as beside,
        gzip.open(beside, "wb", 1) if path.suffix == ".gz" else beside.open("wb") as file,
    ):
        file.write("\n".join(head).encode())
        file.writelines(text.encode() for text in _texts(root, needed) if claim > -math.inf)
        file.write(b"end\n")


def _texts(root: Part, needed: float) -> Iterator[str]:
    waiting = [root]
    while waiting:
        part = waiting.pop()
        is_closed = part.bound >= needed or not part.children
        yield part.steps + (part.closing if is_closed else part.split)
        waiting += [] if is_closed else part.children[::-1]
