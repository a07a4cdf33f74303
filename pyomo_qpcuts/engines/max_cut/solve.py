"""The engine for sparse binary problems without rows: QUBO, Ising models and maximum cut."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_qpcuts.engines.max_cut.elimination import eliminate
from pyomo_qpcuts.engines.max_cut.expander import CutExpander
from pyomo_qpcuts.engines.max_cut.graph import CutForm, Graph
from pyomo_qpcuts.engines.max_cut.ordering import Order, find_order
from pyomo_qpcuts.engines.max_cut.parts import Parts
from pyomo_qpcuts.engines.max_cut.reductions import ReducedGraph
from pyomo_qpcuts.engines.max_cut.sparsity import is_sparse
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

QUICK_ENTRIES = 1e8
"""Tables this small are filled sooner than the root of branch-and-cut ends."""
ENTRIES_PER_NODE = 5e7
"""Before larger tables, branch-and-cut gets a node for so many entries, as it may need few."""
ENTRIES_PER_SECOND = 3e8
"""A rough rate, to tell whether the tables can be filled within the time limit."""
REDUCTION_SHARE = 0.2
LONG_ROOT_EDGES = 3000
"""With more edges one round of cuts can take seconds, so the heuristics go first."""
SMALLER_PART_SHARE = 0.8
"""A smaller part gets this share of the time left. If it needs more, so will the larger ones."""


def obstacle(problem: Problem) -> str | None:
    """Return why the engine cannot take a problem, if it cannot."""
    if problem.row_count:
        return "the model has constraints"
    if not problem.binary.all():
        return f"variable '{problem.variable_names[int(problem.binary.argmin())]}' is not binary"
    return None


def suits(problem: Problem) -> bool:
    """Return whether the engine is likely to beat the conic search and the hosts."""
    return obstacle(problem) is None and is_sparse(problem)


def solve(problem: Problem, run: Run) -> Outcome:
    """Reduce the graph, split it, and solve each part by elimination or by branch-and-cut."""
    if reason := obstacle(problem):
        raise ModelError(f"This is no cut problem: {reason}.")
    if (np.ceil(problem.lower - INTEGRALITY) > problem.upper + INTEGRALITY).any():
        return run.outcome(math.inf, 0)
    with run.statistics.timed("reduction", "graph") as tally:
        form = CutForm(problem)
        reduced = ReducedGraph(
            form.graph, run.deadline.within(REDUCTION_SHARE * run.deadline.remaining)
        )
        parts = Parts(form, reduced, run.limits.seed)
        tally.successes += reduced.count
    bounds, nodes = [form.offset, reduced.offset], 0
    for index, graph in enumerate(parts.graphs[:-1]):
        sides, bound, used = _solve_smaller(graph, run, nodes, len(parts.graphs))
        if sides is not None:
            parts.choose(index, sides)
        bounds.append(bound)
        nodes += used
    run.incumbent.offer(parts.point())
    if not parts.graphs:
        return run.outcome(math.fsum(bounds), 0)
    graph, rest = parts.graphs[-1], run.stage(run.limits.after(nodes))
    outcome = _search(graph, _order(graph, run), math.fsum(bounds), parts.point, rest)
    return dataclasses.replace(outcome, nodes=nodes + outcome.nodes)


def _solve_smaller(
    graph: Graph, run: Run, nodes: int, count: int
) -> tuple[BoolArray | None, float, int]:
    """Return a part's best cut, its bound and its nodes. The gap is left to the largest part."""
    order = _order(graph, run)
    if order and order.entries <= QUICK_ENTRIES and (found := _eliminate(graph, order, run)):
        return *found, 0
    if run.deadline.expired:
        return None, graph.cost_floor, 0
    gap = run.limits.abs_gap / (2 * count)
    limits = dataclasses.replace(run.limits.after(nodes), rel_gap=0.0, abs_gap=gap)
    deadline = run.deadline.within(SMALLER_PART_SHARE * run.deadline.remaining)
    own = Run(graph.as_problem(), limits, deadline=deadline)
    own.statistics = run.statistics
    outcome = _search(graph, order, 0.0, partial(np.asarray, dtype=float), own)
    return None if outcome.point is None else outcome.point > 0.5, outcome.bound, outcome.nodes


def _search(
    graph: Graph,
    order: Order | None,
    offset: float,
    to_point: Callable[[BoolArray], FloatArray],
    run: Run,
) -> Outcome:
    """Solve one part, whose cuts are worth `offset` plus their cost."""
    expander = CutExpander(graph, offset, to_point, run.limits.seed)
    root, nodes = expander.root(run.heuristics), 0

    def branch_and_cut(run: Run) -> Outcome:
        if len(graph.cost) > LONG_ROOT_EDGES:
            run.heuristics.start(run.deadline)
        with run.statistics.timed("bound", "odd cycles") as tally:
            outcome = branch_and_bound(root, expander, run, threads=run.limits.threads)
            tally.successes += outcome.status is Status.OPTIMAL
        return outcome

    if order is None or order.entries > max(
        QUICK_ENTRIES, ENTRIES_PER_SECOND * run.deadline.remaining
    ):
        return branch_and_cut(run)
    if order.entries > QUICK_ENTRIES:
        allowed = int(order.entries / ENTRIES_PER_NODE)
        if run.limits.node_limit is not None and run.limits.node_limit <= allowed:
            return branch_and_cut(run)
        deadline = run.deadline.within(order.entries / ENTRIES_PER_SECOND / 4)
        limits = dataclasses.replace(run.limits, node_limit=allowed)
        outcome = branch_and_cut(run.stage(limits, deadline))
        if outcome.status is Status.OPTIMAL:
            return outcome
        run.prove(outcome.bound)
        nodes = outcome.nodes
    if (found := _eliminate(graph, order, run)) is None:
        return run.outcome(root.bound, nodes)
    run.incumbent.offer(to_point(found[0]))
    return run.outcome(offset + found[1], nodes)


def _order(graph: Graph, run: Run) -> Order | None:
    """Return an order of elimination whose tables fit in memory."""
    if run.deadline.expired:
        return None
    with run.statistics.timed("reduction", "elimination order") as tally:
        order = find_order(graph, run.deadline)
        fits = order is not None and order.nbytes <= run.limits.memory_limit * 2**20 / 2
        tally.successes += fits
    return order if fits else None


def _eliminate(graph: Graph, order: Order, run: Run) -> tuple[BoolArray, float] | None:
    with run.statistics.timed("bound", "elimination") as tally:
        found = eliminate(graph, order, run.deadline)
        tally.successes += found is not None
    return found
