"""One valid inequality for each block, which together carry a Dantzig-Wolfe bound."""

import numpy as np

from pyomo_qpcuts.decomposition.multipliers import DualBound, MultiplierSearch
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows


def block_rows(search: MultiplierSearch, found: DualBound, lifted: LiftedProblem) -> Rows:
    """Return `priced objective >= proved bound` for each block, on the lifted columns."""
    form, added = search.form, search.added_costs(found.duals)
    entries = []
    for number, (variables, problem, _) in enumerate(form.blocks):
        cost = problem.linear + added[form.starts[number] : form.starts[number + 1]]
        pairs, terms, count = problem.quadratic.tocoo(), problem.row_products, len(variables)
        # The last rows define the block's last variables as sums of products.
        place = terms.row - (problem.row_count - problem.size)
        is_summed = place >= count
        first = np.append(pairs.row, terms.first[is_summed])
        second = np.append(pairs.col, terms.second[is_summed])
        weights = np.append(pairs.data, terms.value[is_summed] * cost[place[is_summed]])
        entries.append((number, variables, cost[:count]))
        entries.append(
            (number, lifted.products.column(variables[first], variables[second]), weights)
        )
    rows = Rows.from_entries((len(form.blocks), lifted.width), entries, found.block_bounds)
    return rows[np.isfinite(found.block_bounds)]
