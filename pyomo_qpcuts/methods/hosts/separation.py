"""When our separators run inside a host's tree."""

from collections.abc import Callable, Sequence

from pyomo_qpcuts.methods.hosts.interface import TreeState
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import Round
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, Selection, Separation
from pyomo_qpcuts.relaxation.separator import Separator
from pyomo_qpcuts.search.run import Run

MAX_ROOT_ROUNDS = 100
MAX_NODE_ROUNDS = 3
MAX_PAUSE = 256
"""After a node with no cut the separators pause, for twice as many nodes each time, up to this."""
MAX_ROUND_SECONDS = 5.0
"""An exact separator must not hold up a tree that can make progress without it."""

_SELECTION = Selection(min_efficacy=1e-4)


class TreeSeparation:
    """Runs rounds of separation for a host's callback, and reports them to `on_round`."""

    def __init__(
        self,
        lifted: LiftedProblem,
        separators: Sequence[Separator],
        run: Run,
        on_round: Callable[[Round], object] | None,
    ) -> None:
        self._separation = Separation(lifted, separators, _SELECTION) if separators else None
        self._lifted, self._run, self._on_round = lifted, run, on_round
        self._stopped = False
        self._number = 0
        self._node, self._rounds_at_node = 0, 0
        self._pause, self._resume_at = 0, 0
        self.totals: dict[str, int] = {}
        """How many cuts of each family the host was given."""

    def __call__(self, state: TreeState, read_point: Callable[[], FloatArray]) -> Rows:
        """Return the cuts of one round, or none if no round is due."""
        if state.nodes != self._node:
            self._node, self._rounds_at_node = state.nodes, 0
        most = MAX_NODE_ROUNDS if state.nodes else MAX_ROOT_ROUNDS
        paused = 0 < state.nodes < self._resume_at
        if self._stopped or paused or self._rounds_at_node >= most:
            return Rows.empty(self._lifted.width)
        cuts = self._round(state, read_point)
        if state.nodes and self._rounds_at_node == 0:
            self._pause = 0 if cuts else min(2 * self._pause + 1, MAX_PAUSE)
            self._resume_at = state.nodes + self._pause
        self._rounds_at_node += 1
        return Rows.stack(cuts.values(), self._lifted.width)

    def _round(self, state: TreeState, read_point: Callable[[], FloatArray]) -> Cuts:
        run, cuts = self._run, {}
        if self._separation is not None:
            cuts = self._separation.round(read_point(), run.deadline.within(MAX_ROUND_SECONDS))
        counts = {name: len(rows) for name, rows in cuts.items()}
        for name, count in counts.items():
            self.totals[name] = self.totals.get(name, 0) + count
        self._number += 1
        if self._on_round is not None:
            bound = self._lifted.problem.sign * min(state.bound, run.incumbent.value) + 0.0
            report = Round(self._number, bound, counts, run.deadline.elapsed)
            self._stopped = bool(self._on_round(report))
        return cuts
