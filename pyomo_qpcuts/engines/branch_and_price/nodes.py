"""What branch-and-price does at a node: bound, dive, rule out, and branch."""

import dataclasses
import math
from dataclasses import dataclass
from uuid import UUID

import numpy as np

from pyomo_qpcuts.decomposition.branching import Branch
from pyomo_qpcuts.decomposition.column_generation import BoxBound, ColumnGeneration
from pyomo_qpcuts.decomposition.shortlist import ListedColumns, Shortlist
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.forked_pool import shared_zeros
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.problem.propagation import Box, Propagator
from pyomo_qpcuts.search import pseudocosts
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node

WORK_PER_BOX = 0.005
"""The work, in rough seconds, that is counted for bounding one box."""
DIVING_SHARE = 0.15
"""The share of all boxes bounded that dives may take, after the first dive."""

PROBED_VARIABLES = 2
"""Of this many best candidates for branching, those with no history are tried first."""

_RECENT_SHORTLISTS = 16
"""A node from another process brings a bare copy of its shortlist, so these keep their masters."""

_TAIL_SHARE = 0.05
"""A node branches once its bound can rise by no more than this share of its distance to pruning."""


class UnboundedMasterError(Exception):
    """Ends the search, because no bound exists."""


@dataclass(frozen=True)
class Region:
    """The state of a node: a box and, once they are few, the points that can be of use in it."""

    box: Box
    shortlist: Shortlist | None = None
    allowed: BoolArray | None = None
    """The points of the shortlist that no bound has ruled out."""
    duals: FloatArray | None = None
    """The parent's best multipliers."""
    branch: Branch | None = None
    master_bytes: int = 0
    """This node's share of a shortlist's memory."""

    def side(self, branch: Branch) -> "Region":
        """Return one of the two sides of a split."""
        box = branch.applied_to(self.box)
        return dataclasses.replace(
            self, box=box, branch=branch, master_bytes=self.master_bytes // 2
        )

    def node(self, bound: float) -> "Node[Region]":
        """Return the region as a node of the tree."""
        arrays = (*self.box, self.allowed, self.duals)
        own = sum(array.nbytes for array in arrays if array is not None)
        return Node(self, bound, own + self.master_bytes)


