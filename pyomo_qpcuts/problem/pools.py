"""Pools: places where streams mix and then split, so that all that leaves has one quality."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pyomo_qpcuts.problem.problem import Problem

Streams: TypeAlias = dict[int, float]
"""Variables that are not negative, each with a positive weight. It stands for their sum."""

_ALIKE = 1e-15


@dataclass(frozen=True)
class Blend:
    """A row with `weight · quality · (the pool's flow)`, and else only terms in the inflows."""

    row: int
    quality: int
    weight: float
    flows: Streams
    """The sum that the row writes for the pool's flow."""


@dataclass(frozen=True)
class Pool:
    """The sums `inflows` and `outflows` are equal, and so is `total` unless it is empty."""

    inflows: Streams
    outflows: Streams
    total: Streams
    blends: list[Blend]


def find_pools(problem: Problem) -> list[Pool]:
    """Return the pools that have several inflows, several outflows and a blend."""
    terms = problem.row_products
    partners: dict[tuple[int, int], Streams] = defaultdict(dict)
    rows_of: dict[int, set[tuple[int, int]]] = defaultdict(set)
    balances = list(_balances(problem))
    is_flow = np.zeros(problem.size, dtype=bool)
    is_flow[[flow for balance in balances for streams in balance for flow in streams]] = True
    for quality, flow in ((terms.first, terms.second), (terms.second, terms.first)):
        chosen = is_flow[flow] & (quality != flow)
        parts = (part[chosen].tolist() for part in (terms.row, quality, flow, terms.value))
        for row, one, other, value in zip(*parts, strict=True):
            partners[row, one][other] = value
            rows_of[other].add((row, one))
    pools = []
    for inflows, outflows, total in balances:
        if not problem.is_factor[list(outflows)].any():
            continue
        blends = [
            Blend(row, quality, weight, flows)
            for flows in (outflows, total, inflows)
            for row, quality in sorted(rows_of[min(flows, default=-1)])
            if (weight := _ratio(partners[row, quality], flows))
            and quality not in inflows | outflows | total
        ]
        blends = [blend for blend in blends if _has_only_inflows(problem, blend, inflows, total)]
        if blends:
            pools.append(Pool(inflows, outflows, total, blends))
    return pools


def _balances(problem: Problem) -> Iterator[tuple[Streams, Streams, Streams]]:
    """Yield equal sums from one equation, or from two that share a total, both ways round."""
    matrix = problem.matrix
    is_balance = problem.is_linear_row & (problem.row_lower == 0) & (problem.row_upper == 0)
    is_balance &= (abs(matrix) @ ((problem.lower < 0) | np.isinf(problem.upper)) == 0) & (
        abs(matrix) @ ~problem.integer > 0
    )
    sums: dict[int, list[Streams]] = defaultdict(list)
    for row in np.flatnonzero(is_balance & (np.diff(matrix.indptr) > 2)).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = list(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        sides = [{j: sign * a for j, a in terms if sign * a > 0} for sign in (1, -1)]
        for one, other in (sides, sides[::-1]):
            if len(one) == 1 and other:
                ((total, weight),) = one.items()
                sums[total].append({j: a / weight for j, a in other.items()})
            elif len(one) > 1 and len(other) > 1:
                yield one, other, {}
    for total, equal in sums.items():
        if len(equal) == 2 and not equal[0].keys() & equal[1].keys():
            yield equal[0], equal[1], {total: 1.0}
            yield equal[1], equal[0], {total: 1.0}


def _ratio(terms: Streams, flows: Streams) -> float:
    """Return the factor by which the terms are a multiple of the flows, or 0."""
    if terms.keys() != flows.keys():
        return 0.0
    ratios = [terms[flow] / weight for flow, weight in flows.items()]
    return ratios[0] if max(ratios) - min(ratios) <= _ALIKE * abs(ratios[0]) else 0.0


def _has_only_inflows(problem: Problem, blend: Blend, inflows: Streams, total: Streams) -> bool:
    matrix, terms, row = problem.matrix, problem.row_products, blend.row
    linear = set(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())
    span = slice(*np.searchsorted(terms.row, [row, row + 1]))
    others = [
        pair
        for pair in zip(terms.first[span].tolist(), terms.second[span].tolist(), strict=True)
        if blend.quality not in pair
    ]
    return (
        linear <= inflows.keys() | total.keys()
        and all((one in inflows) != (other in inflows) for one, other in others)
        and bool(others or linear & inflows.keys())
    )
