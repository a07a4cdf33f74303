"""Other ways to write the same problem. Each keeps the optimal value, but `two_copies` doubles it.

The table `spellings` times them, and the differential run checks their answers. None uses
presolve's own code.
"""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.problem.problem import Problem, RowProducts


def extended(problem, lower=(), upper=(), integer=False, entries=(), products=(), sides=((), ())):
    """Append variables and rows. `entries` and `products` are groups of arrays, for any row."""
    size, count = problem.size + len(lower), problem.row_count + len(sides[0])
    old, terms, square = problem.matrix.tocoo(), problem.row_products, problem.quadratic.tocoo()
    row, column, value = _joined([(old.row, old.col, old.data), *entries])
    return Problem.of(
        np.append(problem.lower, lower),
        np.append(problem.upper, np.broadcast_to(upper, len(lower))),
        integer=np.append(problem.integer, np.broadcast_to(integer, len(lower))),
        quadratic=sp.coo_array((problem.sign * square.data, square.coords), shape=(size, size)),
        linear=problem.sign * np.append(problem.linear, np.zeros(len(lower))),
        constant=problem.sign * problem.constant,
        matrix=sp.coo_array((value, (row, column)), shape=(count, size)),
        row_products=RowProducts.of(*_joined([dataclasses.astuple(terms), *products])),
        row_lower=np.append(problem.row_lower, sides[0]),
        row_upper=np.append(problem.row_upper, sides[1]),
        maximize=problem.maximize,
    )


def _joined(groups):
    return [
        np.concatenate(part)
        for part in zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    ]


def objective_by_equation(problem, random, slack=0.0):
    """Write the objective as a free variable t with f(x) = t."""
    size, row, square = problem.size, problem.row_count, problem.quadratic.tocoo()
    entries = [(row, np.arange(size + 1), np.append(problem.linear, -1.0))]
    products = [(row, square.row, square.col, square.data)]
    sides = [-problem.constant - slack], [-problem.constant]
    new = extended(problem, [-np.inf], np.inf, False, entries, products, sides)
    return dataclasses.replace(
        new,
        quadratic=sp.csr_array((size + 1, size + 1)),
        linear=np.eye(1, size + 1, size)[0],
        constant=0.0,
    )


def objective_by_inequality(problem, random):
    """Write the objective as a free variable t with f(x) ≤ t."""
    return objective_by_equation(problem, random, np.inf)


def aliases(problem, random):
    """Let the objective speak of free copies of about half the variables."""
    size, chosen = problem.size, np.flatnonzero(random.random(problem.size) < 0.5)
    rows, copies = (start + np.arange(len(chosen)) for start in (problem.row_count, size))
    zeros = np.zeros(len(chosen))
    entries = [(rows, chosen, 1.0), (rows, copies, -1.0)]
    new = extended(problem, zeros - np.inf, np.inf, False, entries, sides=(zeros, zeros))
    place = np.arange(size)
    place[chosen] = copies
    move = sp.csr_array((np.ones(size), (np.arange(size), place)), shape=(size, new.size))
    return dataclasses.replace(
        new, quadratic=sp.csr_array(move.T @ problem.quadratic @ move), linear=problem.linear @ move
    )


def bounds_as_rows(problem, random):
    """Leave every variable free, and give each bound a row of its own."""
    size, none = problem.size, np.full(problem.size, np.inf)
    entries = [(problem.row_count + np.arange(2 * size), np.tile(np.arange(size), 2), 1.0)]
    sides = np.append(problem.lower, -none), np.append(none, problem.upper)
    return _without_free_rows(
        extended(problem, entries=entries, sides=sides).with_bounds(-none, none)
    )


def slacks(problem, random):
    """Make an equation with a slack of each inequality, and of a third of the upper bounds."""
    chosen = np.flatnonzero((random.random(problem.size) < 1 / 3) & np.isfinite(problem.upper))
    entries = [(problem.row_count + np.arange(len(chosen)), chosen, 1.0)]
    new = extended(
        problem, entries=entries, sides=(np.full(len(chosen), -np.inf), problem.upper[chosen])
    )
    upper = new.upper.copy()
    upper[chosen] = np.inf
    new = _without_free_rows(new.with_bounds(new.lower, upper))
    rows, has_upper = np.flatnonzero(new.row_lower < new.row_upper), np.isfinite(new.row_upper)
    entries = [(rows, new.size + np.arange(len(rows)), np.where(has_upper, 1.0, -1.0)[rows])]
    side = np.where(has_upper, new.row_upper, new.row_lower)
    new = extended(new, np.zeros(len(rows)), (new.row_upper - new.row_lower)[rows], False, entries)
    return dataclasses.replace(new, row_lower=side, row_upper=side)


def loose_big_m(problem, random, big=1e6):
    """Let a binary that costs nothing switch each variable on: x ≤ its lower bound + M·z."""
    chosen = np.flatnonzero(problem.upper - problem.lower < big)
    rows, switches = (start + np.arange(len(chosen)) for start in (problem.row_count, problem.size))
    entries = [(rows, chosen, 1.0), (rows, switches, -big)]
    sides = np.full(len(chosen), -np.inf), problem.lower[chosen]
    return extended(problem, np.zeros(len(chosen)), 1.0, True, entries, sides=sides)


