"""Flows by source, which make a pool that is written by its qualities as strong as one by shares.

Let a pool have the inflows x_i, the outflows y_j and the flow T. With the shares q_i = x_i/T and
the fractions s_j = y_j/T, the flow from i to j is f_ij = q_i·y_j = x_i·s_j. A row that blends a
quality c, such as Σ a_i·x_i = c·T, times s_j gives Σ a_i·f_ij = c·y_j, which is linear in the
lifted product. With the sums of f and the envelopes of both products, this is the pq relaxation.
Where an inflow's own quality varies, its load is split in the same way. If T = 0, any shares do.
"""

import math
from collections.abc import Hashable

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.pools import Blend, Pool, Streams, find_pools
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.conditioning import term_range
from pyomo_qpcuts.relaxation.extension import Extension, ExtensionBuilder
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import Pairs
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import CutFamily

LEAST_ROOM, VARIABLES_PER_TERM = 5000, 10
"""The new variables number at most this many, or this many for each term of the model's rows."""


class SourceFlows(CutFamily):
    """A variable for the flow from each inflow of a pool to each outflow."""

    name = "source_flows"
    needs = ""

    def products(self, problem: Problem) -> Pairs:
        """Return each quality of a pool times each of its outflows."""
        pairs = [
            (blend.quality, flow)
            for pool in _affordable_pools(problem)
            for blend in pool.blends
            for flow in pool.outflows
        ]
        first, second = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return first, second

    def extension(self, lifted: LiftedProblem) -> Extension | None:
        """Return the flows and their rows, if the model has pools."""
        if not (pools := _affordable_pools(lifted.problem)):
            return None
        writer = _PoolWriter(lifted)
        for number, pool in enumerate(pools, start=1):
            writer.add(pool, number)
        return writer.builder.extension(self.name, "flow")


def _affordable_pools(problem: Problem) -> list[Pool]:
    """Return the pools, and if they are too large only the smaller ones."""
    pools = find_pools(problem)
    lengths = np.bincount(problem.row_products.row, minlength=problem.row_count)
    sizes = np.array(
        [
            len(pool.outflows)
            * (len(pool.inflows) + sum(lengths[one.row] - len(one.flows) for one in pool.blends))
            for pool in pools
        ]
    )
    order = np.argsort(sizes, kind="stable")
    room = max(LEAST_ROOM, VARIABLES_PER_TERM * len(problem.terms.row))
    return [pools[index] for index in np.sort(order[np.cumsum(sizes[order]) <= room])]


