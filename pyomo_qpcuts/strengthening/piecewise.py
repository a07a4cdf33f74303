"""Piecewise McCormick: a binary for each piece of a factor's range, and the envelope of that piece.

Let x lie in piece k, from a_k to b_k, when the binary z_k is 1. For a partner y in [l, u], put
d_k = z_k·(y − l)/(u − l), so that 0 <= d_k <= z_k and the d_k add up to (y − l)/(u − l). Then

    Σ a_k·d_k         <= (x·y − l·x)/(u − l) <= Σ b_k·d_k,
    Σ a_k·(z_k − d_k) <= (u·x − x·y)/(u − l) <= Σ b_k·(z_k − d_k),

which for whole z are McCormick's rows on the chosen piece.
"""

import heapq
import itertools
import math
from collections.abc import Sequence

import numpy as np

from pyomo_qpcuts.heuristics.cover import product_graph, vertex_cover
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.relaxation.extension import ExtensionBuilder
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.whole_program import WholeProgram

FAMILY = "piecewise"
PIECES = 3
NARROWEST = 0.1
"""No piece is narrower than this share of the average piece."""


def split_variables(relaxation: Relaxation, targets: IntArray | None = None) -> IntArray:
    """Return few bounded variables that hold a factor of each product of two non-binaries."""
    problem = relaxation.problem
    usable = np.isfinite(problem.reach) & (problem.lower < problem.upper) & ~problem.binary
    if targets is not None:
        usable &= np.isin(np.arange(problem.size), targets)
    first, second = problem.products
    is_squared = np.isin(np.arange(problem.size), first[first == second])
    kept = np.flatnonzero(usable & ~is_squared)
    graph = product_graph(problem)[kept][:, kept]
    covers = [vertex_cover(graph, sign * np.diff(graph.indptr)) for sign in (-1.0, 1.0)]
    return np.union1d(kept[min(covers, key=np.count_nonzero)], np.flatnonzero(usable & is_squared))


def breakpoints(lower: float, upper: float, pieces: int, wanted: Sequence[float]) -> FloatArray:
    """Return the ends of the pieces: the `wanted` places first, since the envelope is exact there.

    Each further one halves a piece, and a piece next to a wanted place counts as twice as wide.
    """
    ends = np.array([lower, upper])
    for place in wanted:
        if (
            len(ends) <= pieces
            and np.abs(ends - place).min() > NARROWEST * (upper - lower) / pieces
        ):
            ends = np.sort(np.append(ends, place))
    while len(ends) <= pieces:
        widths = np.diff(ends)
        is_near = np.zeros(len(widths), dtype=bool)
        for place in wanted:
            is_near |= np.abs(ends[:-1] + widths / 2 - place) <= 0.51 * widths
        widest = int((widths * (1 + is_near)).argmax())
        ends = np.insert(ends, widest + 1, ends[widest] + widths[widest] / 2)
    return ends


def with_pieces(
    relaxation: Relaxation,
    variables: IntArray,
    pieces: int,
    points: Sequence[FloatArray],
    names: Sequence[str],
) -> Relaxation:
    """Split the ranges of the `variables` near the `points`. `names` label the new variables."""
    lifted, problem = relaxation.lifted, relaxation.problem
    lower, upper, products = problem.lower, problem.upper, lifted.products
    usable = np.isfinite(problem.reach) & (lower < upper) & ~problem.binary
    partners: dict[int, list[int]] = {x: [] for x in variables[usable[variables]].tolist()}
    for one, other in zip(*(side.tolist() for side in problem.products), strict=True):
        for x, y in {(one, other), (other, one)}:
            if x in partners and usable[y]:
                partners[x].append(y)
    builder, numbers = ExtensionBuilder(lifted.width), range(1, pieces + 1)
    for x, own in partners.items():
        if not own:
            continue
        wanted = [float(np.clip(point[x], lower[x], upper[x])) for point in points]
        ends = breakpoints(lower[x], upper[x], pieces, wanted)
        choice = builder.add_variables([(names[x], k) for k in numbers], 0.0, 1.0, binary=True)
        builder.add_rows([(choice[None], 1.0)], 1.0, 1.0)
        for y in own:
            share = builder.add_variables([(names[x], k, names[y]) for k in numbers], 0.0, 1.0)
            columns = np.array([[x], [y], [products.column(x, y)]])
            _add_envelope(builder, columns, (lower[y], upper[y]), ends, (choice, share))
    return relaxation.with_extension(builder.extension(FAMILY, "piece")) if builder else relaxation


