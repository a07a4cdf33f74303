"""Which format a file has, by its extension and its content."""

import itertools
import re

import numpy as np

from pyomo_qpcuts.instances.qplib import PROBLEM_TYPE
from pyomo_qpcuts.instances.text import Text, is_number

FOREIGN_EXTENSIONS = {
    ".nl": "AMPL's NL",
    ".mod": "AMPL or MathProg",
    ".gms": "GAMS",
    ".bar": "BARON",
    ".osil": "OSiL",
    ".xml": "XML",
    ".json": "JSON",
    ".cip": "SCIP's CIP",
    ".pip": "PIP",
    ".zpl": "ZIMPL",
    ".opb": "OPB",
    ".cnf": "DIMACS CNF",
    ".wcnf": "DIMACS WCNF",
    ".b": "binary DIMACS",
    ".cbf": "CBF",
    ".dat-s": "SDPA",
    ".sif": "SIF",
    ".mat": "MATLAB or dense matrix",
    ".sol": "solution",
    ".py": "Python",
}
"""Formats that are not read, so that the error can name them."""

_EXTENSIONS = {
    ".qplib": "qplib",
    ".sparse": "qubo",
    ".lp": "lp",
    ".mps": "mps",
    ".qps": "mps",
    ".qap": "qap",
    ".clq": "dimacs",
    ".col": "dimacs",
}
_FOREIGN_STARTS = {
    r"[gb]\d+( -?\d+){3}": ".nl",
    r"<\?xml|<osil": ".xml",
    r'\{ ?("|$)': ".json",
    r"p cnf ": ".cnf",
    r"p wcnf ": ".wcnf",
}
_GOAL = re.compile(r"(min|max)(imi[sz]e|imum)?:?", re.I)
_CONSTRAINT_HEADS = ("subject to", "such that", "s.t.")


def foreign_format(text: Text) -> str | None:
    """Return the name of a format that is not read, if the file starts like one."""
    start = " ".join(_first_without_c(text))
    endings = (ending for pattern, ending in _FOREIGN_STARTS.items() if re.match(pattern, start))
    return FOREIGN_EXTENSIONS.get(next(endings, ""))


def recognise(text: Text, extension: str) -> str | None:
    """Return the format of a file, or None if it starts like none."""
    if extension in _EXTENSIONS:
        return _EXTENSIONS[extension]
    first, second = text.peek(), text.peek(1)
    if not first:
        return None
    if second and PROBLEM_TYPE.fullmatch(second[0]):
        return "qplib"
    if is_number(first[0]):
        return _numeric_format(text, extension)
    start = [word.lower() for word in _first_without_c(text)]
    if start[:1] == ["p"] and len(start) > 2:
        return "qbsolv" if start[1] == "qubo" else "dimacs"
    heads = (words[0].upper() for words in text.ahead() if not words[0].startswith("*"))
    if "ROWS" in itertools.islice(heads, 8):
        return "mps"
    is_count = len(_numbers(second)) == 1
    opens_lp = _GOAL.fullmatch(first[0]) or " ".join(first).lower() in _CONSTRAINT_HEADS
    if first[0].startswith("\\") or (opens_lp and not (is_count and not second[1:])):
        return "lp"
    if extension == ".qubo":
        return "qbsolv"
    return "knapsack" if _numbers(second) else None


def _first_without_c(text: Text) -> list[str]:
    """Return the words of the first line that is not a DIMACS comment, which starts with c."""
    return next((words for words in text.ahead() if words[0][0] not in "cC"), [])


def _numbers(words: list[str]) -> list[str]:
    return list(itertools.takewhile(is_number, words))


def _numeric_format(text: Text, extension: str) -> str | None:
    header, second, third = (_numbers(text.peek(skip)) for skip in range(3))
    if len(header) == 1 and len(second) == 2 and len(third) == 3:
        return "orlib"
    if len(header) == 2 and (len(second) == 3 or not second):
        # A graph has no loops, so a diagonal entry marks a matrix.
        entries = itertools.islice(text.ahead(), 1, None)
        is_matrix = extension in (".qubo", ".bq") or any(e[:1] == e[1:2] for e in entries)
        return "qubo" if is_matrix else "maxcut"
    size = int(header[0]) if header[0].isdigit() and len(header[0]) < 10 else 0
    count = sum(map(len, text.ahead())) - len(text.peek())
    if count == 2 * size * size and (size > 1 or extension == ".dat"):
        return "qap"
    if len(header) > 1:
        return "maxcut" if len(header) == 2 else None
    if count == size + size * size:
        # QAPLIB's files end in .dat, and one that was cut off may have just this many numbers.
        return "boxqp" if extension != ".dat" or _ends_symmetric(text, size) else "qap"
    # The file is faulty. The parser of the format that it is closer to will name the line.
    return "qap" if extension == ".dat" or 2 * count > 3 * size * size + size else "boxqp"


def _ends_symmetric(text: Text, size: int) -> bool:
    words = list(itertools.chain.from_iterable(text.ahead()))
    matrix = np.array(words[len(words) - size * size :], dtype=object).reshape(size, size)
    return bool((matrix == matrix.T).all())
