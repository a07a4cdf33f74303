"""Which products are worth lifting so that RLT rows need no projection."""

from typing import Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray, ragged_range
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.products import NO_PAIRS, Pairs, ProductIndex

ProductChoice = Literal["auto", "existing", "all", "equations"]

AUTO_PRODUCTS = 5050
"""'auto' lifts this many new products, or as many as the model has: 100 variables, densely."""

MAX_PRODUCTS = 2_000_000
"""'all' refuses to lift more."""

NEW_SHARE = 1 / 3
"""An equation times a variable is cheap if it needs one new product, or this share of its terms."""
EQUATION_ROUNDS = 3
"""New products can make further equations cheap."""


def rlt_products(problem: Problem, choice: ProductChoice) -> Pairs:
    """Return the products of a variable of a linear row with any variable connected to it.

    'auto' looks only at bounded variables and at rows that hold a factor, and if that is still
    too much, only at the equations that need few new products.
    """
    if choice == "existing":
        return NO_PAIRS
    if choice == "equations":
        return equation_products(problem)
    rows = abs(problem.matrix[np.flatnonzero(problem.is_linear_row)])
    allowed = np.ones(problem.size, dtype=bool)
    if choice == "auto":
        rows = rows[np.flatnonzero(rows @ problem.is_factor)]
        allowed = np.isfinite(problem.upper - problem.lower)
    component = _components(problem, rows)
    allowed &= np.isin(component, component[problem.is_factor])
    in_row = allowed & (np.bincount(rows.indices, minlength=problem.size) > 0)

    # Within a component the rows' variables come first; each is paired with all from it on.
    members = np.flatnonzero(in_row | (allowed & problem.is_factor))
    members = members[np.lexsort((~in_row[members], component[members]))]
    starts = np.flatnonzero(in_row[members])
    ends = np.searchsorted(component[members], component[members[starts]], side="right")
    count = int((ends - starts).sum())
    if choice == "auto" and not _is_affordable(problem, count, in_row, allowed):
        return equation_products(problem)
    if choice == "all" and count > MAX_PRODUCTS:
        raise ModelError(
            f"products='all' would lift {count:,} products, and the limit is {MAX_PRODUCTS:,}: "
            "use products='auto' or 'existing'."
        )
    return np.repeat(members[starts], ends - starts), members[ragged_range(starts, ends - starts)]


def cheap_multiples(problem: Problem, products: Pairs | None = None) -> tuple[IntArray, IntArray]:
    """Return linear equations, each with a variable that has a product with most of its terms.

    All variables of such a pair have bounds. The `products` are by default the problem's own.
    """
    first, second = problem.products if products is None else products
    known = sp.csr_array((np.ones(len(first)), (first, second)), shape=(problem.size,) * 2)
    support, bounded = 1.0 * (problem.matrix != 0), np.isfinite(problem.reach)
    usable = problem.is_linear_row & (problem.row_lower == problem.row_upper)
    rows = np.flatnonzero(usable & (support @ ~bounded == 0))
    shared = (support[rows] @ (1.0 * ((known + known.T) != 0))).tocoo()
    length = np.diff(support.indptr)[rows[shared.row]]
    cheap = (shared.data >= 2) & (length - shared.data <= np.maximum(1, NEW_SHARE * length))
    cheap &= bounded[shared.col]
    return rows[shared.row[cheap]], shared.col[cheap].astype(np.int64)


def equation_products(problem: Problem) -> Pairs:
    """Return the products that complete the cheap multiples of equations, if they are not many."""
    index = ProductIndex(problem.binary).extended(*problem.products)
    most = len(index) + max(AUTO_PRODUCTS, len(index))
    for _ in range(EQUATION_ROUNDS):
        rows, multipliers = cheap_multiples(problem, (index.first, index.second))
        entries = problem.matrix[rows].tocoo()
        wider = index.extended(entries.col, multipliers[entries.row])
        if wider is index or len(wider) > most:
            break
        index = wider
    return index.first, index.second


def _is_affordable(problem: Problem, count: int, in_row: BoolArray, allowed: BoolArray) -> bool:
    first, second = problem.products
    present = (in_row[first] | in_row[second]) & allowed[first] & allowed[second]
    return count - int(present.sum()) <= max(AUTO_PRODUCTS, len(first))


def _components(problem: Problem, rows: sp.csr_array) -> np.ndarray:
    """Label the variables that products and rows connect."""
    first, second = problem.products
    leader = np.repeat(rows.indptr[:-1], np.diff(rows.indptr))
    edges = np.append(first, rows.indices), np.append(second, rows.indices[leader])
    graph = sp.coo_array((np.ones(len(edges[0])), edges), shape=(problem.size, problem.size))
    return connected_components(graph, directed=False)[1]
