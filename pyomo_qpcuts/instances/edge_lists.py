"""The formats that list entries `i j value`: Biq Mac, OR-Library and qbsolv."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.instances import families
from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.text import MAX_SIZE, Text
from pyomo_qpcuts.problem.problem import Problem


def parse_max_cut(text: Text) -> Instance:
    """Parse a weighted graph: maximise the weight of a cut."""
    edges = _counted_entries(text)
    text.expect_end()
    return Instance(families.max_cut(edges))


def parse_qubo(text: Text) -> Instance:
    """Parse one triangle of a symmetric Q: minimise x'Qx over binaries."""
    triangle = _counted_entries(text)
    text.expect_end()
    return Instance(_binary_program(_mirrored(triangle)))


def parse_orlib(text: Text, number: int | None = None) -> Instance:
    """Parse a count and that many triangles of a symmetric Q: maximise x'Qx for one of them."""
    count = text.count("the number of problems", 1)
    if number is None and count > 1:
        text.warn(f"this is the first of {count} problems; choose another with the option problem")
    if number is not None and not 1 <= number <= count:
        raise text.error(f"there is no problem {number}; the file holds {count}")
    for place in range(1, count + 1):
        triangle = _counted_entries(text)
        if place == (number or 1):
            chosen = triangle
    text.expect_end()
    return Instance(_binary_program(_mirrored(chosen), maximize=True))


def parse_qbsolv(text: Text) -> Instance:
    """Parse `p qubo 0 n diagonals couplers` and entries from 0: minimise Σ value·xᵢxⱼ."""
    header = problem_line(text)
    if len(header) != 6 or header[1].lower() != "qubo":
        raise text.error("expected 'p qubo', a topology, the size, and two counts of entries")
    size = text.integer(header[3], "the number of variables", 1, MAX_SIZE)
    count = sum(text.integer(word, "a count of entries", 0) for word in header[4:])
    entries = _entries(text, size, count, first_index=0)
    text.expect_end()
    return Instance(_binary_program(entries), variable_keys=range(size))


def problem_line(text: Text) -> list[str]:
    """Read the line that starts with `p`, in a format whose comment lines start with `c`."""
    text.lines = ["" if line.lstrip()[:1] in ("c", "C") else line for line in text.lines]
    words = text.words("the line that starts with p")
    if words[0].lower() != "p":
        raise text.error(f"expected the line that starts with p, found {words[0][:40]!r}")
    return words


def _binary_program(quadratic: sp.sparray, maximize: bool = False) -> Problem:
    lower = np.zeros(quadratic.shape[0])
    return Problem.of(lower, 1.0, integer=True, quadratic=quadratic, maximize=maximize)


def _mirrored(triangle: sp.coo_array) -> sp.sparray:
    return triangle + triangle.T - sp.diags_array(triangle.diagonal())


def _counted_entries(text: Text) -> sp.coo_array:
    header = text.fields(2, "the numbers of variables and entries")
    size = text.integer(header[0], "the number of variables", 1, MAX_SIZE)
    return _entries(text, size, text.integer(header[1], "the number of entries", 0), first_index=1)


def _entries(text: Text, size: int, count: int, first_index: int) -> sp.coo_array:
    indices, weights = text.entries(count, (size, size), "entries", first_index)
    return sp.coo_array((weights, tuple(indices)), shape=(size, size))
