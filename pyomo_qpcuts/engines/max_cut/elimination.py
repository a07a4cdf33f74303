"""The cheapest cut by dynamic programming, one vertex at a time.

A vertex is eliminated by tabulating, for every choice of sides in its scope, the least cost of its
edges and of the tables that hold it. One bit an entry remembers its best side, for the way back.
The work does not depend on the costs, and nothing is left to search.

Bit k of an entry's index is the side of member k of the scope. Swapping both sides changes no cost,
so the last member stays on side 0 and has no bit.
"""

import numpy as np

from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.engines.max_cut.ordering import Order
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING

BLOCK_BITS = 10
"""Tables are filled in blocks that stay in the processor's first cache."""


def eliminate(graph: Graph, order: Order, deadline: Deadline) -> tuple[BoolArray, float] | None:
    """Return the cheapest cut of a connected graph and a bound on its cost, if time allows."""
    starts, neighbours, edges = graph.adjacency
    position = np.argsort(order.vertices)
    waiting: list[list[tuple[list[int], FloatArray]]] = [[] for _ in order.scopes]
    choices, least = [], 0.0
    spare = _Spare()
    for step, scope in enumerate(order.scopes[:-1]):
        if deadline.expired:
            return None
        bit = {member: place for place, member in enumerate(scope)}
        star = slice(*starts[order.vertices[step] :][:2])
        costs = np.zeros(len(scope))
        for end, edge in zip(position[neighbours[star]].tolist(), edges[star], strict=True):
            if end > step:
                costs[bit[end]] = graph.cost[edge]
        table, choice = _minimise(costs, bit, waiting[step], spare)
        choices.append(choice)
        if len(scope) > 1:
            waiting[scope[0]].append((scope, table))
        else:
            least += table[0]
    sides = [False] * graph.size
    for step in reversed(range(graph.size - 1)):
        *members, last = order.scopes[step]
        index = sum((sides[end] != sides[last]) << place for place, end in enumerate(members))
        sides[step] = bool(choices[step][index >> 3] >> (index & 7) & 1) != sides[last]
    # Each cost passes through fewer additions than there are edges and vertices.
    error = ROUNDING / 8 * (graph.size + len(graph.cost)) * np.abs(graph.cost).sum()
    return np.array(sides)[position], float(least - error)


class _Spare:
    """The largest table that is no longer needed. Fresh memory costs more than filling it."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def take(self, size: int) -> FloatArray:
        if not size <= len(self._memory) <= 4 * size:
            return np.empty(size)
        memory, self._memory = self._memory, np.empty(0)
        return memory[:size]

    def give(self, table: FloatArray) -> None:
        memory = table if table.base is None else table.base
        if len(memory) > len(self._memory) or len(memory) > 2**BLOCK_BITS:
            self._memory = memory


def _minimise(
    costs: FloatArray,
    bit: dict[int, int],
    inputs: list[tuple[list[int], FloatArray]],
    spare: _Spare,
) -> tuple[FloatArray, np.ndarray]:
    """Return a vertex's table and its choices, packed into bits. This empties `inputs`."""
    size = 2 ** (len(costs) - 1)
    table = spare.take(size)
    choice = np.zeros(max(size // 8, 1), np.uint8)
    sources = [(_masks(scope, bit), values) for scope, values in inputs]
    sources.sort(key=lambda source: len(source[1]))
    masks, largest = sources.pop() if sources else (np.zeros(len(bit), np.int64), np.zeros(2))
    # The smaller inputs share one array, since a kernel takes no list.
    offsets = np.cumsum([0] + [len(values) for _, values in sources])
    others = np.concatenate([np.empty(0)] + [values for _, values in sources])
    all_masks = np.array([row for row, _ in sources] + [masks])
    _fill(costs, all_masks, others, offsets, largest, table, choice)
    spare.give(largest)
    inputs.clear()
    return table, choice


def _masks(scope: list[int], bit: dict[int, int]) -> IntArray:
    """Return the bits of an input's index that flip with each bit of the new table's index."""
    masks = np.zeros(len(bit), np.int64)
    for place in range(1, len(scope) - 1):
        masks[bit[scope[place]]] = 1 << place
    masks[bit[scope[-1]]] = (1 << (len(scope) - 1)) - 1
    return masks


@compiled
def _fill(
    costs: FloatArray,
    masks: IntArray,
    others: FloatArray,
    offsets: IntArray,
    largest: FloatArray,
    table: FloatArray,
    choice: np.ndarray,
) -> None:
    """Fill `table` and `choice`. In every input, the vertex being eliminated is bit 0."""
    bits, inputs = len(costs) - 1, len(masks)
    low_bits = min(bits, BLOCK_BITS)
    block = 1 << low_bits
    low_cost, low_index = np.zeros(block), np.zeros((inputs, block), np.uint32)
    in_line = np.ones(inputs, np.bool_)  # Whether a block reads consecutive entries.
    for bit in range(low_bits):
        for source in range(inputs):
            in_line[source] &= masks[source, bit] == 2 << bit
            for entry in range(1 << bit):
                low_cost[entry + (1 << bit)] = low_cost[entry] + costs[bit]
                low_index[source, entry + (1 << bit)] = (
                    low_index[source, entry] ^ masks[source, bit]
                )
    total = costs.sum()
    stay, move = np.empty(block), np.empty(block)
    moved = np.zeros(max(block, 8), np.uint8)
    words = moved.view(np.uint64)
    for high in range(len(table) >> low_bits):
        high_cost = 0.0
        for bit in range(low_bits, bits):
            high_cost += costs[bit] * (high >> (bit - low_bits) & 1)
        for entry in range(block):
            stay[entry] = low_cost[entry] + high_cost
            move[entry] = total - stay[entry]
        for source in range(inputs):
            values = largest if source == inputs - 1 else others[offsets[source] :]
            high_index = 0
            for bit in range(low_bits, bits):
                high_index ^= masks[source, bit] * (high >> (bit - low_bits) & 1)
            indices, flip = low_index[source], np.uint32(high_index)
            if in_line[source] and high_index & (2 * block - 1) == 0:
                line = values[high_index:]
                for entry in range(block):
                    stay[entry] += line[2 * entry]
                    move[entry] += line[2 * entry + 1]
                continue
            for entry in range(block):
                index = np.uint64(indices[entry] ^ flip)
                stay[entry] += values[index]
                move[entry] += values[index ^ np.uint64(1)]
        filled, chosen = table[high * block :], choice[high * block >> 3 :]
        for entry in range(block):
            moved[entry] = move[entry] < stay[entry]
            filled[entry] = min(move[entry], stay[entry])
        for word in range(len(words)):  # The product gathers eight bytes' low bits in its top byte.
            chosen[word] = words[word] * np.uint64(0x0102040810204080) >> np.uint64(56)
