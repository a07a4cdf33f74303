"""The formats that are lists of numbers: box QP, quadratic knapsack and Biq Mac."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.instances import families
from pyomo_qpcuts.instances.text import MAX_SIZE, Text
from pyomo_qpcuts.problem.problem import Problem


def parse_box_qp(text: Text) -> Problem:
    """Parse n, c and Q by rows: maximise ½x'Qx + c·x on the unit box."""
    size = text.count("the number of variables", 1, MAX_SIZE)
    numbers = np.array(text.coefficients(size + size * size, "the objective"))
    text.expect_end()
    return families.box_qp(numbers[size:].reshape(size, size), numbers[:size])


def parse_knapsack(text: Text) -> Problem:
    """Parse a name, n, the profits, the pairs' profits, 0, the capacity and the weights."""
    text.words("the name")
    size = text.count("the number of items", 1, MAX_SIZE)
    numbers = np.array(text.coefficients(size * (size + 1) // 2, "the profits"))
    text.count("the constraint type", 0, 0)
    capacity = text.coefficient(text.fields(1, "the capacity")[0], "the capacity")
    weights = np.array(text.coefficients(size, "the weights"))
    pairs = np.zeros((size, size))
    pairs[np.triu_indices(size, 1)] = numbers[size:]
    return families.knapsack(numbers[:size], pairs, weights, capacity)


def parse_qubo(text: Text) -> Problem:
    """Parse one triangle of a symmetric Q: minimise x'Qx over binaries."""
    entries = _edge_list(text)
    quadratic = entries + entries.T - sp.diags_array(entries.diagonal())
    return Problem.of(np.zeros(entries.shape[0]), 1.0, integer=True, quadratic=quadratic)


def parse_max_cut(text: Text) -> Problem:
    """Parse a weighted graph: maximise the weight of a cut."""
    return families.max_cut(_edge_list(text))


def _edge_list(text: Text) -> sp.csr_array:
    header = text.fields(2, "the numbers of variables and entries")
    size = text.integer(header[0], "the number of variables", 1, MAX_SIZE)
    places, weights = [], []
    for _ in range(text.integer(header[1], "the number of entries", 0)):
        *ends, weight = text.fields(3, "an entry")
        places.append([text.integer(end, "an index", 1, size) - 1 for end in ends])
        weights.append(text.coefficient(weight, "an entry"))
    text.expect_end()
    indices = np.array(places, dtype=np.int64).reshape(-1, 2).T
    return sp.csr_array((np.array(weights), tuple(indices)), shape=(size, size))