def _add_envelope(
    builder: ExtensionBuilder,
    columns: IntArray,
    bounds: tuple[float, float],
    ends: FloatArray,
    added: tuple[IntArray, IntArray],
) -> None:
    """Add the rows for the `columns` of x, y and x·y. `added` are the formula's z and d."""
    (x, y, product), (low, high), (choice, share) = columns, bounds, added
    width, start, end = high - low, ends[:-1], ends[1:]
    builder.add_rows([(share[None], width), (y, -1.0)], -low, -low)
    if x != y:
        builder.add_rows([(choice, 1.0), (share, -1.0)], 0.0)
    for sign, side in ((1.0, start), (-1.0, end)):
        if x == y:
            builder.add_rows([(share, sign * width), (choice, sign * (low - side))], 0.0)
            continue
        weights = sign * width * side
        builder.add_rows([(product, sign), (x, -sign * low), (share[None], -weights)], 0.0)
        rest = [(share[None], weights), (choice[None], -weights)]
        builder.add_rows([(product, -sign), (x, sign * high), *rest], 0.0)
    if x == y:  # A square lies under the secant of its piece, and over the tangents at the ends.
        secant = [
            (share[None], width * (start + end)),
            (choice[None], low * (start + end) - start * end),
        ]
        builder.add_rows([*secant, (product, -1.0)], 0.0)
        builder.add_rows(
            [(product.repeat(len(ends)), 1.0), (x.repeat(len(ends)), -2 * ends)], -ends * ends
        )


def bound_on_pieces(relaxation: Relaxation, deadline: Deadline) -> float:
    """Return a bound for whole values of the pieces' binaries, by a best-first search.

    Each node's bound is certified, so the result is valid whenever the search ends.
    """
    joined = relaxation.joined
    parts = [
        columns[: len(extension.extra)][
            np.broadcast_to(extension.extra.binary, len(extension.extra))
        ]
        for extension, columns in zip(relaxation.extensions, joined.extension_columns, strict=True)
    ]
    binaries = np.concatenate([np.empty(0, dtype=np.int64), *parts])
    program, order = WholeProgram(relaxation), itertools.count(1)
    nodes: list[tuple[float, int, dict[int, float]]] = [(relaxation.bound, 0, {})]
    while nodes and not deadline.expired:
        bound, _, fixed = heapq.heappop(nodes)
        box = np.array([np.zeros(len(binaries)), np.ones(len(binaries))])
        box[:, list(fixed)] = list(fixed.values())
        program.set_bounds(binaries, *box)
        found = program.least_objective(deadline)
        bound = max(bound, found)
        if found == math.inf:
            continue
        values = np.zeros(0) if program.point is None else program.point[binaries]
        distance = np.minimum(values, 1 - values)
        if distance.max(initial=0.0) > INTEGRALITY:
            for value in (0.0, 1.0):
                heapq.heappush(
                    nodes, (bound, -next(order), fixed | {int(distance.argmax()): value})
                )
        elif not nodes or bound <= nodes[0][0] or program.point is None:
            return min([bound, *(node[0] for node in nodes[:1])])
        else:
            heapq.heappush(nodes, (bound, -next(order), fixed))
    return nodes[0][0] if nodes else math.inf
