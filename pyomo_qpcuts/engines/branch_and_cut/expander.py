"""The expander of branch-and-cut: a depth-first search, and the heuristics that are due."""

import dataclasses
import math
from functools import partial

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.explorer import Explorer
from pyomo_qpcuts.engines.branch_and_cut.neighbourhoods import Neighbourhoods
from pyomo_qpcuts.engines.branch_and_cut.root import Root
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.engines.branch_and_cut.state import DEPTH, box_record, changes_of
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Tally
from pyomo_qpcuts.search.boxes import changed_box, changes_to
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.worker_state import WorkerState

_DIVES_PER_DOUBLING, _LONGEST_DIVE = 100, 0.05
_NODES_PER_FULL_DIVE = 50


class _Worker:
    def __init__(self, root: Root, limits: Limits, settings: TreeSettings) -> None:
        self.explorer = Explorer(root, limits, settings)
        share = settings.convex_search_share if root.is_convex else settings.search_share
        self.neighbourhoods = Neighbourhoods(self.explorer, share, limits.seed)
        self.dives = self.nodes = 0


class BoxExpander:
    """Its nodes are the records of `state`. Each worker has an LP and pseudocosts of its own."""

    def __init__(self, root: Root, limits: Limits, settings: TreeSettings) -> None:
        self.root, self._settings = root, settings
        is_alone = limits.threads == 1 and limits.executor is None
        self.node_limit = math.inf if limits.node_limit is None else limits.node_limit * is_alone
        limits = dataclasses.replace(limits, executor=None)
        self._workers = WorkerState(partial(_Worker, root, limits, settings))
        self.basis: FloatArray | None = None
        """A record from the root, once that is solved."""

    @property
    def root_state(self) -> FloatArray:
        """The whole box."""
        return box_record(np.empty((0, 3)))

    @property
    def has_solved_root(self) -> bool:
        """Whether `record` can give a box a basis."""
        return self.basis is not None

    @property
    def pseudocosts(self) -> FloatArray:
        """Those of the calling thread. The problem's variables come first."""
        return self.worker.explorer.dive.pseudocosts

    def take_tally(self) -> Tally:
        """Return the count of the searches for points since the last call."""
        searches = self.worker.neighbourhoods
        tally, searches.tally = searches.tally, Tally()
        return tally

    @property
    def worker(self) -> _Worker:
        """That of the calling thread."""
        return self._workers.get()

    def __call__(
        self, node: Node[FloatArray], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[FloatArray]:
        """Search below a node for a while."""
        worker, settings = self.worker, self._settings
        explorer, ceiling = worker.explorer, math.inf
        work = min(max(settings.dive_work, explorer.work / _DIVES_PER_DOUBLING), _LONGEST_DIVE)
        worker.dives += 1
        if worker.dives % settings.full_dive_period == 0:
            work = max(work, min(_NODES_PER_FULL_DIVE / (worker.nodes + 1), 0.2) * explorer.work)
        elif math.isfinite(incumbent.cutoff - node.bound):
            ceiling = node.bound + settings.dive_share * (incumbent.cutoff - node.bound)
        nodes = max(self.node_limit - worker.nodes, 1) if node.state[DEPTH] else 1
        expansion = explorer.search(node, incumbent, deadline, nodes, work, ceiling)
        worker.nodes += expansion.nodes
        if self.basis is None and expansion.children:
            if not expansion.children[0].state[DEPTH]:  # The root is paused, and counts later.
                worker.nodes -= expansion.nodes
                return dataclasses.replace(expansion, nodes=0)
            self.basis = expansion.children[0].state
        bound = min((child.bound for child in expansion.children), default=node.bound)
        if self.basis is not None and bound < math.inf:
            worker.neighbourhoods.step(self.basis, bound, incumbent, deadline)
        return expansion

    def changes(self, record: FloatArray) -> FloatArray:
        """Return a record's box as changes to the problem's."""
        scaled, problem, changes = self.root.scaled, self.root.problem, changes_of(record)
        size = problem.size
        box = changed_box((scaled.lower[:size], scaled.upper[:size]), changes[changes[:, 0] < size])
        lower, upper = (side * scaled.unit[:size] for side in box)
        is_kept = problem.is_factor | problem.integer | bool(self.root.links)
        box = np.where(is_kept, lower, problem.lower), np.where(is_kept, upper, problem.upper)
        return changes_to(problem, box)

    def record(self, changes: FloatArray) -> FloatArray:
        """Return the record of a box that is given as changes to the problem's."""
        scaled, columns = self.root.scaled, changes[:, 0].astype(np.int64)
        lower = np.maximum(changes[:, 1] / scaled.unit[columns], scaled.lower[columns])
        upper = np.minimum(changes[:, 2] / scaled.unit[columns], scaled.upper[columns])
        return box_record(np.column_stack([columns, lower, upper]), self.basis)
