"""What one line means in each of the linear sections of an MPS file."""

import math
from collections.abc import Iterator

from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.listing import IGNORED, OBJECTIVE, Listing
from pyomo_qpcuts.instances.text import Text, is_number

_SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_SENSES |= {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_ROW_SIDES = {"G": (-1,), "L": (1,), "E": (-1, 1)}
_BOUND_SIDES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(["LO", "LI", "MI"], (-1,)),
    **dict.fromkeys(["UP", "UI", "PL", "SC", "SI"], (1,)),
    **dict.fromkeys(["FX", "FR"], (-1, 1)),
    "BV": (),
}
_VALUELESS = {"FR", "MI", "PL", "BV"}


class Sections:
    """Takes the words of each line, by a method for each section."""

    def __init__(self, text: Text) -> None:
        self._text, self.listing = text, Listing(text)
        self.lists_idle_columns = False
        """Whether BOUNDS may name a column that occurs nowhere else."""
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._objective: str | None = None
        self._ranges: dict[int, float] = {}
        self._vectors: dict[str, list[str]] = {}
        self._is_integer = False
        self._unbounded_integers: set[int] = set()
        self._has_lower: set[int] = set()
        self._negative_upper: dict[int, int] = {}
        self._only_bounded: dict[str, int] = {}

    def knows(self, name: str) -> bool:
        """Return whether a row or a column has this name."""
        return name in self._rows or name in self.listing.columns

    def without_comment(self, words: list[str]) -> list[str]:
        """Drop a comment, which starts with `$` or `*` in place of a name.

        The first two words may be new names, so there only the sign on its own starts one.
        """
        for place, word in enumerate(words[1:], 1):
            is_sign = word in ("$", "*") and place + 1 < len(words)
            if word[0] in "$*" and (place > 1 or is_sign) and not self.knows(word):
                return words[:place]
        return words

    def row_of(self, name: str) -> int:
        """Return the number of a declared row."""
        if name not in self._rows:
            raise self._text.error(f"the row {name[:40]!r} is not in ROWS")
        return self._rows[name]

    def column_of(self, name: str) -> int:
        """Return the number of a declared column."""
        if name not in self.listing.columns:
            raise self._text.error(f"the column {name[:40]!r} is not in COLUMNS")
        self._only_bounded.pop(name, None)
        return self.listing.columns[name]

    def sense(self, words: list[str]) -> None:
        """Read `MAX` or `MIN`."""
        if words[0].upper() not in _SENSES:
            raise self._text.error(f"expected MIN or MAX, found {words[0][:40]!r}")
        self.listing.maximize = _SENSES[words[0].upper()]

    def objective_name(self, words: list[str]) -> None:
        """Read which free row is the objective; by default it is the first."""
        if self._rows and words[0] != self._objective:
            raise self._text.error("OBJNAME must come before ROWS")
        self._objective = words[0]

    def row(self, words: list[str]) -> None:
        """Read `kind name`."""
        kind, name = self._new_row(words)
        if kind != "N":
            self._rows[name] = row = self.listing.add_row(name)
            self._kinds.append(kind)
            self._set_sides(row, 0.0)
        elif self._objective in (None, name):
            self._objective, self._rows[name] = name, OBJECTIVE
        else:
            self._rows[name] = IGNORED

    def user_cut(self, words: list[str]) -> None:
        """Skip a cut, which by definition removes no solution."""
        self._rows[self._new_row(words)[1]] = IGNORED

    def _new_row(self, words: list[str]) -> tuple[str, str]:
        kind = words[0].upper()
        if kind == "N" and len(words) == 6:
            raise self._text.error("several objectives are not supported")
        if len(words) != 2 or kind not in ("N", *_ROW_SIDES):
            raise self._text.error("expected N, L, G or E and the name of a row")
        if words[1] in self._rows:
            raise self._text.error(f"the row {words[1][:40]!r} is declared twice")
        return kind, words[1]

    def column(self, words: list[str]) -> None:
        """Read `column row value [row value]`, or a marker around integer columns."""
        if len(words) > 2 and words[-2].upper() in ("'MARKER'", '"MARKER"', "MARKER"):
            marker = words[-1].strip("'\"").upper()
            if marker in ("INTORG", "INTEND"):
                self._is_integer = marker == "INTORG"
                return
            if not is_number(marker):
                raise self._text.error(f"the marker {words[-1][:40]} is not supported")
        if len(words) not in (3, 5):
            raise self._text.error("expected a column and one or two pairs of row and value")
        listing = self.listing
        column = listing.column(words[0])
        if self._is_integer:
            listing.integer.add(column)
            self._unbounded_integers.add(column)
        for place in range(1, len(words), 2):
            row = self.row_of(words[place])
            listing.terms.extend((row, column, self._text.coefficient(words[place + 1], "COLUMNS")))

    def right_side(self, words: list[str]) -> None:
        """Read `[vector] row value [row value]`. The objective's value is minus its constant."""
        for row, word in self._row_values(words, "RHS"):
            if row == OBJECTIVE:
                self.listing.constant = -self._text.coefficient(word, "RHS")
            elif row != IGNORED:
                self._set_sides(row, self._text.number(word, "RHS"))

    def range(self, words: list[str]) -> None:
        """Read `[vector] row width [row width]`."""
        for row, word in self._row_values(words, "RANGES"):
            if row >= 0:
                self._ranges[row] = self._text.number(word, "RANGES")

    def _set_sides(self, row: int, value: float) -> None:
        for direction in _ROW_SIDES[self._kinds[row]]:
            sides = self.listing.row_upper if direction > 0 else self.listing.row_lower
            sides[row] = self._text.side(value, direction, "RHS")

    def _row_values(self, words: list[str], section: str) -> Iterator[tuple[int, str]]:
        if not 2 <= len(words) <= 5 or (len(words) == 2 and not is_number(words[1])):
            raise self._text.error(f"expected one or two pairs of row and value, in {section}")
        start = len(words) % 2
        rows = [self.row_of(name) for name in words[start::2]]
        if not start or self._is_first_vector(words[0], section):
            yield from zip(rows, words[start + 1 :: 2], strict=True)

    def _is_first_vector(self, name: str, section: str) -> bool:
        """Return whether a line counts: of alternatives under several names, the first does."""
        names = self._vectors.setdefault(section, [name])
        if name != names[0] and len(names) == 1:
            names.append(name)
            self._text.warn(f"only {names[0]!r} counts in {section}; {name[:40]!r} is ignored")
        return name == names[0]

    def bound(self, words: list[str]) -> None:
        """Read `kind [vector] column [value]`."""
        kind, listing = words[0].upper(), self.listing
        if kind not in _BOUND_SIDES:
            raise self._text.error(f"{words[0][:40]!r} is not a kind of bound, such as UP or LO")
        vector, name, word = self._bound_fields(kind, words[1:])
        if vector and not self._is_first_vector(vector, "BOUNDS"):
            return
        if name not in listing.columns:  # Pyomo omits a column that is only in products.
            self._only_bounded[name] = self._text.line
        column = listing.column(name)
        value = self._text.number(word, "BOUNDS") if word and kind not in _VALUELESS else None
        for direction in _BOUND_SIDES[kind]:
            side = direction * math.inf if value is None else value
            sides = listing.upper if direction > 0 else listing.lower
            sides[column] = self._text.side(side, direction, "BOUNDS")
        self._unbounded_integers.discard(column)
        if -1 in _BOUND_SIDES[kind]:
            self._has_lower.add(column)
        if kind in ("UP", "UI") and listing.upper[column] < 0:
            self._negative_upper[column] = self._text.line
        if kind in ("LI", "UI", "SI"):
            listing.integer.add(column)
        if kind in ("SC", "SI"):
            listing.semicontinuous.add(column)
        if kind == "BV":
            listing.binary.add(column)

    def _bound_fields(self, kind: str, words: list[str]) -> tuple[str, str, str]:
        """Return the vector, the column and the value, of which the first and last may be empty."""
        may_lack_value = kind in _VALUELESS or kind == "SC"
        if len(words) == 3:
            return words[0], words[1], words[2]
        if len(words) == 2:
            if may_lack_value and (words[1] in self.listing.columns or not is_number(words[1])):
                return words[0], words[1], ""
            if is_number(words[1]) or words[0] in self.listing.columns:
                return "", words[0], words[1]
        if len(words) == 1 and may_lack_value:
            return "", words[0], ""
        raise self._text.error(f"expected a column and a value for the bound {kind}")

    def set_entry(self, words: list[str]) -> None:
        """Read `S1 [SOS] name`, which starts a set, or a member `[set] column weight`."""
        if words[0].upper() in ("S1", "S2") and not self._is_member(words):
            names = " ".join(words[1:]).split()
            names = names[1:] if len(names) > 1 and names[0].upper() == "SOS" else names
            self.listing.add_set(names[0] if names else "", int(words[0][1]))
            return
        if words[-1] not in self.listing.columns and ":" in words[-1]:
            words = [*words[:-1], *words[-1].rsplit(":", 1)]
        if len(words) > 3:
            raise self._text.error("expected a column and its weight, in SOS")
        name = words[max(len(words) - 2, 0)]
        self.column_of(name)
        weight = self._text.number(words[-1], "SOS") if len(words) > 1 else None
        self.listing.add_member(name, weight)

    def _is_member(self, words: list[str]) -> bool:
        """Tell a member from the head of a set, where a set or a column is called `s1` or `s2`."""
        *names, weight = " ".join(words).replace(":", " ").split()
        if not is_number(weight):
            return False
        if len(names) == 2:
            return names[0] == self.listing.last_set_name and names[1].upper() != "SOS"
        return len(names) == 1 and names[0] in self.listing.columns

    def indicator(self, words: list[str]) -> None:
        """Read `IF row column value`."""
        if len(words) != 4 or words[0].upper() != "IF" or self.row_of(words[1]) < 0:
            raise self._text.error("expected IF, a constraint, a column and 0 or 1")
        value = self._text.number(words[3], "INDICATORS")
        self.listing.add_indicator(self._rows[words[1]], self.column_of(words[2]), value)

    def instance(self) -> Instance:
        """Apply the defaults and the ranges, and return the model."""
        text, listing = self._text, self.listing
        if self._objective is not None and self._rows.get(self._objective) != OBJECTIVE:
            raise text.error(f"OBJNAME {self._objective[:40]!r} is not a row of kind N")
        if self._only_bounded and not self.lists_idle_columns:
            name, text.line = next(iter(self._only_bounded.items()))
            raise text.error(f"the column {name[:40]!r} is not in COLUMNS")
        for column in self._unbounded_integers:
            listing.upper[column] = 1.0
        if freed := sorted(self._negative_upper.keys() - self._has_lower):
            text.line = self._negative_upper[freed[0]]
            text.warn("a negative upper bound with no lower bound makes the lower one -infinity")
        for column in freed:
            listing.lower[column] = -math.inf
        for row, width in self._ranges.items():
            kind, size = self._kinds[row], text.side(abs(width), 1, "RANGES")
            if kind == "G" or (kind == "E" and width > 0):
                if listing.row_lower[row] > -math.inf:
                    listing.row_upper[row] = listing.row_lower[row] + size
            elif listing.row_upper[row] < math.inf:
                listing.row_lower[row] = listing.row_upper[row] - size
        return listing.instance()
