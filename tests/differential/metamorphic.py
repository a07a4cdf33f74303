"""A case written in ways that change no answer: shifted, reordered, or beside a large penalty."""

import numpy as np
import pyomo.environ as pyo

from pyomo_qpcuts.modeling.components import finite_or_none
from pyomo_qpcuts.problem.tightening import derive_missing_bounds


def rewritten(problem, seed, shift=0.0, penalty=0.0):
    """Return a model in y = x + offset, with y in a new order, and the offsets.

    Each offset is about `shift` times the variable's own size, and the expressions say `y − offset`
    as a user would. The penalty is the cost of a variable that no row uses.
    """
    random = np.random.default_rng(seed)
    reach = (derive_missing_bounds(problem, np.full(problem.size, True)) or problem).reach
    sizes = np.where(problem.integer | (reach == 0), 1.0, np.minimum(reach, 1.0))
    offsets = np.round(shift * random.uniform(-1, 1, problem.size)) * 2 ** np.floor(np.log2(sizes))
    offsets[problem.binary] = 0.0
    order = random.permutation(problem.size).tolist()
    model = pyo.ConcreteModel()
    # Rounding must not move a bound inwards, or it could cut off the only point.
    lower, upper = problem.lower + offsets, problem.upper + offsets
    lower = np.where(lower - offsets > problem.lower, np.nextafter(lower, -np.inf), lower)
    upper = np.where(upper - offsets < problem.upper, np.nextafter(upper, np.inf), upper)
    model.y = pyo.Var(
        order,
        bounds=lambda _, k: (finite_or_none(float(lower[k])), finite_or_none(float(upper[k]))),
        domain=lambda _, k: pyo.Integers if problem.integer[k] else pyo.Reals,
        initialize=lambda _, k: float(np.clip(offsets[k], lower[k], upper[k])),
    )
    x = [model.y[k] - float(offset) if offset else model.y[k] for k, offset in enumerate(offsets)]

    def total(weights, first, second):
        terms = list(zip(weights.tolist(), first, second, strict=True))
        terms = [terms[k] for k in random.permutation(len(terms))]
        return sum(weight * x[i] * (x[j] if j >= 0 else 1) for weight, i, j in terms)

    square = problem.quadratic.tocoo()
    goal = total(problem.linear, range(problem.size), [-1] * problem.size)
    goal += total(square.data, square.row, square.col) + problem.constant
    if penalty:
        model.unused = pyo.Var(bounds=(0, None))
        goal += penalty * model.unused
    model.goal = pyo.Objective(
        expr=problem.sign * goal, sense=pyo.maximize if problem.maximize else pyo.minimize
    )
    model.rows = pyo.ConstraintList()
    for row in random.permutation(problem.row_count):
        terms = problem.terms.take(problem.terms.row == row)
        body = total(terms.value, terms.first, terms.second) + 0 * model.y[order[0]]
        low, high = (
            finite_or_none(float(side[row])) for side in (problem.row_lower, problem.row_upper)
        )
        if low is not None or high is not None:
            model.rows.add((low, body, high))
    return model, offsets
