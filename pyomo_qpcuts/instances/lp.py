"""The LP format of CPLEX, in the dialects of Pyomo, SCIP, HiGHS and Gurobi.

Products stand in square brackets, which `/ 2` halves. No library at hand reads all four dialects:
HiGHS takes no quadratic constraints, and SCIP refuses Pyomo's squares.
"""

import math

from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.listing import IGNORED, OBJECTIVE, Listing
from pyomo_qpcuts.instances.lp_tokens import DIGITS, END_OF_FILE, HEAD, SENSES, Tokens
from pyomo_qpcuts.instances.text import Text

_SIGNS = {"+": 1.0, "-": -1.0}
_INFINITY = ("inf", "infinity")


def parse_lp(text: Text) -> Instance:
    """Parse an LP file."""
    return _Parser(text).parse()


class _Parser:
    def __init__(self, text: Text) -> None:
        self._text, self._listing = text, Listing(text)
        self._tokens = Tokens(text, self._listing.columns)

    def parse(self) -> Instance:
        tokens, listing = self._tokens, self._listing
        statements = {
            "constraints": self._constraint,
            "lazy": self._constraint,
            "cuts": self._user_cut,
            "bounds": self._bound,
            "integer": lambda: listing.integer.add(self._variable()),
            "binary": lambda: listing.binary.add(self._variable()),
            "semicontinuous": lambda: listing.semicontinuous.add(self._variable()),
            "sos": self._set_entry,
        }
        self._objective()
        while (section := tokens.token[1:]) != "end":
            if tokens.token == END_OF_FILE:
                raise tokens.unexpected("the word End")
            tokens.take()
            if section not in statements:
                head = self._text.lines[self._text.line - 1].strip()
                raise self._text.error(f"the section {head[:40]!r} is not supported")
            while not tokens.at_head():
                statements[section]()
        tokens.take()
        if tokens.token != END_OF_FILE:
            raise tokens.unexpected("nothing after the word End")
        tokens.warn_of_sums_in_names()
        return listing.instance()

    def _objective(self) -> None:
        tokens = self._tokens
        if tokens.token == HEAD + "constraints":
            return
        if tokens.token not in (HEAD + "min", HEAD + "max"):
            raise tokens.unexpected("Minimize or Maximize")
        self._listing.maximize = tokens.take() == HEAD + "max"
        if "multi-objective" in self._text.lines[self._text.line - 1].lower():
            raise self._text.error("several objectives are not supported")
        self._label()
        self._listing.constant = self._expression(OBJECTIVE)
        if not tokens.at_head():
            raise tokens.unexpected("+, - or Subject To")

    def _label(self) -> str:
        tokens = self._tokens
        if tokens.at_head() or not self._at_label():
            return ""
        name = tokens.take()
        tokens.take()
        return name

    def _constraint(self) -> None:
        listing = self._listing
        row = listing.add_row(self._label())
        if self._tokens.peek() == "=" and self._tokens.peek(3) == "->":
            column = self._variable()
            self._tokens.take()
            listing.add_indicator(row, column, self._number("an indicator"))
            self._tokens.take()
        listing.row_lower[row], listing.row_upper[row] = self._comparison(row)

    def _user_cut(self) -> None:
        """Skip a cut, which by definition removes no solution."""
        self._label()
        self._comparison(IGNORED)

    def _comparison(self, row: int) -> tuple[float, float]:
        """Read `terms <= 3`, `1 <= terms <= 3` or `1 <= terms`, and return the terms' limits."""
        tokens, limits = self._tokens, self._left_limit("a constraint")
        constant = self._expression(row)
        if tokens.token in SENSES or not limits:
            limits.append((self._sense(), self._number("the right side")))
        if not (tokens.starts_line or self._at_label() or tokens.token == END_OF_FILE):
            raise tokens.unexpected("the end of the line after the number on the right side")
        sides = self._sides(limits, "a constraint")
        return sides.get(-1, -math.inf) - constant, sides.get(1, math.inf) - constant

    def _bound(self) -> None:
        tokens, listing = self._tokens, self._listing
        limits = self._left_limit("a bound")
        column = self._variable()
        if not limits and tokens.token.lower() == "free":
            tokens.take()
            limits = [(-1, -math.inf), (1, math.inf)]
        elif tokens.token in SENSES or not limits:
            limits.append((self._sense(), self._number("a bound")))
        for direction, value in self._sides(limits, "a bound").items():
            (listing.upper if direction > 0 else listing.lower)[column] = value

    def _at_left_limit(self) -> bool:
        tokens = self._tokens
        signed = tokens.token in _SIGNS
        word = tokens.peek() if signed else tokens.token
        return _is_numeral(word) and tokens.peek(1 + signed) in SENSES

    def _left_limit(self, what: str) -> list[tuple[int, float]]:
        if not self._at_left_limit():
            return []
        value = self._number(what)
        return [(-self._sense(), value)]

    def _sides(self, limits: list[tuple[int, float]], what: str) -> dict[int, float]:
        """Return the lower side under -1 and the upper side under 1, where they are given."""
        if len(limits) == 2 and limits[0][0] * limits[1][0] >= 0:
            raise self._text.error(f"the two comparisons of {what} must both be <= or both be >=")
        return {
            direction: self._text.side(value, direction, what)
            for sense, value in limits
            for direction in ((sense,) if sense else (-1, 1))
        }

    def _set_entry(self) -> None:
        """Read `name: S1::`, which starts a set, or a member `x:1`."""
        tokens = self._tokens
        name = self._label() if tokens.peek(3) == tokens.peek(4) == ":" else ""
        if tokens.peek() == tokens.peek(2) == ":":
            if tokens.token.upper() not in ("S1", "S2"):
                raise tokens.unexpected("S1 or S2")
            self._listing.add_set(name, int(tokens.take()[1]))
            tokens.take()
            tokens.take()
        elif tokens.at_name() and (member := self._label()):
            self._listing.add_member(member, self._number("a weight"))
        else:
            raise tokens.unexpected("a set such as 'name: S1:: x:1 y:2'")

    def _expression(self, row: int, in_bracket: bool = False) -> float:
        """Read a sum of terms into a row, and return its constant."""
        tokens, constant, is_first = self._tokens, 0.0, True
        while tokens.token in _SIGNS or (is_first and self._at_term()):
            is_first, value = False, self._signs()
            has_number = tokens.token[0] in DIGITS
            if has_number:
                value *= self._text.coefficient(tokens.take(), "a coefficient")
                has_number = not tokens.skip("*")
            if tokens.at_name() and not (has_number and tokens.starts_line and self._at_label()):
                self._term(row, value, in_bracket)
            elif not in_bracket and tokens.skip("["):
                self._bracket(row, value)
            elif has_number and not in_bracket:
                constant += value
            else:
                raise tokens.unexpected("a variable")
        return constant

    def _at_term(self) -> bool:
        tokens = self._tokens
        return tokens.at_name() or tokens.token[0] in DIGITS or tokens.token == "["

    def _at_label(self) -> bool:
        return self._tokens.peek() == ":"

    def _term(self, row: int, value: float, in_bracket: bool) -> None:
        tokens, listing = self._tokens, self._listing
        first = listing.column(tokens.take())
        if tokens.skip("^"):
            if tokens.token not in ("2", "2.0"):
                raise tokens.unexpected("the exponent 2")
            tokens.take()
            second = first
        elif tokens.skip("*") or in_bracket:
            second = self._variable("the second factor of a product")
        else:
            listing.terms.extend((row, first, value))
            return
        if tokens.token in ("*", "^"):
            raise self._text.error("a term has more than two factors")
        listing.products.extend((row, first, second, value))

    def _bracket(self, row: int, factor: float) -> None:
        tokens, products = self._tokens, self._listing.products
        start = len(products)
        self._expression(row, in_bracket=True)
        if not tokens.skip("]"):
            raise tokens.unexpected("+, - or ]")
        if tokens.skip("/"):
            if tokens.token not in ("2", "2.0"):
                raise tokens.unexpected("the divisor 2")
            tokens.take()
            factor /= 2
        for place in range(start + 3, len(products), 4):
            products[place] *= factor

    def _variable(self, what: str = "a variable") -> int:
        if not self._tokens.at_name():
            raise self._tokens.unexpected(what)
        return self._listing.column(self._tokens.take())

    def _sense(self) -> int:
        if self._tokens.token not in SENSES:
            raise self._tokens.unexpected("<=, >= or =")
        return SENSES[self._tokens.take()]

    def _signs(self) -> float:
        sign = 1.0
        while self._tokens.token in _SIGNS:
            sign *= _SIGNS[self._tokens.take()]
        return sign

    def _number(self, what: str) -> float:
        sign = self._signs()
        if not _is_numeral(self._tokens.token):
            raise self._tokens.unexpected(f"a number for {what}")
        return sign * self._text.number(self._tokens.take(), what)


def _is_numeral(token: str) -> bool:
    return token[0] in DIGITS or token.lower() in _INFINITY
