"""The lines of an instance file, turned into checked numbers and errors that name the line."""

import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyomo_qpcuts.errors import FormatError
from pyomo_qpcuts.instances.decoding import read_lines
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

MAX_SIZE = 1_000_000
"""The most variables or constraints that a file may declare."""

_COMMENT = re.compile(r"[#!%].*")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d\S*")


class Text:
    """A cursor over the lines that hold data, which knows where it is when something is wrong.

    The cursor skips comments after `#`, `!` or `%`. Formats with other rules go through `lines`
    themselves, and keep `line` up to date.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.lines = read_lines(path)
        self.line = 0
        """The number of the line last read, from 1."""
        self.remarks_may_be_numbers = False
        self.warnings: list[str] = []

    def error(self, cause: str) -> FormatError:
        """Return an error about the line last read."""
        return FormatError(f"{self._path}, line {max(self.line, 1)}: {cause}")

    def warn(self, doubt: str) -> None:
        """Note that the line last read could be taken in another way."""
        self.warnings.append(f"{self._path}, line {max(self.line, 1)}: {doubt}")

    def ahead(self) -> Iterator[list[str]]:
        """Yield the words of each coming line, without moving on."""
        coming = range(self.line, len(self.lines))
        return filter(None, (_words(self.lines[index]) for index in coming))

    def peek(self, skip: int = 0) -> list[str]:
        """Return the words of a coming line; none past the end."""
        return next(itertools.islice(self.ahead(), skip, None), [])

    def words(self, what: str) -> list[str]:
        """Read the next line."""
        for index in range(self.line, len(self.lines)):
            if words := _words(self.lines[index]):
                self.line = index + 1
                return words
        raise self.error(f"the file ends before {what}")

    def fields(self, count: int, what: str) -> list[str]:
        """Read a line of `count` values, which a remark may follow."""
        words = self.words(what)
        if len(words) < count or (
            len(words) > count and not self.remarks_may_be_numbers and is_number(words[count])
        ):
            expected = "1 value" if count == 1 else f"{count} values"
            raise self.error(f"expected {expected} for {what}, found {len(words)}")
        return words[:count]

    def coefficients(self, count: int, what: str) -> list[float]:
        """Read `count` finite numbers that run over any number of whole lines."""
        values: list[float] = []
        while len(values) < count:
            values.extend(self.coefficient(word, what) for word in self.words(f"the end of {what}"))
        if len(values) > count:
            raise self.error(f"expected {count} numbers for {what}, found more")
        return values

    def entries(
        self, count: int, shape: tuple[int, ...], what: str, first_index: int = 1
    ) -> tuple[IntArray, FloatArray]:
        """Read `count` lines of indices and a finite value. Return indices from 0, by axis."""
        table = self._plain_table(count, shape, first_index)
        if table is None:
            numbers = array("d")
            for _ in range(count):
                *indices, value = self.fields(len(shape) + 1, f"one of the {what}")
                for index, size in zip(indices, shape, strict=True):
                    last = first_index + size - 1
                    numbers.append(
                        self.integer(index, f"an index of the {what}", first_index, last)
                    )
                numbers.append(self.coefficient(value, f"the {what}"))
            table = np.array(numbers).reshape(count, len(shape) + 1)
        return table[:, :-1].T.astype(np.int64) - first_index, table[:, -1]

    def _plain_table(self, count: int, shape: tuple[int, ...], first: int) -> FloatArray | None:
        """Read entries in one go, which is ten times faster, if they have no remark or fault."""
        lines = self.lines[self.line : self.line + count]
        if not (lines and lines[0].strip()):
            return None
        try:
            table = np.loadtxt(lines, comments=None, ndmin=2)
        except ValueError:
            return None
        if table.shape != (count, len(shape) + 1) or not (np.abs(table) < INFINITE_BOUND).all():
            return None
        indices = table[:, :-1] - first
        if not ((indices == np.floor(indices)) & (indices >= 0) & (indices < shape)).all():
            return None
        self.line += count
        return table

    def number(self, word: str, what: str) -> float:
        """Parse a number, in Fortran's notation too; it may be infinite."""
        try:
            value = float(word)
            if value == value and word.isascii() and "_" not in word:
                return value
        except ValueError:
            if is_number(word):
                return float(word.lower().replace("d", "e"))
        hint = "; write a decimal point, not a comma" if _DECIMAL_COMMA.fullmatch(word) else ""
        raise self.error(f"{word[:40]!r} is not a number, in {what}{hint}")

    def coefficient(self, word: str, what: str) -> float:
        """Parse a finite number."""
        value = self.number(word, what)
        if abs(value) >= INFINITE_BOUND:
            raise self.error(f"{word[:40]!r} is not finite, in {what}")
        return value

    def side(self, value: float, direction: int, what: str, infinity: float = math.inf) -> float:
        """Return a lower (-1) or an upper (1) limit, with a huge one made infinite."""
        if abs(value) < min(infinity, INFINITE_BOUND):
            return value
        if value * direction < 0:
            raise self.error(f"{value:g} is infinite on the wrong side, in {what}")
        return direction * math.inf

    def integer(self, word: str, what: str, least: int, most: float = math.inf) -> int:
        """Parse a whole number in a range."""
        value = self.coefficient(word, what)
        if value != int(value) or not least <= value <= most:
            allowed = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
            raise self.error(f"{what} must be a whole number {allowed}, not {word[:40]}")
        return int(value)

    def count(self, what: str, least: int = 0, most: float = math.inf) -> int:
        """Read a line that holds one whole number."""
        return self.integer(self.fields(1, what)[0], what, least, most)

    def expect_end(self) -> None:
        """Refuse data past the last entry, which means that a count was wrong."""
        if self.peek():
            self.words("")
            raise self.error("data after the last entry; check the counts above it")


def is_number(word: str) -> bool:
    """Return whether `Text.number` accepts a word."""
    return _NUMBER.fullmatch(word) is not None


def _words(line: str) -> list[str]:
    return _COMMENT.sub("", line).split()
