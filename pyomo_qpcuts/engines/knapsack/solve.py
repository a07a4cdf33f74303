"""Branch-and-bound on upper planes, with variable fixing at every node."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.engines.knapsack.multipliers import Iterate
from pyomo_qpcuts.engines.knapsack.packing import pack
from pyomo_qpcuts.engines.knapsack.upper_plane import conditional_bounds
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.quadratic_knapsack import QuadraticKnapsack, is_quadratic_knapsack
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

STEPS = 50
"""Steps on the multipliers between two bounds; fewer where that would outlast a deadline check."""
MIN_PROGRESS = 0.2
"""A node branches once a round of steps gains less than this share of the gap that is left..."""
MIN_FIXED = 0.2
"""...and fixes less than this share of the items."""

MAX_LOSS_SHARE = 0.15
"""With more of the pair profits negative, the conic bound is the better one."""
MIN_NEIGHBOURS = 0.02
"""With a smaller share of the pairs present, a sparse LP is cheaper than dense steps."""

_PAIR_STEPS_PER_ROUND = 20_000_000


def suits_knapsack(problem: Problem) -> bool:
    """Return whether `solve_knapsack` applies and is likely the fastest method."""
    # Reading thousands of rows one by one would be slow.
    if problem.row_count > problem.size or not is_quadratic_knapsack(problem):
        return False
    pairs = QuadraticKnapsack.of(problem).pair_profits
    dense = np.count_nonzero(pairs) > MIN_NEIGHBOURS * pairs.size
    return bool(dense and -pairs[pairs < 0].sum() <= MAX_LOSS_SHARE * np.abs(pairs).sum())


def solve_knapsack(problem: Problem, run: Run) -> Outcome:
    """Solve a quadratic knapsack problem; raise `ModelError` if the problem is none."""
    knapsack = QuadraticKnapsack.of(problem)
    nothing = np.zeros(knapsack.size, dtype=bool)
    root = Node(_Part(knapsack, Iterate.start(knapsack), ~nothing, nothing))
    return branch_and_bound(root, _Expander(problem, knapsack), run, threads=run.limits.threads)


@dataclass(frozen=True, eq=False)
class _Part:
    """The packings that hold `taken` and otherwise only `free` items. Siblings share the rest."""

    knapsack: QuadraticKnapsack
    iterate: Iterate
    free: BoolArray
    taken: BoolArray

    def reduced(self) -> tuple[QuadraticKnapsack, Iterate]:
        """Return the knapsack of the free items that still fit, and its iterate."""
        knapsack = self.knapsack
        room = knapsack.capacity - knapsack.weights @ self.taken
        free = self.free & (knapsack.weights <= room)
        if free.all():
            return knapsack, self.iterate
        return knapsack.restricted(free, self.taken), self.iterate.restricted(free)

    def node(self, bound: float) -> "Node[_Part]":
        """Return this as one of two nodes that share an iterate, without its pair profits."""
        return Node(self._with(np.empty((0, 0))), bound, self.iterate.pairs.nbytes // 2)

    def restored(self, whole: QuadraticKnapsack) -> "_Part":
        """Return a node's part with its pair profits, which are those of the `whole` knapsack."""
        items = np.searchsorted(whole.variables, self.knapsack.variables)
        return self._with(whole.pair_profits.take(items, 0).take(items, 1))

    def _with(self, pair_profits: FloatArray) -> "_Part":
        knapsack = dataclasses.replace(self.knapsack, pair_profits=pair_profits)
        return _Part(knapsack, self.iterate, self.free, self.taken)


class _Expander:
    def __init__(self, problem: Problem, whole: QuadraticKnapsack) -> None:
        self._problem, self._whole = problem, whole
        reach = problem.reach
        size = reach @ (abs(problem.quadratic) @ reach + np.abs(problem.linear))
        # What the repeated substitution of fixed items may lose of the profits.
        self._margin = ROUNDING * problem.size * float(size + abs(problem.constant))

    def __call__(
        self, node: Node[_Part], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[_Part]:
        part, bound = node.state.restored(self._whole), node.bound
        discarded, previous = math.inf, -math.inf
        while True:
            knapsack, iterate = part.reduced()
            if knapsack.capacity < 0:
                return Expansion((), discarded)
            if knapsack.size == 0:
                incumbent.offer(knapsack.origin)
                value = self._problem.objective_value(knapsack.origin)
                return Expansion((), min(discarded, value))

            steps = min(STEPS, 2 * _PAIR_STEPS_PER_ROUND // knapsack.size**2)
            iterate = iterate.improved(knapsack, steps)
            bounds = -conditional_bounds(knapsack, iterate) - self._margin
            proved = float(bounds.min(axis=0).max())
            bound = max(bound, proved)
            if bound < incumbent.cutoff and -math.inf in (previous, node.bound):
                incumbent.offer(knapsack.point(pack(knapsack, iterate.values)))
            cutoff = incumbent.cutoff
            if bound >= cutoff:
                return Expansion((), min(discarded, bound))

            ruled_out = bounds >= cutoff
            discarded = min(discarded, float(bounds[ruled_out].min(initial=math.inf)))
            part = _Part(knapsack, iterate, ~(ruled_out[0] | ruled_out[1]), ruled_out[0])
            if deadline.expired:
                return Expansion([part.node(bound)], discarded)
            gaining = proved - previous > MIN_PROGRESS * (cutoff - proved)
            if not gaining and part.free.mean() > 1 - MIN_FIXED:
                return Expansion(_children(part, np.fmax(bounds, bound)), discarded)
            previous = proved


def _children(part: _Part, bounds: FloatArray) -> list[Node[_Part]]:
    """Branch on an undecided item with much profit at stake."""
    values = part.iterate.values
    doubt = np.minimum(values, 1 - values) + 0.01
    stake = np.abs(part.knapsack.pair_profits).sum(axis=1) + np.abs(part.knapsack.profits)
    item = int(np.where(part.free, doubt * stake, -1.0).argmax())
    chosen = np.arange(len(values)) == item
    return [
        _Part(part.knapsack, part.iterate, part.free & ~chosen, taken).node(float(bound))
        for taken, bound in zip((part.taken, part.taken | chosen), bounds[:, item], strict=True)
    ]