class PriceExpander:
    """Branches on the problem's own variables, which leaves the pricing problems as they are.

    It learns from node to node, so forks can each use their copy, but threads cannot share it.
    """

    def __init__(self, generation: ColumnGeneration) -> None:
        self._generation = generation
        self._recent: dict[UUID, Shortlist] = {}
        self._problem = problem = generation.form.problem
        self._propagator = Propagator(problem)
        self._pseudocosts = shared_zeros(pseudocosts.pseudocost_shape(problem.size))
        """Forked workers add to it. A lost update can only spoil a choice, so none locks."""
        self._boxes = self._diving_boxes = 0

    def __call__(
        self, node: Node[Region], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[Region]:
        """Bound a node, offer the points found, and branch or close it."""
        self._incumbent, self._deadline = incumbent, deadline
        boxes = self._boxes
        expansion = self._expand(node)
        # The dives find good points, so the heuristics get turns only until there is one.
        work = WORK_PER_BOX * (self._boxes - boxes) if math.isinf(incumbent.value) else 0.0
        return dataclasses.replace(expansion, work=work)

    def _expand(self, node: Node[Region]) -> Expansion[Region]:
        incumbent, deadline = self._incumbent, self._deadline
        region, result = self._bound(node.state)
        self._learn(region, node.bound, result)
        if result is None:
            return Expansion()
        if result.unbounded and region.branch is None:
            raise UnboundedMasterError
        if self._diving_boxes <= DIVING_SHARE * self._boxes:
            self._dive(region, result)
        if incumbent.closes_gap(result.bound):
            return Expansion(discarded_bound=result.bound)
        if deadline.expired:
            return Expansion([region.node(result.bound)])
        smaller, discarded = self._rule_out(region, result)
        if smaller is None:
            return Expansion(discarded_bound=discarded)
        branches = self._branches(smaller, result)
        if branches is not None:
            children = [smaller.side(branch).node(result.bound) for branch in reversed(branches)]
            return Expansion(children, discarded)
        if not np.array_equal(smaller.box, region.box):
            return Expansion([smaller.node(result.bound)], discarded)
        return Expansion(discarded_bound=result.bound)

    def _listed_columns(self, shortlist: Shortlist) -> ListedColumns:
        recent = self._recent
        shortlist = recent[shortlist.key] = recent.pop(shortlist.key, shortlist)
        if len(recent) > _RECENT_SHORTLISTS:
            del recent[next(iter(recent))]
        return shortlist.generation(self._generation.form)

    def _bound(self, region: Region) -> tuple[Region, BoxBound | None]:
        """Return the region with its new box and multipliers, and its bound; None if empty."""
        self._boxes += 1
        incumbent, shortlist = self._incumbent, region.shortlist
        generation = self._listed_columns(shortlist) if shortlist else self._generation
        box = region.box if region.allowed is not None else self._propagator.tighten(*region.box)
        if box is None:
            return region, None

        def enough(result: BoxBound) -> bool:
            whole = not len(self._fractional(result))
            if whole or region.allowed is None:
                for point in generation.master.roundings():
                    incumbent.offer(point)
            if whole:
                return incumbent.closes_gap(result.bound)
            room = min(incumbent.cutoff - result.value, abs(result.value))
            return result.value - result.bound <= _TAIL_SHARE * room

        result = generation.solve(
            box, self._deadline, region.duals, incumbent.cutoff, enough, region.allowed
        )
        return dataclasses.replace(region, box=box, duals=result.proof.duals), result

    def _fractional(self, result: BoxBound) -> IntArray:
        if result.point is None:
            return np.empty(0, dtype=np.int64)
        distance = np.abs(result.point - np.round(result.point))
        return np.flatnonzero(self._problem.integer & (distance > INTEGRALITY))

    def _learn(self, region: Region, parent_bound: float, result: BoxBound | None) -> None:
        if region.branch is not None:
            reached = min(math.inf if result is None else result.bound, self._incumbent.cutoff)
            branch, gain = region.branch, float(reached - parent_bound)
            pseudocosts.record(
                self._pseudocosts, branch.variable, int(branch.up), float(branch.distance), gain
            )

    def _ranked(self, variables: IntArray, point: FloatArray) -> IntArray:
        """Return the variables by their pseudocosts, the best first."""
        fractions = point[variables] % 1
        distances = np.array([fractions, 1 - fractions])
        gains = pseudocosts.expected_gains(self._pseudocosts, variables, distances)
        return variables[np.argsort(-pseudocosts.scores(gains), kind="stable")]

    def _dive(self, region: Region, result: BoxBound) -> None:
        """Round up the variable that is nearest to it, or else down, until the point is whole."""
        before = self._boxes
        for _ in range(self._problem.size):
            fractional = self._free(region, self._fractional(result))
            if result.point is None or not len(fractional) or self._is_closed(result):
                break
            variable = fractional[np.argmax(result.point[fractional] % 1)]
            for branch in reversed(Branch.both(variable, result.point[variable], region.box)):
                side, found = self._bound(region.side(branch))
                if found is not None and not self._is_closed(found):
                    region, result = side, found
                    break
            else:
                break
        self._diving_boxes += self._boxes - before

    def _is_closed(self, result: BoxBound) -> bool:
        return self._incumbent.closes_gap(result.bound) or self._deadline.expired

    def _free(self, region: Region, variables: IntArray) -> IntArray:
        return variables[region.box[0][variables] < region.box[1][variables]]

    def _rule_out(self, region: Region, result: BoxBound) -> tuple[Region | None, float]:
        """Return the part of a region that may beat the incumbent, and a bound on the rest."""
        proof, cutoff = result.proof, self._incumbent.cutoff
        if not math.isfinite(proof.bound):
            return region, math.inf
        if region.shortlist:
            generation = self._listed_columns(region.shortlist)
            inside = generation.master.lies_in(*region.box, region.allowed)
            bounds = generation.point_bounds(proof, inside)
            discarded = float(bounds[bounds >= cutoff].min(initial=math.inf))
            return dataclasses.replace(region, allowed=bounds < cutoff), discarded

        lower, upper = region.box
        bounds = proof.conditional_bounds()
        out = (bounds >= cutoff) & (lower < upper)
        discarded = float(bounds[out].min(initial=math.inf))
        if out.all(axis=0).any():
            return None, discarded
        box = np.where(out[0], 1.0, lower), np.where(out[1], 0.0, upper)
        if found := Shortlist.of(self._generation.form, proof, cutoff):
            shortlist, left_out = found
            allowed = np.ones(shortlist.size, dtype=bool)
            smaller = Region(box, shortlist, allowed, proof.duals, master_bytes=shortlist.nbytes)
            return smaller, min(discarded, left_out)
        return dataclasses.replace(region, box=box, branch=None), discarded

    def _branches(self, region: Region, result: BoxBound) -> tuple[Branch, Branch] | None:
        """Return the two sides of a split; None if splitting cannot raise the bound."""
        point, (lower, upper) = result.point, region.box
        candidates = self._free(region, self._fractional(result))
        if point is not None and len(candidates):
            ranked = self._ranked(candidates, point)[:PROBED_VARIABLES]
            for variable in ranked.tolist() if len(ranked) > 1 else ():
                if not pseudocosts.observations(self._pseudocosts, variable):
                    for side in map(
                        region.side, Branch.both(variable, point[variable], region.box)
                    ):
                        self._learn(side, result.bound, self._bound(side)[1])
            variable = int(self._ranked(ranked, point)[0])
            return Branch.both(variable, point[variable], region.box)
        if point is not None and result.converged and self._problem.is_feasible(point):
            return None  # The optimum of the node is known; only rounding keeps its gap open.
        # A failed LP, or a whole point that fails its check: smaller boxes may settle it.
        bounded = np.flatnonzero(self._problem.integer & np.isfinite(upper - lower))
        for variable in self._free(region, bounded)[:1].tolist():
            return Branch.both(variable, (lower[variable] + upper[variable]) / 2, region.box)
        return None