class _PoolWriter:
    """Writes the variables and rows of one pool after another."""

    def __init__(self, lifted: LiftedProblem) -> None:
        self._lifted, self.builder = lifted, ExtensionBuilder(lifted.width)
        problem = lifted.problem
        box = Propagator(problem).tighten(problem.lower, problem.upper)
        self._lower, self._upper = box or (problem.lower, problem.upper)
        rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)[problem.is_linear_row]
        self._sides = rows.one_sided()[0]
        self._by_column = self._sides.matrix.tocsc()
        self._least = term_range(self._sides, self._lower, self._upper)[0]

    def add(self, pool: Pool, number: int) -> None:
        builder = self.builder
        inflows, outflows = _arrays(pool.inflows), _arrays(pool.outflows)
        most_in, most_out = (weights * self._upper[flows] for flows, weights in (inflows, outflows))
        capacity = min(map(self._capacity, filter(None, (pool.inflows, pool.outflows, pool.total))))
        labels = [(number, i, j) for i in range(len(most_in)) for j in range(len(most_out))]
        most = np.minimum.outer(most_in, most_out) * (1 + ROUNDING)
        flows = builder.add_variables(labels, 0.0, most.ravel()).reshape(most.shape)
        self._add_shares(flows, inflows, outflows, capacity, (number, "share"))
        fractions = self._add_shares(flows.T, outflows, inflows, capacity, (number, "fraction"))
        for blend in pool.blends:
            self._add_blend(pool, blend, flows, fractions, number)

    def _add_shares(
        self,
        flows: IntArray,
        own: tuple[IntArray, FloatArray],
        others: tuple[IntArray, FloatArray],
        capacity: float,
        label: tuple[Hashable, ...],
    ) -> IntArray:
        """Add each own stream's share of the pool. `flows[i, j]` is share i of other stream j."""
        builder, (streams, weights) = self.builder, own
        shares = builder.add_variables([(*label, i) for i in range(len(streams))], 0.0, 1.0)
        builder.add_rows([(shares[None], 1.0)], 1.0, 1.0)
        builder.add_rows([(flows, 1.0), (streams, -weights)], 0.0, 0.0)
        builder.add_rows([(shares, capacity), (streams, -weights)], 0.0)
        for sign, bounds in ((1.0, self._upper), (-1.0, self._lower)):
            limits = np.broadcast_to(others[1] * bounds[others[0]], flows.shape)
            share, used = np.broadcast_to(shares[:, None], flows.shape), limits != 0
            builder.add_rows([(share[used], sign * limits[used]), (flows[used], -sign)], 0.0)
        return shares

    def _add_blend(
        self, pool: Pool, blend: Blend, flows: IntArray, fractions: IntArray, number: int
    ) -> None:
        """Add the blend's row times the fraction of each outflow."""
        problem, products = self._lifted.problem, self._lifted.products
        (outflows, weights), place = _arrays(pool.outflows), list(pool.inflows)
        terms = [(products.column(blend.quality, outflows), blend.weight * weights)]
        matrix, row = problem.matrix, blend.row
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        for flow, value in zip(matrix.indices[span].tolist(), matrix.data[span], strict=True):
            if flow in pool.total:
                terms.append((outflows, value * weights))
            else:
                terms.append((flows[place.index(flow)], value / pool.inflows[flow]))
        own = problem.row_products
        for term in range(*np.searchsorted(own.row, [row, row + 1])):
            pair = int(own.first[term]), int(own.second[term])
            if blend.quality not in pair:
                flow, quality = pair if pair[0] in pool.inflows else pair[::-1]
                label = (number, "load", row, place.index(flow), quality)
                parts = flows[place.index(flow)]
                loads = self._add_loads(flow, quality, parts, pool.inflows[flow], label)
                terms.append((loads, own.value[term]))
        lower, upper = problem.row_lower[row], problem.row_upper[row]
        if lower == upper:
            self.builder.add_rows([*terms, (fractions, -lower)], 0.0, 0.0)
            return
        if math.isfinite(lower):
            self.builder.add_rows([*terms, (fractions, -lower)], 0.0)
        if math.isfinite(upper):
            self.builder.add_rows([*terms, (fractions, -upper)], -math.inf, 0.0)

    def _add_loads(
        self, flow: int, quality: int, parts: IntArray, weight: float, label: tuple[Hashable, ...]
    ) -> IntArray:
        """Split the lifted product of an inflow and its quality, as the inflow is in `parts`."""
        builder, lifted = self.builder, self._lifted
        column = int(lifted.products.column(flow, quality))
        box = min(lifted.lower[column], 0.0), max(lifted.upper[column], 0.0)
        loads = builder.add_variables([(*label, j) for j in range(len(parts))], *box)
        builder.add_rows([(loads[None], 1.0), (np.array([column]), -1.0)], 0.0, 0.0)
        for sign, side in ((1.0, self._lower[quality]), (-1.0, self._upper[quality])):
            if math.isfinite(side):
                builder.add_rows([(loads, sign), (parts, -sign * side / weight)], 0.0)
        return loads

    def _capacity(self, streams: Streams) -> float:
        """Return the most that a sum can be, by its bounds or by one row that holds all of it."""
        (flows, weights), sides, columns = _arrays(streams), self._sides, self._by_column
        most = float(weights @ self._upper[flows])
        for row in columns.indices[columns.indptr[flows[0]] : columns.indptr[flows[0] + 1]]:
            span = slice(sides.matrix.indptr[row], sides.matrix.indptr[row + 1])
            inside = np.isin(sides.matrix.indices[span], flows)
            values, rest = sides.matrix.data[span][inside], self._least[span][~inside]
            if len(values) == len(flows) and (values > 0).all():
                own = np.array([streams[j] for j in sides.matrix.indices[span][inside].tolist()])
                margin = ROUNDING * len(inside) * np.abs(rest).sum()
                most = min(most, (sides.upper[row] - rest.sum() + margin) * (own / values).max())
        return most * (1 + ROUNDING * len(flows))


def _arrays(streams: Streams) -> tuple[IntArray, FloatArray]:
    return np.array(list(streams), dtype=np.int64), np.array(list(streams.values()))
