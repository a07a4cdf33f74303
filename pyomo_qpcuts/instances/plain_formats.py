"""The formats that are dense lists of numbers: box QP, quadratic knapsack and QAPLIB."""

import itertools
import math

import numpy as np

from pyomo_qpcuts.instances import families
from pyomo_qpcuts.instances.instance import Instance
from pyomo_qpcuts.instances.text import MAX_SIZE, Text
from pyomo_qpcuts.numerics.arrays import FloatArray

MAX_PRODUCTS = 20_000_000
"""The most products that the two matrices of an assignment problem may multiply out to."""


def parse_box_qp(text: Text) -> Instance:
    """Parse n, c and Q by rows: maximise ½x'Qx + c·x on the unit box."""
    size = text.count("the number of variables", 1, MAX_SIZE)
    numbers = np.array(text.coefficients(size + size * size, "the objective"))
    text.expect_end()
    return Instance(families.box_qp(numbers[size:].reshape(size, size), numbers[:size]))


def parse_knapsack(text: Text) -> Instance:
    """Parse a name, n, the profits, the pairs' profits, 0, the capacity and the weights."""
    text.words("the name")
    size = text.count("the number of items", 1, MAX_SIZE)
    numbers = np.array(text.coefficients(size * (size + 1) // 2, "the profits"))
    text.count("the constraint type", 0, 0)
    capacity = text.coefficient(text.fields(1, "the capacity")[0], "the capacity")
    weights = np.array(text.coefficients(size, "the weights"))
    pairs = np.zeros((size, size))
    pairs[np.triu_indices(size, 1)] = numbers[size:]
    return Instance(families.knapsack(numbers[:size], pairs, weights, capacity))


def parse_assignment(text: Text) -> Instance:
    """Parse n and two matrices A and B: minimise Σ aᵢⱼ·b[p(i), p(j)] over permutations p."""
    # Some files give the optimum after the size.
    size = text.integer(text.words("the size")[0], "the size", 1, math.isqrt(MAX_SIZE))
    numbers = np.array(text.coefficients(2 * size * size, "the two matrices"))
    text.expect_end()
    flows, distances = numbers.reshape(2, size, size)
    products = np.count_nonzero(flows) * np.count_nonzero(distances)
    if products > MAX_PRODUCTS:
        raise text.error(f"the matrices give {products} products; the limit is {MAX_PRODUCTS}")

    def permutation(point: FloatArray, bound: float) -> dict[str, list[int]]:
        return {"permutation": (point.reshape(size, size).argmax(axis=1) + 1).tolist()}

    return Instance(
        families.assignment(flows, distances),
        variable_keys=list(itertools.product(range(1, size + 1), repeat=2)),
        interpret=permutation,
    )
