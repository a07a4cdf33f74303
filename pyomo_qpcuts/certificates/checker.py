"""Following a proof line by line. `docs/certificates.md` gives the format and a worked example.

A proof claims a bound B, and shows that no point keeps every constraint with a better objective.
It splits the box, and for each part adds up inequalities that such a point would keep, until their
sum is negative on the whole part.
"""

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from pathlib import Path

from pyomo_qpcuts.certificates.exact_model import (
    CONSTANT,
    CertificateError,
    ExactModel,
    Polynomial,
    add_to,
    product,
)
from pyomo_qpcuts.certificates.sums import Box, Fact, Sum, whole

FORMAT, VERSION = "qpcuts-proof", 1
MOST_LINE_BYTES, MOST_DEPTH, MOST_CLIQUE = 2**23, 100_000, 15
_BOUND = re.compile(r"x(\d+)([<>])(\S+)")
_STEPS = {
    "head": {"objective", "variable", "constraint", "point", "claim"},
    "tree": {"add", "square", "clique", "whole", "multiple", "tighten", "close", "split"},
    "done": {"end"},
}


class OtherModelError(CertificateError):
    """The proof names something that the model lacks."""


@dataclass(frozen=True)
class Verification:
    """What a proof has been checked to show, in the sense of the model's objective."""

    bound: float
    """No point that keeps every constraint exactly is better. Infinite if none keeps them."""
    objective: Fraction | None
    """The exact value of the proof's point, if it has one."""
    violation: Fraction | None
    """The most by which that point misses a constraint, a bound or a whole number."""
    is_infeasible: bool
    leaves: int


def check(model: ExactModel, path: Path) -> Verification:
    """Return what the proof in a file shows, or raise `CertificateError` at its first bad line."""
    checker, number = _Checker(model), 0
    try:
        for number, line in enumerate(_lines(path), start=1):
            checker.follow(line, number)
        if not checker.has_ended:
            raise CertificateError("the file ends before the proof does")
    except CertificateError as error:
        raise type(error)(f"{path}, line {number}: {error}") from None
    except (ValueError, LookupError, ArithmeticError) as error:
        raise CertificateError(
            f"{path}, line {number}: the line is malformed ({str(error)[:80]})"
        ) from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise CertificateError(f"{path}: the file is damaged ({error})") from None
    value, violation = model.value_and_violation(checker.point) if checker.point else (None, None)
    claim = checker.claim
    return Verification(model.sign * claim, value, violation, claim == math.inf, checker.leaves)


def _lines(path: Path) -> Iterator[str]:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        while line := file.readline(MOST_LINE_BYTES + 1):
            if len(line) > MOST_LINE_BYTES:
                raise CertificateError(f"the next line has more than {MOST_LINE_BYTES} bytes")
            yield line.decode().rstrip("\r\n")


def _number(word: str) -> float:
    if not math.isfinite(number := float(word)):
        raise CertificateError(f"'{word[:40]}' is not a finite number")
    return number


