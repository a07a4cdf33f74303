"""One node on a box that is left as it is, with the multipliers behind its bound."""

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.branching import choose, halves, measure_errors, rank
from pyomo_qpcuts.engines.branch_and_cut.state import (
    GUIDE,
    GUIDE_ERROR,
    NEW_LOWER,
    TOP,
    Dive,
    Rules,
    push,
    restore_basis,
    restore_box,
)
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.relaxation.node.dual_simplex import INFEASIBLE, SOLVED, Effort, reoptimise
from pyomo_qpcuts.relaxation.node.vertex import REDUCED, VALUE, multiplier


@compiled
def solve_alone(
    dive: Dive, rules: Rules, record: FloatArray, goes_on: bool, used: FloatArray
) -> tuple[int, float, int, float]:
    """Return the ending, the bound, a column to split or −1, and where its lower part ends.

    Each row of `used` gets a slot's multiplier, member and plane. The reduced costs go to the row
    `NEW_LOWER`, and the basis on the stack.
    """
    vertex, size = dive.lp.vertex, dive.columns.shape[1]
    dive.numbers[TOP], dive.numbers[GUIDE_ERROR] = 0, np.inf
    if not goes_on:
        restore_box(dive, record)
        restore_basis(dive, record)
    effort = Effort(rules.spare, rules.pause, np.inf, 1.0)
    ending, cost, bound = reoptimise(dive.lp, rules.cutoff + rules.spare, effort, record[:0])
    for p in range(size + 1):
        used[p, 0], used[p, 1] = multiplier(vertex, p, ending == INFEASIBLE), vertex.member[p]
        for k in range(3):
            used[p, 2 + k] = vertex.plane[p, k]
    for j in range(size):
        dive.columns[NEW_LOWER, j] = vertex.vectors[REDUCED, j]
        dive.columns[GUIDE, j] = vertex.lines[VALUE, j]
    push(dive)
    if ending != SOLVED:
        return ending, bound, -1, 0.0
    error, fractionals = measure_errors(dive, rules), rank(dive, rules)
    dive.numbers[GUIDE_ERROR] = np.inf if fractionals else error
    column = choose(dive, rules, cost, np.inf, rules.tuning.probes if fractionals else 0)[0]
    return ending, bound, column, halves(dive, rules, column)[0] if column >= 0 else 0.0
