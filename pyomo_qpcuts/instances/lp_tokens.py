"""The words of an LP file: names, numbers, operators and the heads of sections."""

import re
from collections import deque
from collections.abc import Collection, Iterator

from pyomo_qpcuts.errors import FormatError
from pyomo_qpcuts.instances.text import Text

HEAD = "\n"
"""Starts the token of a section's head, as no other token can."""
END_OF_FILE = HEAD + "the end of the file"
DIGITS = frozenset("0123456789.")
SENSES = {"<": 1, "<=": 1, "=<": 1, "=": 0, "==": 0, ">": -1, ">=": -1, "=>": -1}
"""1 where the right side is an upper limit, -1 where it is a lower one."""

_NOT_A_NAME = DIGITS | frozenset("+-*^/<>=:[],;" + HEAD)
_NUMBER = r"(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+|(?<=\.[0-9])[dD][+-][0-9]+)?"
_OPERATOR = r"<->|->|[<>=]=|=[<>]|[-+*^/<>=:\[\],;]"
# An index in brackets belongs to the name, whatever it holds: x[1,-2] or x(a-b).
_INDEX = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*\])*\]|\([^\s()]*\)"
_TOKEN = re.compile(rf"{_NUMBER}|{_OPERATOR}|(?:[^-+*^<>=:(\[\]\s]+|{_INDEX}|\()+")
# SCIP and Gurobi put spaces before operators, and write names such as New-York as they are.
_SPACED_TOKEN = re.compile(rf"{_NUMBER}|{_OPERATOR}|(?:[^^<>=:(\[\]\s]+|{_INDEX}|[(\[])+")
_SPACING_WRITER = re.compile(r"\\ (SCIP STATISTICS|LP format - for model browsing)")

_GOAL = re.compile(r"\s*(?:(?P<min>min)|(?P<max>max))(?:imi[sz]e|imum)?(?![^-+\[:\s])\s*:?", re.I)
_HEADS = {
    "constraints": r"subject\s+to:?|such\s+that:?|s\.t\.?:?|st\.?",
    "lazy": r"lazy\s+constraints(?:\s+\d\s*$)?",
    "cuts": r"user\s+cuts",
    "unread": r"general\s+constraints?|gen\s+cons|g\.c\.|pwlobj|pwl|scenario(?=\s+\w+\s*$)",
    "bounds": r"bounds?",
    "integer": r"generals?|gen|integers?|int",
    "binary": r"binary|binaries|bin",
    "semicontinuous": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
_HEAD = re.compile(
    r"\s*(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in _HEADS.items())
    + r")(?!\S)(?!\s*(?:[:<>=*^]|free\s*$))",
    re.I,
)


class Tokens:
    """A cursor: `token` is the next one to take. The text's `line` is that of the last taken."""

    def __init__(self, text: Text, variables: Collection[str]) -> None:
        self._text, self._variables = text, variables
        self._is_spaced = any(map(_SPACING_WRITER.match, text.lines[:5]))
        self._stream = self._scan()
        self._waiting: deque[tuple[str, int]] = deque()
        self.token, self._line = next(self._stream)

    @property
    def starts_line(self) -> bool:
        """Whether the next token is the first of its line."""
        return self._line != self._text.line

    def take(self) -> str:
        """Return the token and move on."""
        taken, self._text.line = self.token, self._line
        self.token, self._line = self._waiting.popleft() if self._waiting else next(self._stream)
        return taken

    def peek(self, ahead: int = 1) -> str:
        """Return a token after the next one."""
        while len(self._waiting) < ahead:
            self._waiting.append(next(self._stream))
        return self._waiting[ahead - 1][0]

    def skip(self, token: str) -> bool:
        """Move past a token if it comes next, and return whether it did."""
        return self.token == token and bool(self.take())

    def at_head(self) -> bool:
        """Return whether the section is over."""
        return self.token[0] == HEAD

    def at_name(self) -> bool:
        """Return whether a name comes next."""
        return self.token[0] not in _NOT_A_NAME

    def unexpected(self, wanted: str) -> FormatError:
        """Return an error about the next token."""
        self._text.line = self._line
        if self.token == END_OF_FILE:
            return self._text.error(f"the file ends before {wanted}")
        found = "a new section" if self.at_head() else repr(self.token[:40])
        return self._text.error(f"expected {wanted}, found {found}")

    def warn_of_sums_in_names(self) -> None:
        """Point out a name that whoever edited a solver's file may have meant as a sum."""
        for name in self._variables if self._is_spaced else ():
            if len(_TOKEN.findall(name)) > 1:
                lines = enumerate(self._text.lines, 1)
                self._text.line = next(number for number, line in lines if name in line)
                self._text.warn(f"{name[:40]!r} is read as one name, since it has no spaces")
                return

    def _scan(self) -> Iterator[tuple[str, int]]:
        split = (_SPACED_TOKEN if self._is_spaced else _TOKEN).findall
        section, last = "", 1
        for number, line in enumerate(self._text.lines, 1):
            if "\\" in line:
                line = _without_comment(line)
            if not line or line.isspace():
                continue
            last = number
            head = _HEAD.match(line) if section else _GOAL.match(line) or _HEAD.match(line)
            if head and not self._is_variable(head, section):
                section, line = str(head.lastgroup), line[head.end() :]
                yield HEAD + section, number
            label, colon, rest = line.partition(":")
            # Any one word may name a row, even one that reads as a number or a difference.
            if colon and len(label.split()) == 1 and label.count("[") == label.count("]"):
                yield label.strip(), number
                line = colon + rest
            for token in split(line):
                yield token, number
        while True:
            yield END_OF_FILE, last

    def _is_variable(self, head: re.Match[str], section: str) -> bool:
        """Tell a variable called `bin` or `end` at the start of a line from a head."""
        if not section:
            return False
        word, rest = head.group().strip(), head.string[head.end() :].lstrip()
        if head.lastgroup == "constraints" and section not in ("min", "max"):
            return len(word.split()) == 1
        if rest.startswith(("+", "-")) and head.lastgroup != "constraints":
            return section != "bounds" or word in self._variables
        return word in self._variables and head.string[0].isspace()


def _without_comment(line: str) -> str:
    r"""Drop what follows a backslash. A comment that opens with `\*` may close with `*\`."""
    data, _, comment = line.partition("\\")
    after = comment.partition("*\\")[2] if comment.startswith("*") else ""
    return data + " " + after.partition("\\")[0]
