"""Checking a point in exact arithmetic, with none of the product's code or tolerances."""

import math
from fractions import Fraction

import numpy as np

ALLOWED = Fraction(2, 10**6)
ROUNDED_TERMS = Fraction(1, 10**11)
ROUNDED_SIDE = Fraction(1, 10**14)


def exact_value(problem, point):
    """Return the minimised objective."""
    x, square = [Fraction(value) for value in point], problem.quadratic.tocoo()
    entries = zip(square.row, square.col, square.data, strict=True)
    total = sum(Fraction(value) * x[i] * x[j] for i, j, value in entries)
    total += sum(Fraction(cost) * value for cost, value in zip(problem.linear, x, strict=True))
    return float(total + Fraction(problem.constant))


def exact_faults(problem, point, blur=None):
    """Return what a point breaks. Integers count as data, so no big-M widens a tolerance.

    `blur` is how far rounding has moved each value, if the point was given with an offset.
    """
    moved = np.zeros(problem.row_count) if blur is None else abs(problem.jacobian(point)) @ blur
    x, faults = [Fraction(value) for value in point], []
    is_data = problem.integer | (problem.lower == problem.upper)
    for index, value in enumerate(x):
        low, high = problem.lower[index], problem.upper[index]
        if problem.integer[index] and value.denominator != 1:
            faults.append(f"variable {index} is not whole")
        if _excess(value, low, high) > ALLOWED * max(1, abs(value)) * (not problem.integer[index]):
            faults.append(f"variable {index} is out of bounds")
    rows = [[] for _ in range(problem.row_count)]
    linear, products = problem.matrix.tocoo(), problem.row_products
    for row, i, value in zip(linear.row, linear.col, linear.data, strict=True):
        rows[row].append((Fraction(value), x[i], is_data[i], problem.integer[i]))
    for row, i, j, value in zip(
        products.row, products.first, products.second, products.value, strict=True
    ):
        rows[row].append(
            (Fraction(value), x[i] * x[j], is_data[[i, j]].all(), problem.integer[[i, j]].all())
        )
    for row, terms in enumerate(rows):
        body = sum(weight * value for weight, value, *_ in terms)
        excess = _excess(body, problem.row_lower[row], problem.row_upper[row])
        left = sum(weight * value for weight, value, data, _ in terms if not data)
        allowed = ALLOWED * max(1, abs(left)) + Fraction(moved[row])
        if not all(integer and weight.denominator == 1 for weight, _, _, integer in terms):
            allowed += sum(
                abs(weight * value) * (ROUNDED_SIDE if data else ROUNDED_TERMS)
                for weight, value, data, _ in terms
            )
        if excess > allowed:
            faults.append(f"row {row} is broken by {float(excess):.3g}")
    return faults


def _excess(value, low, high):
    below = Fraction(low) - value if math.isfinite(low) else 0
    return max(below, value - Fraction(high) if math.isfinite(high) else 0, 0)
