"""Choosing rows of which no two are nearly parallel.

A column that most rows share would make every pair of them a candidate. So a row is first compared
by its *core*, the part outside such columns: the angle between the core and another row exceeds
that between the two rows by at most the angle between the row and its core.
"""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray

_BATCH = 1024
_MOST_PAIRS = 20_000_000
"""After comparing this many, which takes about a second, the later rows are left out."""
_CROWDED = 4.0
"""A column is crowded if it has this many times the entries of the mean column in use."""
_LEAST_CORE = 0.5
"""A row whose core would be shorter than this is its own core."""


def spread_out(unit: sp.csr_array, max_cosine: float, most: int) -> IntArray:
    """Take up to `most` rows of norm 1 in order, skipping each nearly parallel to one taken."""
    count = unit.shape[0]
    cores, lengths = _cores(unit, max(_LEAST_CORE, math.sqrt(max(1 - max_cosine**2, 0.0))))
    angles = np.arccos(lengths.clip(max=1.0)) + math.acos(min(max_cosine, 1.0))
    least = lengths * np.cos(angles) - 1e-7
    is_whole = np.diff(cores.indptr) == np.diff(unit.indptr)
    taken, compared = np.zeros(count, dtype=bool), 0
    for start in range(0, count, _BATCH):
        taken[start : start + _BATCH] = True
        rivals = np.flatnonzero(taken)
        pairs = (cores[start : start + _BATCH] @ unit[rivals].T).tocsr()
        near = np.flatnonzero(pairs.data > least[start : start + _BATCH].min())
        rows = start + np.searchsorted(pairs.indptr, near, side="right") - 1
        others, cosines = rivals[pairs.indices[near]], pairs.data[near]
        kept = (others < rows) & (cosines > least[rows])
        rows, others, cosines = rows[kept], others[kept], cosines[kept]
        if (partial := ~is_whole[rows]).any():
            cosines[partial] = unit[rows[partial]].multiply(unit[others[partial]]).sum(axis=1)
        rows, others = rows[cosines > max_cosine], others[cosines > max_cosine]
        doubtful, firsts = np.unique(rows, return_index=True)
        for row, earlier in zip(doubtful, np.split(others, firsts[1:]), strict=False):
            taken[row] = not taken[earlier].any()
        compared += pairs.nnz
        if np.count_nonzero(taken) >= most or compared > _MOST_PAIRS:
            break
    return np.flatnonzero(taken)[:most]


def _cores(unit: sp.csr_array, least_length: float) -> tuple[sp.csr_array, FloatArray]:
    """Return the rows' cores and the lengths of these."""
    entries = np.bincount(unit.indices, minlength=unit.shape[1])
    is_crowded = (entries * np.count_nonzero(entries) > _CROWDED * unit.nnz)[unit.indices]
    rows = np.repeat(np.arange(unit.shape[0]), np.diff(unit.indptr))
    lengths = np.sqrt(np.bincount(rows, unit.data**2 * ~is_crowded, unit.shape[0]))
    cores = unit.copy()
    cores.data[is_crowded & (lengths > least_length)[rows]] = 0.0
    cores.eliminate_zeros()
    return cores, np.where(lengths > least_length, lengths, 1.0)
