"""Clique searches that can be cut short, which those of NetworkX cannot."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray

MAX_STEPS = 3_000_000
"""A search for a clique number colours at most this many nodes, which takes about a second."""


class BitGraph:
    """A graph in which a set of nodes is an integer with a bit for each."""

    def __init__(self, adjacency: BoolArray) -> None:
        packed = np.packbits(adjacency, axis=1, bitorder="little")
        self.neighbours = [int.from_bytes(row.tobytes(), "little") for row in packed]
        self.steps_left = MAX_STEPS

    def join(self, first: int, second: int) -> None:
        """Add an edge."""
        self.neighbours[first] |= 1 << second
        self.neighbours[second] |= 1 << first

    def find_clique(self, nodes: int, size: int) -> list[int] | None:
        """Return a clique of `size` among `nodes`. None proves absence if there are steps left."""
        if size == 0:
            return []
        chosen: list[int] = []
        stack = [(nodes, self.coloured(nodes))]
        while stack and self.steps_left > 0:
            nodes, order = stack.pop()
            del chosen[len(stack) :]
            # A clique has a colour for each of its nodes, so too few colours end the branch.
            if order and len(chosen) + order[-1][1] >= size:
                node, _ = order.pop()
                chosen.append(node)
                if len(chosen) == size:
                    return chosen
                inner = nodes & self.neighbours[node]
                stack += [(nodes & ~(1 << node), order), (inner, self.coloured(inner))]
        return None

    def coloured(self, nodes: int) -> list[tuple[int, int]]:
        """Return each node with its colour in a greedy colouring from 1, in order of colour."""
        order, colour = [], 0
        while nodes:
            colour += 1
            free = nodes
            while free:
                node = free.bit_length() - 1
                order.append((node, colour))
                nodes ^= 1 << node
                free &= nodes & ~self.neighbours[node]
        self.steps_left -= len(order) + 1
        return order


def clique_number(adjacency: BoolArray) -> int:
    """Return the clique number, or the upper bound on it that `MAX_STEPS` suffice to prove."""
    order = np.argsort(adjacency.sum(axis=1), kind="stable")
    graph, nodes = BitGraph(adjacency[np.ix_(order, order)]), (1 << len(order)) - 1
    bound = max((colour for _, colour in graph.coloured(nodes)), default=0)
    while graph.find_clique(nodes, bound) is None and graph.steps_left > 0:
        bound -= 1
    return bound
