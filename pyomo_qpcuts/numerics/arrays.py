"""Names for the array types, and small operations on arrays."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.uint32]
"""For compiled loops, which check a signed index for being negative."""


def power_of_two(values: FloatArray | float) -> FloatArray:
    """Return the nearest powers of two, by which one can scale without rounding."""
    return np.exp2(np.round(np.log2(values)))


def row_maxima(row: IntArray, values: FloatArray, count: int) -> FloatArray:
    """Return the largest of the non-negative values in each row, and 0 for a row with none."""
    result = np.zeros(count)
    np.maximum.at(result, row, values)
    return result


def ragged_range(starts: IntArray, lengths: IntArray) -> IntArray:
    """Return `range(start, start + length)` for each start, joined."""
    ends = np.cumsum(lengths, dtype=np.int64)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + lengths, lengths)


def magnitude(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return the size of each range's largest finite end."""
    return np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