def spins(problem, random):
    """Replace each binary b by a continuous s = 2b − 1 with s² = 1."""
    binary = problem.binary & (problem.lower < problem.upper)
    new = _rescaled(problem, np.where(binary, 0.5, 1.0), 0.5 * binary)
    chosen, ones = np.flatnonzero(binary), np.ones(binary.sum())
    products = [(problem.row_count + np.arange(len(chosen)), chosen, chosen, 1.0)]
    new = extended(new, products=products, sides=(ones, ones))
    return dataclasses.replace(new, integer=problem.integer & ~binary)


def rescaled_units(problem, random, decades=4):
    """Give every continuous variable and every row a unit of its own."""
    units = 10.0 ** random.integers(-decades, decades + 1, problem.size)
    new = _rescaled(problem, np.where(problem.integer, 1.0, units), np.zeros(problem.size))
    factor, terms = 10.0 ** random.integers(-decades, decades + 1, new.row_count), new.row_products
    # A row with no free variable has an absolute tolerance, so a factor would change its meaning.
    is_free = ~new.terms.only_of(new.lower == new.upper)
    factor[new.row_sums(is_free) == 0] = 1.0
    return dataclasses.replace(
        new,
        matrix=sp.csr_array(sp.diags_array(factor) @ new.matrix),
        row_products=dataclasses.replace(terms, value=terms.value * factor[terms.row]),
        row_lower=new.row_lower * factor,
        row_upper=new.row_upper * factor,
    )


def linearized_products(problem, random):
    """Replace each product of two binaries in the objective by y ≤ a, y ≤ b, y ≥ a + b − 1."""
    square = sp.triu(problem.quadratic, k=1, format="coo")
    chosen = problem.binary[square.row] & problem.binary[square.col]
    first, second, value = square.row[chosen], square.col[chosen], square.data[chosen]
    count = len(value)
    rows = problem.row_count + np.arange(3 * count).reshape(3, count)
    own = problem.size + np.arange(count)
    entries = [
        (rows[0], own, 1.0),
        (rows[0], first, -1.0),
        (rows[1], own, 1.0),
        (rows[1], second, -1.0),
    ]
    entries += [(rows[2], own, -1.0), (rows[2], first, 1.0), (rows[2], second, 1.0)]
    sides = np.full(3 * count, -np.inf), np.repeat([0.0, 0.0, 1.0], count)
    new = extended(problem, np.zeros(count), 1.0, random.random() < 0.5, entries, sides=sides)
    taken = sp.csr_array((value, (first, second)), shape=new.quadratic.shape)
    quadratic = new.quadratic - taken - taken.T
    quadratic.eliminate_zeros()
    return dataclasses.replace(
        new, quadratic=quadratic, linear=np.append(problem.linear, 2 * value)
    )


def two_copies(problem, random):
    """Put the problem into one model twice."""
    size, count = problem.size, problem.row_count
    old, terms = problem.matrix.tocoo(), problem.row_products
    new = extended(
        problem,
        problem.lower,
        problem.upper,
        problem.integer,
        [(old.row + count, old.col + size, old.data)],
        [(terms.row + count, terms.first + size, terms.second + size, terms.value)],
        (problem.row_lower, problem.row_upper),
    )
    quadratic = sp.block_diag([problem.quadratic] * 2, format="csr")
    return dataclasses.replace(
        new, quadratic=quadratic, linear=np.tile(problem.linear, 2), constant=2 * problem.constant
    )


def _rescaled(problem, scale, shift):
    """Substitute x = scale·y + shift."""
    stretch, terms = sp.diags_array(scale), problem.row_products
    moved = problem.row_values(shift)
    weights = terms.value * scale[terms.first] * scale[terms.second]
    return dataclasses.replace(
        problem,
        lower=(problem.lower - shift) / scale,
        upper=(problem.upper - shift) / scale,
        quadratic=sp.csr_array(stretch @ problem.quadratic @ stretch),
        linear=(problem.linear + 2 * problem.quadratic @ shift) * scale,
        constant=problem.objective_value(shift),
        matrix=sp.csr_array(problem.jacobian(shift) @ stretch),
        row_products=dataclasses.replace(terms, value=weights),
        row_lower=problem.row_lower - moved,
        row_upper=problem.row_upper - moved,
    )


def _without_free_rows(problem):
    kept = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    terms = problem.row_products
    live = kept[terms.row]
    return dataclasses.replace(
        problem,
        matrix=problem.matrix[np.flatnonzero(kept)],
        row_products=RowProducts.of(
            (kept.cumsum() - 1)[terms.row[live]],
            terms.first[live],
            terms.second[live],
            terms.value[live],
        ),
        row_lower=problem.row_lower[kept],
        row_upper=problem.row_upper[kept],
        row_names=[f"row[{row}]" for row in range(kept.sum())],
    )


SPELLINGS = {
    spelling.__name__: spelling
    for spelling in (
        objective_by_equation,
        objective_by_inequality,
        aliases,
        bounds_as_rows,
        slacks,
        loose_big_m,
        spins,
        rescaled_units,
        linearized_products,
        two_copies,
    )
}
