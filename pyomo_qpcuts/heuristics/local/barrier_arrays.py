"""The arrays that the local solver's compiled loops work on."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, Indices, IntArray

"""Unsigned, since numba tests every signed index for being negative."""


class Model(NamedTuple):
    """The derivatives of a problem. A slot is a place in `Factors.system`."""

    sides: FloatArray
    row: Indices
    column: Indices
    slopes: FloatArray
    """The entries of the Jacobian at zero."""
    slots: Indices
    products: tuple[Indices, Indices, Indices, FloatArray, Indices, Indices, Indices]
    """Each term's residual, two factors and value, the entries of its factors, and its slot."""
    objective: tuple[Indices, Indices, FloatArray, Indices]
    """Each term's two factors, value and slot."""


class Factors(NamedTuple):
    """A symmetric system in the order of its elimination, and its factors L·D·L'."""

    order: Indices
    system: FloatArray
    """The entries in the pattern of L, and then the diagonal."""
    lower: FloatArray
    pivots: FloatArray
    line: FloatArray
    by_column: tuple[IntArray, Indices]
    """Where each column of L starts, and its rows."""
    by_row: tuple[IntArray, Indices, Indices]
    """Where each row of L starts, its columns, and their slots."""


class Iterate(NamedTuple):
    """Where a descent stands."""

    numbers: FloatArray
    point: FloatArray
    lower: FloatArray
    upper: FloatArray
    unit: FloatArray
    """For each variable, a move that counts as a long one."""
    linear: FloatArray
    drag: FloatArray
    lower_duals: FloatArray
    upper_duals: FloatArray
    slopes: FloatArray
    residuals: FloatArray
    is_equation: FloatArray
    sizes: FloatArray
    """For each residual, what a long move does to it."""
    penalty: FloatArray
    multipliers: FloatArray


class Scratch(NamedTuple):
    """Room for one step."""

    point: FloatArray
    pull: FloatArray
    gradient: FloatArray
    residuals: FloatArray
    excess: FloatArray
    slack: FloatArray
    estimates: FloatArray
    diagonal: FloatArray
    step: FloatArray
    bend: FloatArray
    slopes: FloatArray

    @classmethod
    def of(cls, size: int, count: int, entries: int) -> "Scratch":
        """Return room for that many variables, residuals and entries of the Jacobian."""
        return cls(*map(np.zeros, [size] * 3 + [count] * 4 + [size + count] * 3 + [entries]))
