"""Branch-and-price for problems whose products have binary factors."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.decomposition.blocks import find_blocks
from pyomo_qpcuts.decomposition.branching import Branch, Pseudocosts
from pyomo_qpcuts.decomposition.column_generation import BoxBound, ColumnGeneration
from pyomo_qpcuts.decomposition.pricing import open_pricer
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator, settle
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Expansion, Node, branch_and_bound

DIVING_SHARE = 0.1
"""The share of the pricing rounds that dives may take, after the first."""

PROBED_VARIABLES = 4
"""At a node, at most this many variables with no history are tried before one is chosen."""

_TAIL_SHARE = 0.05
"""A node branches once its bound can rise by no more than this share of its distance to pruning."""


def branch_and_price(
    problem: Problem,
    run: Run,
    blocks: Sequence[IntArray] | None = None,
    local_constraints: bool = True,
    bound_only: bool = False,
) -> Outcome:
    """Solve to optimality or, with `bound_only`, report the Dantzig-Wolfe bound of the root."""
    if blocks is None:
        blocks = find_blocks(problem, local_constraints)
    form = Reformulation(problem, blocks, local_constraints, run.deadline)
    for line in (f"Dantzig-Wolfe: {form.describe()}", *form.caveats):
        run.log.note(line)
    box = settle(problem.lower, problem.upper, problem.integer)
    if box is None:
        return run.outcome(math.inf, 0)
    with open_pricer(run.limits.executor, run.limits.threads) as pricer:
        generation = ColumnGeneration(form, pricer, run.limits.seed)
        if bound_only:
            return _root_bound(generation, box, run)
        try:
            return branch_and_bound(Node(_State(box)), _Expander(generation), run)
        except _UnboundedMasterError:
            pass
    return _unbounded_or_infeasible(form, local_constraints, run)


def _root_bound(generation: ColumnGeneration, box: Box, run: Run) -> Outcome:
    incumbent = run.incumbent

    def report(result: BoxBound) -> bool:
        _offer_roundings(generation, incumbent)
        run.log.update(1, 0, incumbent.value, result.bound)
        return False

    result = generation.solve(box, run.deadline, enough=report)
    if result.unbounded:
        return Outcome(Status.INFEASIBLE_OR_UNBOUNDED, None, math.inf, -math.inf, 1)
    outcome = run.outcome(result.bound, 1, Status.NODE_LIMIT if result.converged else None)
    # The user asked for the relaxation's own value, not the next that the objective can take.
    bound = min(result.bound, incumbent.value)
    unproved = outcome.status is Status.OPTIMAL and bound < incumbent.target
    return dataclasses.replace(
        outcome, bound=bound, status=Status.NODE_LIMIT if unproved else outcome.status
    )


def _unbounded_or_infeasible(form: Reformulation, local_constraints: bool, run: Run) -> Outcome:
    """The master's ray moves no factor of a product, so any feasible point can follow it."""
    problem = form.problem
    aimless = dataclasses.replace(
        problem, quadratic=problem.quadratic * 0.0, linear=0.0 * problem.linear, constant=0.0
    )
    search = Run(aimless, run.limits, deadline=run.deadline)
    found = branch_and_price(aimless, search, form.blocks, local_constraints)
    if found.status is Status.INFEASIBLE:
        return found
    status = Status.INFEASIBLE_OR_UNBOUNDED if found.point is None else Status.UNBOUNDED
    return Outcome(status, None, math.inf, -math.inf, found.nodes)


class _UnboundedMasterError(Exception):
    """Ends the search: no bound exists."""


@dataclass(frozen=True)
class _State:
    box: Box
    duals: FloatArray | None = None
    """The parent's best multipliers."""
    branch: Branch | None = None
    parent_value: float = math.nan


