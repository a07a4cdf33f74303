"""Finding the few rows and variables whose removal splits a model into blocks.

They are the border: linking constraints, such as a shared supply, and linking variables, such as a
design that all scenarios share. Rows join their variables in a fixed order, those with products
first and then the shortest. Each of a few prefixes of that order gives a split, for each of a few
choices of linking variables. So does the model's own nesting of Blocks, which the names show. The
split with the smallest blocks and border wins. Each try is one search for connected components.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.decomposition.blocks import row_support
from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

BORDER_WEIGHT = 3.0
"""A share of the rows in the border counts this many times that of the variables in one block."""
MOST_BORDER = 0.3
"""As a share of the rows."""
_PREFIXES, _CHOICES = 10, 3
_DEGREE_STEP = 1.5
"""A linking variable is in this many times as many rows and products as the next that is none."""
_OUTER_BLOCK = re.compile(r"[^.\[]+(\[[^\]]*\])?(?=\.)")


class Split(NamedTuple):
    """Blocks, which overlap in the linking variables."""

    blocks: list[IntArray]
    linking_rows: int
    linking_variables: int

    def describe(self) -> str:
        """Return a phrase for the log."""
        return (
            f"{len(self.blocks)} blocks of up to {max(map(len, self.blocks))} variables, with "
            f"{self.linking_rows} linking constraints and {self.linking_variables} linking "
            "variables"
        )


def find_split(problem: Problem, deadline: Deadline | None = None) -> Split | None:
    """Return the best split into two or more blocks that have products or integers, if any."""
    finder, deadline = _Finder(problem), deadline or Deadline()
    best, least = None, np.inf
    for is_shared, joins in finder.candidates():
        if deadline.expired:
            break
        label, is_local = finder.components(is_shared, joins)
        sizes, border = np.bincount(label[label >= 0]), (~is_local).sum() + is_shared.sum()
        share = border / max(problem.row_count, 1)
        if len(sizes) > 1 and share <= MOST_BORDER:
            cost = sizes.max() / problem.size + BORDER_WEIGHT * share
            if cost < least:
                best, least = (label, is_shared, is_local), cost
    return None if best is None else finder.split(*best)


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._support = problem, row_support(problem)
        first, second = problem.products
        ends = np.tile(np.arange(len(first)), 2), np.append(first, second)
        self._pairs = sp.csr_array(
            (np.ones(2 * len(first)), ends), (len(first), problem.size)
        ).sign()
        self._is_hard = problem.is_factor | problem.integer

    def candidates(self) -> Iterator[tuple[BoolArray, BoolArray]]:
        """Yield choices of the linking variables, and of the rows that join the others."""
        problem, support = self._problem, self._support
        matches = map(_OUTER_BLOCK.match, problem.variable_names)
        names, owner = np.unique([m[0] if m else "" for m in matches], return_inverse=True)
        if len(names) > 2 - (names[0] != ""):
            is_named = (names != "")[owner]
            in_blocks = sp.csr_array((1.0 * is_named, (np.arange(problem.size), owner)))
            joins = ((support @ in_blocks) > 0).sum(axis=1) <= 1
            every = sp.vstack([support[np.flatnonzero(joins)], self._pairs])
            yield ~is_named & (((every.T @ (every @ in_blocks)) > 0).sum(axis=1) > 1), joins
        key = np.diff(support.indptr) + (problem.size + 1) * problem.is_linear_row
        keys = np.unique(key)
        if len(keys) > _PREFIXES:  # A border tends to start where the lengths jump.
            lengths = keys % (problem.size + 1)
            jumps = np.abs(
                np.log(np.append(lengths[1:], 10 * problem.size) / (lengths + 0.5) + 1e-9)
            )
            keys = keys[np.sort(np.argsort(-jumps, kind="stable")[:_PREFIXES])]
        for is_shared in self._shared_choices():
            for most in keys.tolist():
                yield is_shared, key <= most

    def _shared_choices(self) -> Iterator[BoolArray]:
        degree = self._support.sum(axis=0) + self._pairs.sum(axis=0)
        yield degree < 0
        levels = np.unique(degree)[::-1]
        for level in levels[:-1][levels[:-1] >= _DEGREE_STEP * levels[1:]][:_CHOICES].tolist():
            if (degree >= level).sum() <= MOST_BORDER * self._problem.row_count:
                yield degree >= level

    def components(self, is_shared: BoolArray, joins: BoolArray) -> tuple[IntArray, BoolArray]:
        """Return each variable's block or −1, and which rows lie in one block."""
        label = self._labels(is_shared, joins)
        touched = (self._blocks_in(self._support, label) > 0).sum(axis=1)
        wider = self._labels(is_shared, joins | (touched == 1))
        if wider.max(initial=-1) == label.max(initial=-1):  # No two blocks have merged.
            label = wider
        is_inside = self._support @ ((label < 0) & ~is_shared) == 0
        return label, is_inside & ((self._blocks_in(self._support, label) > 0).sum(axis=1) == 1)

    def split(self, label: IntArray, is_shared: BoolArray, is_local: BoolArray) -> Split:
        """Give each block the linking variables of its rows and products."""
        every = sp.vstack([self._support[np.flatnonzero(is_local)], self._pairs], format="csr")
        own = self._blocks_in(sp.eye_array(len(label), format="csr"), label)
        holds = sp.csr_array((own + every.T @ (every @ own)).T)
        holds.sort_indices()
        blocks = np.split(holds.indices.astype(np.int64), holds.indptr[1:-1])
        among_shared = self._pairs[np.flatnonzero(self._pairs @ ~is_shared == 0)]
        if among_shared.nnz:
            blocks.append(np.unique(among_shared.indices).astype(np.int64))
        return Split(blocks, int((~is_local).sum()), int(is_shared.sum()))

    def _labels(self, is_shared: BoolArray, joins: BoolArray) -> IntArray:
        size = len(is_shared)
        links = sp.vstack([self._support[np.flatnonzero(joins)], self._pairs], format="coo")
        kept, order = ~is_shared[links.col], size + links.shape[0]
        ends = links.col[kept], size + links.row[kept]
        graph = sp.csr_array((np.ones(kept.sum()), ends), shape=(order, order))
        label = connected_components(graph, directed=False)[1][:size]
        # A lone integer is no block: the master takes it.
        is_block = np.bincount(label, self._is_hard & ~is_shared) > 0
        is_block &= (np.bincount(label) > 1) | (np.bincount(label, self._problem.is_factor) > 0)
        return np.where(is_block[label], is_block.cumsum()[label] - 1, -1)

    @staticmethod
    def _blocks_in(support: sp.csr_array, label: IntArray) -> sp.csr_array:
        own = np.flatnonzero(label >= 0)
        shape = len(label), max(int(label.max(initial=-1)) + 1, 1)
        return support @ sp.csr_array((np.ones(len(own)), (own, label[own])), shape=shape)
