"""Linear equations times a variable, where most of the products exist already.

If flows add up to a total, so do the flows times a concentration. McCormick's rows do not know
this, and a host adds it only if every product is in the model. Often one is missing, such as that
with the total. The new equation holds at every feasible point (Liberti's reduction constraints, a
part of RLT).
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import IntArray, power_of_two
from pyomo_qpcuts.problem.problem import Problem, RowProducts


def with_multiples(problem: Problem, rows: IntArray, multipliers: IntArray) -> Problem:
    """Return the problem with `x[k] · (a·x − b) = 0` for each row a·x = b and its multiplier k."""
    count, entries = len(rows), problem.matrix[rows].tocoo()
    # In these units a point misses the product by about as much as it misses the row.
    weight = 1 / power_of_two(np.maximum(problem.reach[multipliers], 1.0))
    sides = (-weight * problem.row_upper[rows], (np.arange(count), multipliers))
    linear = sp.csr_array(sides, shape=(count, problem.size))
    linear.eliminate_zeros()
    values = entries.data * weight[entries.row]
    products = RowProducts.of(entries.row, entries.col, multipliers[entries.row], values)
    return problem.with_rows(linear, np.zeros(count), np.zeros(count), products)
