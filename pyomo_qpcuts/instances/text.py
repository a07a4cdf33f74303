"""Instance files as people save them, turned into numbered lines of checked numbers."""

import codecs
import gzip
import math
import re
import zlib
from pathlib import Path

from pyomo_qpcuts.errors import FormatError
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND

MAX_SIZE = 1_000_000
"""The most variables or constraints that a file may declare."""
MAX_BYTES = 2**30

_COMMENT = re.compile(r"[#!%].*")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+\S*")


class Text:
    """A cursor over the lines that hold data, which knows where it is when something is wrong."""

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = re.split(r"\r\n|\r|\n", _decode(_load(path)).rstrip("\x1a\0"))
        fields = (_COMMENT.sub("", line).split() for line in lines)
        self._lines = [(number, words) for number, words in enumerate(fields, 1) if words]
        self._next = 0
        self._number = 1

    def error(self, cause: str) -> FormatError:
        """Return an error about the line last read."""
        return FormatError(f"{self._path}, line {self._number}: {cause}")

    def peek(self, ahead: int = 0) -> list[str]:
        """Return the words of a coming line; none past the end."""
        position = self._next + ahead
        return self._lines[position][1] if position < len(self._lines) else []

    def words(self, what: str) -> list[str]:
        """Read the next line."""
        if not self.peek():
            raise self.error(f"the file ends before {what}")
        self._number, words = self._lines[self._next]
        self._next += 1
        return words

    def fields(self, count: int, what: str) -> list[str]:
        """Read a line of `count` values, which a remark in words may follow."""
        words = self.words(what)
        if len(words) < count or (len(words) > count and is_number(words[count])):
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

    def number(self, word: str, what: str) -> float:
        """Parse a number, in Fortran's notation too; it may be infinite."""
        if not is_number(word):
            hint = "; write a decimal point, not a comma" if _DECIMAL_COMMA.fullmatch(word) else ""
            raise self.error(f"{word[:40]!r} is not a number, in {what}{hint}")
        return float(word.lower().replace("d", "e"))

    def coefficient(self, word: str, what: str) -> float:
        """Parse a finite number."""
        value = self.number(word, what)
        if abs(value) >= INFINITE_BOUND:
            raise self.error(f"{word[:40]!r} is not finite, in {what}")
        return value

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


def _load(path: Path) -> bytes:
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        data = bytearray()
        try:
            while len(data) <= MAX_BYTES and (chunk := source.read(2**20)):
                data += chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise FormatError(f"{path}: the gzip data is damaged ({error})") from error
    if len(data) > MAX_BYTES:
        raise FormatError(f"{path}: the text is longer than the limit of {MAX_BYTES} bytes")
    return bytes(data)


def _decode(data: bytes) -> str:
    """Decode by the byte-order mark or the zero bytes; only names and comments go beyond ASCII."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding, errors="replace").replace("\ufeff", "").replace("\u2212", "-")
