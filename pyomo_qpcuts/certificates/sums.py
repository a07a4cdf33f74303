"""Weighted sums of polynomials that are not negative, in whole numbers on a box.

Each variable is x = (centre + radius·z)/`UNIT`, with z between −1 and 1 on a range that holds its
own. With one bound, z runs from there to infinity. A polynomial in z is at most its constant plus
the most of each other term, and that is the only way in which a sum is ever bounded.

A weight is rounded down to a whole multiple of a power of two. Any other weight that is not
negative would be as valid, so the rounding can make a proof fail, but never pass.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.certificates.exact_model import CONSTANT, CertificateError, Polynomial, add_to

UNIT = 2**100
Fact = tuple[Polynomial, int]
"""A polynomial with whole coefficients, and the positive number that it is to be divided by."""
_WEIGHT_BITS, _LIMB_BITS, _MOST_ORDER = 64, 24, 4000


def whole(polynomial: Polynomial) -> Fact:
    """Return a polynomial of fractions over one denominator."""
    denominator = math.lcm(*(a.denominator for a in polynomial.values()))
    return {
        key: a.numerator * (denominator // a.denominator) for key, a in polynomial.items() if a
    }, denominator


class Box:
    """The bounds of the variables, and their centres and radii. Variable 0 is the number 1."""

    def __init__(self, lower: list[float], upper: list[float], is_integer: list[bool]) -> None:
        self.lower, self.upper, self.is_integer = list(lower), list(upper), is_integer
        self.centre, self.radius = [UNIT] * len(lower), [0] * len(lower)
        for j in range(1, len(lower)):
            self.set(j, lower[j], upper[j])

    def set(self, j: int, low: float, high: float) -> None:
        """Give a variable new bounds. An integer's are rounded inward."""
        if self.is_integer[j]:
            low = math.ceil(low) if math.isfinite(low) else low
            high = math.floor(high) if math.isfinite(high) else high
        self.lower[j], self.upper[j] = low, high
        first = None if math.isinf(low) else math.floor(Fraction(low) * UNIT / 2)
        last = None if math.isinf(high) else math.ceil(Fraction(high) * UNIT / 2)
        if first is None or last is None:
            self.centre[j], self.radius[j] = 2 * (first or last or 0), UNIT
        else:  # If the range is empty, any claim on it is true.
            self.centre[j], self.radius[j] = first + last, max(last - first, 0)

    def z_range(self, j: int) -> tuple[float, float]:
        """Return the least and the greatest z of a variable."""
        has_low, has_high = math.isfinite(self.lower[j]), math.isfinite(self.upper[j])
        if has_low and has_high:
            return -1, 1
        return 0 if has_low else -math.inf, 0 if has_high else math.inf

    def is_two_valued(self, j: int) -> bool:
        """Return whether z is −1 or 1."""
        return self.is_integer[j] and self.upper[j] - self.lower[j] == 1

    def in_z(self, fact: Fact) -> Fact:
        """Return a polynomial in x as one in z."""
        centre, radius, result = self.centre, self.radius, {CONSTANT: 0}
        for (i, j), a in fact[0].items():
            at_centre, along = a * centre[i], a * radius[i]
            result[CONSTANT] += at_centre * centre[j]
            if radius[j]:
                result[0, j] = result.get((0, j), 0) + at_centre * radius[j]
            if along:
                result[0, i] = result.get((0, i), 0) + along * centre[j]
                if radius[j]:
                    result[i, j] = along * radius[j]
        return result, fact[1] * UNIT * UNIT


class Squares(NamedTuple):
    """The polynomial `size`·|F'z|², for the whole numbers F in `forms` and the variables `used`."""

    used: list[int]
    forms: np.ndarray
    size: int
    inverse: np.ndarray
    """About `scale` times the inverse of F'."""
    scale: int

    def least(self, box: Box, j: int, is_below: bool, at: float) -> Fraction:
        """Return a lower bound on the part of the box where x[j] is at most `at`, or at least.

        It comes from |F'z|² >= 2·u·F'z − u·u, which holds for any u. Floats only suggest one.
        """
        if any(box.z_range(k) != (-1, 1) for k in self.used):
            return Fraction(0)
        k, end = self.used.index(j), (Fraction(at) * UNIT - box.centre[j]) / box.radius[j]
        best = np.linalg.lstsq(self.inverse[[0, k]], np.array([1.0, float(end)]), rcond=None)[0]
        u = np.array([int(entry) for entry in best * self.scale], dtype=object)
        slopes = 2 * (self.forms @ u)
        own = min(slopes[k] * end, -slopes[k] if is_below else slopes[k])
        return self.size * (slopes[0] - u @ u + own + abs(slopes[k]) - sum(abs(slopes[1:])))