class _Expander:
    """Bounds a node by column generation, and branches on the problem's own variables."""

    def __init__(self, generation: ColumnGeneration) -> None:
        self._generation = generation
        self._problem = generation.form.problem
        self._propagator = Propagator(self._problem)
        self._pseudocosts = Pseudocosts(self._problem.size)
        self._diving_rounds = 0

    def __call__(
        self, node: Node[_State], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[_State]:
        state = node.state
        self._incumbent, self._deadline = incumbent, deadline
        box, result = self._bound(state.box, state.duals)
        if state.branch is not None:
            self._learn(state.branch, state.parent_value, result)
        if result is None:
            return Expansion()
        if result.unbounded and state.branch is None:
            raise _UnboundedMasterError
        if self._is_open(result) and self._diving_rounds <= DIVING_SHARE * self._generation.rounds:
            self._dive(box, result)
        if incumbent.closes_gap(result.bound):
            return Expansion(discarded_bound=result.bound)
        if deadline.expired:
            return Expansion([Node(state, result.bound)])
        return self._split(box, result)

    def _bound(self, box: Box, duals: FloatArray | None) -> tuple[Box, BoxBound | None]:
        """Return the tightened box and its bound; None if propagation leaves no point."""
        tightened = self._propagator.tighten(*box)
        if tightened is None:
            return box, None
        cutoff = self._incumbent.cutoff
        return tightened, self._generation.solve(
            tightened, self._deadline, duals, cutoff, self._enough
        )

    def _enough(self, result: BoxBound) -> bool:
        incumbent = self._incumbent
        if not len(self._fractional(result)) or incumbent.point is None:
            _offer_roundings(self._generation, incumbent)
        if not len(self._fractional(result)):
            return incumbent.closes_gap(result.bound)
        room = min(incumbent.cutoff - result.value, abs(result.value))
        return result.value - result.bound <= _TAIL_SHARE * room

    def _fractional(self, result: BoxBound) -> IntArray:
        if result.point is None:
            return np.empty(0, dtype=np.int64)
        distance = np.abs(result.point - np.round(result.point))
        return np.flatnonzero(self._problem.integer & (distance > INTEGRALITY))

    def _is_open(self, result: BoxBound | None) -> bool:
        return (
            result is not None
            and result.point is not None
            and not (self._incumbent.closes_gap(result.bound) or self._deadline.expired)
        )

    def _learn(self, branch: Branch, parent_value: float, result: BoxBound | None) -> None:
        reached = math.inf if result is None else result.bound
        self._pseudocosts.record(branch, min(reached, self._incumbent.cutoff) - parent_value)

    def _dive(self, box: Box, start: BoxBound) -> None:
        """Round up the variable that is nearest to it, or else down, until the point is whole."""
        before = self._generation.rounds
        result: BoxBound | None = start
        for _ in range(self._problem.size):
            if result is None or result.point is None or not self._is_open(result):
                break
            point, duals, fractional = result.point, result.proof.duals, self._fractional(result)
            if not len(fractional):
                break
            variable = fractional[np.argmax(point[fractional] % 1)]
            for branch in reversed(Branch.both(variable, point[variable], box)):
                smaller, result = self._bound(branch.applied_to(box), duals)
                if self._is_open(result):
                    _offer_roundings(self._generation, self._incumbent)
                    break
            box = smaller
        self._diving_rounds += self._generation.rounds - before

    def _split(self, box: Box, result: BoxBound) -> Expansion[_State]:
        """Fix the binaries of which one value cannot beat the incumbent, and branch."""
        conditional = result.proof.conditional_bounds()
        ruled_out = (conditional >= self._incumbent.cutoff) & (box[0] < box[1])
        discarded = float(conditional[ruled_out].min(initial=math.inf))
        if ruled_out.all(axis=0).any():
            return Expansion(discarded_bound=discarded)
        box = np.where(ruled_out[0], 1.0, box[0]), np.where(ruled_out[1], 0.0, box[1])
        duals, free = result.proof.duals, self._problem.integer & (box[0] < box[1])
        candidates = np.intersect1d(self._fractional(result), np.flatnonzero(free))
        nbytes = 2 * box[0].nbytes + duals.nbytes
        if result.point is not None and len(candidates):
            variable = self._choose(candidates, box, result.point, result)
            branches = Branch.both(variable, result.point[variable], box)
        elif ruled_out.any():
            return Expansion([Node(_State(box, duals), result.bound, nbytes)], discarded)
        else:
            # A failed LP, or a whole point that fails its check: smaller boxes may settle it.
            finite = np.flatnonzero(free & np.isfinite(box[1] - box[0]))
            if not len(finite) or self._is_solved(result):
                return Expansion(discarded_bound=result.bound)
            branches = Branch.both(finite[0], (box[0][finite[0]] + box[1][finite[0]]) / 2, box)
        children = [
            Node(
                _State(branch.applied_to(box), duals, branch, result.bound),
                conditional[int(branch.up), branch.variable],
                nbytes,
            )
            for branch in reversed(branches)
        ]
        return Expansion(children, discarded)

    def _is_solved(self, result: BoxBound) -> bool:
        """Return whether the node's optimum is known, so that only rounding keeps its gap open."""
        return (
            result.converged and result.point is not None and self._problem.is_feasible(result.point)
        )

    def _choose(self, candidates: IntArray, box: Box, point: FloatArray, result: BoxBound) -> int:
        """Return the most promising variable, having tried the best of those with no history."""
        pseudocosts = self._pseudocosts
        ranked = pseudocosts.ranked(candidates, point)
        if len(ranked) > 1:
            for variable in ranked[:PROBED_VARIABLES].tolist():
                if pseudocosts.is_known(variable):
                    continue
                for branch in Branch.both(variable, point[variable], box):
                    _, probe = self._bound(branch.applied_to(box), result.proof.duals)
                    self._learn(branch, result.bound, probe)
        return int(pseudocosts.ranked(ranked[:PROBED_VARIABLES], point)[0])


def _offer_roundings(generation: ColumnGeneration, incumbent: Incumbent) -> None:
    incumbent.offer(generation.master.variable_values())
    incumbent.offer(generation.master.heaviest_points())
