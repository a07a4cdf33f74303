"""The MPS format, free or in fixed columns, with the usual sections for quadratic models.

| Section | An entry `x y v` adds |
|---|---|
| QUADOBJ, QSECTION | v·xy, or (v/2)·x² on the diagonal: one triangle of Q in ½x'Qx |
| QMATRIX | (v/2)·xy: all of Q in ½x'Qx |
| QCMATRIX | v·xy: all of Q in x'Qx |
"""

import re
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.errors import FormatError
from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.listing import OBJECTIVE
from pyomo_qpcuts.instances.mps_sections import Sections
from pyomo_qpcuts.instances.text import Text

_PRODUCT_WEIGHTS = {
    "QUADOBJ": (0.5, 1.0),
    "QSECTION": (0.5, 1.0),
    "QMATRIX": (0.5, 0.5),
    "QCMATRIX": (1.0, 1.0),
}
"""On and off the diagonal."""
_WITH_ARGUMENT = {"OBJSENSE", "OBJSENS", "OBJNAME", "LAZYCONS", *_PRODUCT_WEIGHTS}
_ONE_WORD_SECTIONS = ("OBJSENSE", "OBJSENS", "OBJNAME")
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.{23})")
_SENSE_REMARK = re.compile(r"\*SENSE:(\w+)")


def parse_mps(text: Text) -> Instance:
    """Parse a file as words between spaces, or else by columns, where names may hold spaces."""
    try:
        return _Parser(text, str.split).parse()
    except FormatError as free_error:
        free_line, text.warnings = text.line, []
        try:
            return _Parser(text, _fixed_fields).parse()
        except FormatError as fixed_error:
            raise fixed_error if text.line > free_line else free_error from None


def _fixed_fields(line: str) -> list[str]:
    fields = _FIXED_LINE.match(line.ljust(72))
    return list(filter(None, map(str.strip, fields.groups()))) if fields else line.split()


class _Parser:
    def __init__(self, text: Text, split: Callable[[str], list[str]]) -> None:
        self._text, self._split, self._sections = text, split, Sections(text)
        sections = self._sections
        self._readers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._stray,
            "OBJSENSE": sections.sense,
            "OBJSENS": sections.sense,
            "OBJNAME": sections.objective_name,
            "ROWS": sections.row,
            "LAZYCONS": sections.row,
            "USERCUTS": sections.user_cut,
            "COLUMNS": sections.column,
            "RHS": sections.right_side,
            "RANGES": sections.range,
            "BOUNDS": sections.bound,
            "SOS": sections.set_entry,
            "SETS": sections.set_entry,
            "INDICATORS": sections.indicator,
            "ENDATA": self._after_the_end,
            **dict.fromkeys(_PRODUCT_WEIGHTS, self._product),
        }
        self._section = ""
        self._row, self._first_product, self._head_line = OBJECTIVE, 0, 0

    def parse(self) -> Instance:
        text, read = self._text, self._readers["NAME"]
        for number, line in enumerate(text.lines, 1):
            if line.startswith("*"):
                self._remark(line, number)
            elif (words := self._split(line)) and words[0] != "*":
                text.line = number
                if "$" in line or "*" in line:
                    words = self._sections.without_comment(words)
                if self._is_head(words, line):
                    read = self._begin(words, line)
                else:
                    read(words)
        if self._section != "ENDATA":
            raise text.error("the file ends before ENDATA")
        return self._sections.instance()

    def _remark(self, line: str, number: int) -> None:
        if self._section:
            return
        if sense := _SENSE_REMARK.match(line):  # PuLP gives the sense in no other way.
            self._text.line = number
            self._sections.sense([sense[1]])
        self._sections.lists_idle_columns |= "Pyomo MPS Writer" in line

    def _is_head(self, words: list[str], line: str) -> bool:
        if self._section == "ENDATA":
            return False
        is_preamble = self._section in ("", *_ONE_WORD_SECTIONS)
        if len(words) > 2 and not is_preamble:
            return False
        word = words[0].upper()
        if word not in self._readers:
            is_entry = is_preamble or line[0].isspace() or self._sections.knows(words[0])
            if not is_entry and len(word) > 2 and word.isalpha():
                raise self._text.error(f"the section {words[0][:40]!r} is not supported")
            return False
        if word == "NAME":
            return is_preamble and not (self._section == "OBJNAME" and line[0].isspace())
        return len(words) == 1 or (word in _WITH_ARGUMENT and not self._sections.knows(words[0]))

    def _begin(self, words: list[str], line: str) -> Callable[[list[str]], None]:
        if self._section in ("QUADOBJ", "QSECTION", "QMATRIX"):
            self._check_triangles()
        self._section = section = words[0].upper()
        if section in _PRODUCT_WEIGHTS:
            name = line.strip()[len(section) :].strip()
            if section == "QCMATRIX" and not name:
                raise self._text.error("QCMATRIX needs the name of a row")
            self._row = self._sections.row_of(name) if name else OBJECTIVE
            self._first_product = len(self._sections.listing.products)
            self._head_line = self._text.line
        elif section in _ONE_WORD_SECTIONS and len(words) > 1:
            self._readers[section](words[1:])
        return self._readers[section]

    def _stray(self, words: list[str]) -> None:
        raise self._text.error(f"expected a section such as ROWS, found {words[0][:40]!r}")

    def _after_the_end(self, words: list[str]) -> None:
        """Skip what follows the model, unless it is a section that would change the model."""
        if len(words) <= 2 and words[0].upper() in self._readers.keys() - {"ENDATA"}:
            raise self._text.error(f"the section {words[0]} comes after ENDATA")

    def _product(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise self._text.error(f"expected two columns and a value, in {self._section}")
        sections, weights = self._sections, _PRODUCT_WEIGHTS[self._section]
        first = sections.column_of(words[0])
        for place in range(1, len(words), 2):
            second = sections.column_of(words[place])
            value = self._text.coefficient(words[place + 1], self._section)
            sections.listing.products.extend(
                (self._row, first, second, value * weights[first != second])
            )

    def _check_triangles(self) -> None:
        """Warn of a section filled by the rule of another, which doubles or halves products."""
        listing = self._sections.listing
        table = np.array(listing.products[self._first_product :]).reshape(-1, 4)
        _, first, second, value = table[table[:, 1] != table[:, 2]].T
        if not value.any():
            return
        used, places = np.unique([first, second], return_inverse=True)
        matrix = sp.csr_array((value, tuple(places.reshape(2, -1))), shape=(len(used),) * 2)
        is_symmetric = abs(matrix - matrix.T).max() <= 1e-9 * abs(value).max()
        if is_symmetric != (self._section == "QMATRIX"):
            line, self._text.line = self._text.line, self._head_line
            self._text.warn(
                f"{self._section} lists both triangles, so each product counts twice"
                if is_symmetric
                else "QMATRIX is not symmetric, so an entry without its mirror counts half"
            )
            self._text.line = line