class Sum:
    """A polynomial in z, times 2**`shift`, that is not negative at any point that matters."""

    def __init__(self, box: Box) -> None:
        self._box, self._shift = box, 0
        self._total: Polynomial = {CONSTANT: 0}

    def add(self, weight: float, fact: Fact) -> None:
        """Add a multiple of a polynomial in z that is not negative."""
        if weight < 0:
            raise CertificateError("a weight is negative")
        numerator, denominator = weight.as_integer_ratio()
        denominator *= fact[1]
        needed = denominator.bit_length() - numerator.bit_length() + _WEIGHT_BITS - self._shift
        if needed > 0:
            self._total = {key: a << needed + 32 for key, a in self._total.items()}
            self._shift += needed + 32
        add_to(self._total, (numerator << self._shift) // denominator, fact[0])

    def add_squares(self, margin: float) -> Squares:
        """Add squares that nearly cancel the sum but for −`margin`. Floats only suggest them."""
        total = self._total
        used = sorted({j for key in total for j in key})
        if len(used) > _MOST_ORDER:
            raise CertificateError(f"the squares would have more than {_MOST_ORDER} variables")
        place, matrix = {j: k for k, j in enumerate(used)}, np.zeros((len(used), len(used)))
        size = max(max(map(abs, total.values())), 1)
        for (i, j), a in total.items():
            matrix[place[i], place[j]] = -a / size
        matrix[0, 0] -= max(min(Fraction(margin) * 2**self._shift / size, 1), -10_000)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        forms = vectors * np.sqrt(values.clip(0))
        # Whole numbers under 2⁴⁸ in two halves, so that no sum of products overflows 64 bits.
        scale = 2 ** (2 * _LIMB_BITS - 8)
        forms = np.rint(np.clip(np.nan_to_num(forms), -128, 128) * scale).astype(np.int64)
        high, low = np.divmod(forms, 2**_LIMB_BITS)
        parts = [part.astype(object) for part in (high @ high.T, high @ low.T, low @ low.T)]
        gram = (
            ((parts[0] << _LIMB_BITS) + parts[1] + parts[1].T << _LIMB_BITS) + parts[2]
        ).tolist()
        self._total = total = {key: a * scale**2 for key, a in total.items()}
        for k, i in enumerate(used):
            for m, j in enumerate(used[k:], k):
                total[i, j] = total.get((i, j), 0) + size * gram[k][m] * (1 + (k < m))
        return Squares(
            used, forms.astype(object), size, vectors / np.sqrt(values.clip(1e-14)), scale
        )

    def greatest(self) -> tuple[int, list[tuple[int, int]]]:
        """Return the sum of the most of each term, without the terms that have none, and those."""
        box, most, endless = self._box, 0, []
        for (i, j), a in self._total.items():
            if j == 0 or (i == j and box.is_two_valued(j)):
                most += a
            elif i == 0 and (end := box.z_range(j)[a > 0]) in (-1, 0, 1):
                most += a * int(end)
            elif i == j and a < 0:
                continue
            elif i and box.z_range(i) == box.z_range(j) == (-1, 1):
                most += abs(a)
            elif a:
                endless.append((i, j))
        return most, endless

    def is_negative(self) -> bool:
        """Return whether it is negative on the whole box, which then has no point that matters."""
        most, endless = self.greatest()
        return most < 0 and not endless

    def rules_out(
        self, j: int, is_below: bool, at: float, greatest: tuple[int, list[tuple[int, int]]]
    ) -> bool:
        """Return whether it is negative wherever x[j] is at most `at`, or else at least `at`."""
        box, (most, endless), slope = self._box, greatest, self._total.get((0, j), 0)
        if not slope or (slope > 0) != is_below or any(key != (0, j) for key in endless):
            return most < 0 and not endless
        others = most if endless else most - slope * int(box.z_range(j)[slope > 0])
        return others + slope * (Fraction(at) * UNIT - box.centre[j]) / box.radius[j] < 0