class _Checker:
    def __init__(self, model: ExactModel) -> None:
        self._model, self._box = model, Box(model.lower, model.upper, model.is_integer)
        self._unnamed = dict(model.numbers)
        self._unnamed_rows = dict(model.rows)
        self._variables: dict[str, int] = {}
        self._rows: dict[str, Fact] = {}
        self._equations: set[str] = set()
        self._sum = Sum(self._box)
        self._in_z: dict[str, Fact] = {}
        self._trail: list[tuple[int, float, float]] = []
        """The bounds that were replaced on the way to this part."""
        self._waiting: list[tuple[int, int, float]] = []
        """For each split whose upper part is still to come: the trail's length, and its bound."""
        self._stage, self._row_count = "head", 0
        self.claim, self.leaves, self.has_ended = -math.inf, 0, False
        self.point: list[Fraction] | None = None

    def follow(self, line: str, number: int) -> None:
        """Check one line."""
        word, _, rest = line.partition(" ")
        if number == 1:
            if word != FORMAT or rest != str(VERSION):
                raise CertificateError(
                    f"this is not '{FORMAT} {VERSION}', which this release reads"
                )
        elif word not in _STEPS.get(self._stage, ()):
            raise CertificateError(f"'{word[:40]}' is no step that can stand here")
        elif word in ("objective", "variable", "constraint"):
            getattr(self, f"_{word}")(rest)
        else:
            getattr(self, f"_{word}")(rest.split())

    def _objective(self, name: str) -> None:
        if name != self._model.objective_name:
            raise OtherModelError(f"the model's active objective is not '{name[:80]}'")

    def _variable(self, name: str) -> None:
        if name not in self._unnamed:
            raise OtherModelError(f"the model has no variable '{name[:80]}', or it is named twice")
        self._variables[str(len(self._variables) + 1)] = self._unnamed.pop(name)

    def _constraint(self, name: str) -> None:
        if name not in self._unnamed_rows:
            raise OtherModelError(
                f"the model has no constraint '{name[:80]}', or it is named twice"
            )
        facts, self._row_count = self._unnamed_rows.pop(name), self._row_count + 1
        self._rows |= {f"c{self._row_count}{side}": whole(fact) for side, fact in facts.items()}
        if len(facts) == 2 and not any(add_to(dict(facts[">"]), 1, facts["<"]).values()):
            self._equations.add(f"c{self._row_count}")

    def _point(self, words: list[str]) -> None:
        model = self._model
        values = [
            min(max(0.0, low), high) for low, high in zip(model.lower, model.upper, strict=True)
        ]
        for j, word in zip(self._variables.values(), words, strict=True):
            values[j] = _number(word)
        self.point = list(map(Fraction, values))

    def _claim(self, words: list[str]) -> None:
        """Assume a point that beats the bound: by a whole step, if the objective has steps."""
        (word,), model, self._stage = words, self._model, "tree"
        if word in ("infeasible", "nothing"):
            self.claim = math.inf if word == "infeasible" else -math.inf
            self._stage = "tree" if word == "infeasible" else "done"
            return
        self.claim = model.sign * _number(word)
        room = Fraction(self.claim) - model.objective[CONSTANT]
        terms, denominator = whole({**model.objective, CONSTANT: 0})
        if terms and all(model.is_integer[j] for key in terms for j in key):
            step = Fraction(math.gcd(*terms.values()), denominator)
            room = step * (math.ceil(room / step) - 1)
        elif not terms and room <= 0:
            room = Fraction(-1)  # A constant is not under a bound that it reaches.
        self._rows["better"] = whole({**add_to({}, -1, model.objective), CONSTANT: room})

    def _fact(self, word: str) -> Fact:
        """Return a side of a constraint, the assumption, or a bound that the box keeps."""
        if word not in self._in_z:
            if match := _BOUND.fullmatch(word):
                j, at, is_lower = self._variables[match[1]], _number(match[3]), match[2] == ">"
                if self._box.lower[j] < at if is_lower else self._box.upper[j] > at:
                    raise CertificateError(f"{word} does not hold on this part of the box")
                top, bottom = at.as_integer_ratio()
                sign = 1 if is_lower else -1
                fact = {(0, j): sign * bottom, CONSTANT: -sign * top}, bottom
            elif word in self._rows:
                fact = self._rows[word]
            else:
                raise CertificateError(f"'{word[:40]}' is no inequality that the model has")
            self._in_z[word] = self._box.in_z(fact)
        return self._in_z[word]

    def _form(self, words: list[str]) -> Fact:
        """Return `constant  variable coefficient ...` in z."""
        form: Polynomial = {CONSTANT: Fraction(_number(words[0]))}
        for name, word in zip(words[1::2], words[2::2], strict=True):
            form[0, self._variables[name.removeprefix("x")]] = Fraction(_number(word))
        return self._box.in_z(whole(form))

    def _add_product(self, weight: str, one: Fact, other: Fact) -> None:
        self._sum.add(_number(weight), (product(one[0], other[0]), one[1] * other[1]))

    def _add(self, words: list[str]) -> None:
        if len(words) == 2:
            self._sum.add(_number(words[0]), self._fact(words[1]))
        else:
            weight, one, other = words
            self._add_product(weight, self._fact(one), self._fact(other))

    def _square(self, words: list[str]) -> None:
        form = self._form(words[1:])
        self._add_product(words[0], form, form)

    def _multiple(self, words: list[str]) -> None:
        """Add an equation times any linear form, which is zero."""
        if words[0] not in self._equations:
            raise CertificateError(f"'{words[0][:40]}' is no equation")
        self._add_product("1", self._fact(f"{words[0]}>"), self._form(words[1:]))

    def _whole(self, words: list[str]) -> None:
        """(x − k)(x − k − 1) is not negative for whole x and k."""
        weight, name, level = words
        j, k = self._variables[name.removeprefix("x")], int(_number(level))
        if not self._box.is_integer[j]:
            raise CertificateError(f"{name} is no integer")
        fact = {(j, j): 1, (0, j): -2 * k - 1, CONSTANT: k * (k + 1)}
        self._sum.add(_number(weight), self._box.in_z((fact, 1)))

    def _clique(self, words: list[str]) -> None:
        """At a corner, an odd number of ±z have a sum whose square is at least 1.

        So their products in pairs add up to at least (1 − count)/2. That is linear in each z, and
        so holds within the box too.
        """
        members = [
            (self._variables[w[2:]] if w[1:] != "1" else 0, {"+": 1, "-": -1}[w[0]])
            for w in words[1:]
        ]
        count, box = len(members), self._box
        is_boxed = all(box.z_range(j) == (-1, 1) for j, _ in members)
        if count % 2 == 0 or count > MOST_CLIQUE or len(dict(members)) < count or not is_boxed:
            raise CertificateError("a clique needs an odd number of distinct, bounded members")
        pairs = {(i, j): s * t for (i, s), (j, t) in combinations(sorted(members), 2)}
        self._sum.add(_number(words[0]), ({CONSTANT: count // 2, **pairs}, 1))

    def _tighten(self, words: list[str]) -> None:
        squares = None if words[0][0] == "x" else self._sum.add_squares(_number(words.pop(0)))
        box, greatest, bounds = self._box, self._sum.greatest(), []
        for word in words:
            if not (match := _BOUND.fullmatch(word)):
                raise CertificateError(f"'{word[:40]}' is no bound")
            j, is_lower, at = self._variables[match[1]], match[2] == ">", _number(match[3])
            beyond = (
                (math.ceil(at) - 1 if is_lower else math.floor(at) + 1) if box.is_integer[j] else at
            )
            if squares is None:
                holds = self._sum.rules_out(j, is_lower, beyond, greatest)
            else:  # The sum is now the old one plus the squares.
                holds = not greatest[1] and greatest[0] < squares.least(box, j, is_lower, beyond)
            if not holds:
                raise CertificateError(f"the sum does not give {word}")
            bounds.append((j, at, math.inf) if is_lower else (j, -math.inf, at))
        for bound in bounds:
            self._narrow(*bound)
        self._new_sum()

    def _close(self, words: list[str]) -> None:
        box = self._box
        if words:
            (margin,) = words
            self._sum.add_squares(_number(margin))
        if not (
            self._sum.is_negative() or any(a > b for a, b in zip(box.lower, box.upper, strict=True))
        ):
            raise CertificateError("the sum is not negative on this part of the box")
        self.leaves += 1
        if not self._waiting:
            self._stage = "done"
            return
        length, j, low = self._waiting.pop()
        while len(self._trail) > length:
            box.set(*self._trail.pop())
        self._narrow(j, low, math.inf)
        self._new_sum()

    def _split(self, words: list[str]) -> None:
        name, word = words
        j, at = self._variables[name.removeprefix("x")], _number(word)
        if len(self._waiting) >= MOST_DEPTH:
            raise CertificateError(f"the tree is deeper than {MOST_DEPTH}")
        self._waiting.append(
            (len(self._trail), j, math.floor(at) + 1 if self._box.is_integer[j] else at)
        )
        self._narrow(j, -math.inf, at)
        self._new_sum()

    def _end(self, words: list[str]) -> None:
        self._stage, self.has_ended = "ended", not words

    def _narrow(self, j: int, low: float, high: float) -> None:
        box = self._box
        self._trail.append((j, box.lower[j], box.upper[j]))
        box.set(j, max(low, box.lower[j]), min(high, box.upper[j]))

    def _new_sum(self) -> None:
        self._sum, self._in_z = Sum(self._box), {}
