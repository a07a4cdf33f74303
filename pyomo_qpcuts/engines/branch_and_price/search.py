"""Branch-and-price for problems whose products have binary factors."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE, find_blocks
from pyomo_qpcuts.decomposition.column_generation import BoxBound, ColumnGeneration
from pyomo_qpcuts.decomposition.pricing import open_pricer
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.engines.branch_and_price.nodes import PriceExpander, Region, UnboundedMasterError
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.forked_pool import can_fork
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, settle
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

_LEAST_DEGREE = 5
"""With fewer products for each factor, a linearisation is about as strong as the blocks."""

_MEAN_OVERLAP = 3
_LEAST_TRIANGLES, _SAMPLED_VARIABLES = 0.1, 1000


def has_useful_blocks(
    problem: Problem, largest: int = SEARCHABLE_SIZE, deadline: Deadline | None = None
) -> bool:
    """Return whether branch-and-price is likely to be the fastest method.

    That takes several dense blocks that are small enough to price quickly and overlap little.
    Sparse products are left to a linearisation, which is tight on them.
    """
    factors = int(problem.is_factor.sum())
    if not problem.binary[problem.is_factor].all():
        return False
    if not 0 < _LEAST_DEGREE * factors <= 2 * problem.pair_count < largest * factors:
        return False
    # Dense blocks are full of triangles, which are much faster to count than blocks are to find.
    if _triangles_per_pair(problem) < _LEAST_TRIANGLES:
        return False
    sizes = np.array([len(block) for block in find_blocks(problem, deadline=deadline)])
    return bool(
        len(sizes) > 1
        and sizes.max() <= largest
        and sizes.sum() - factors <= _MEAN_OVERLAP * (len(sizes) - 1)
    )


def _triangles_per_pair(problem: Problem) -> float:
    """Estimate how many variables the two factors of a product are both multiplied with."""
    first, second = problem.products
    graph = sp.csr_array((1.0 * (first != second), (first, second)), shape=(problem.size,) * 2)
    graph = graph + graph.T
    sample = graph[np.union1d(first, second)[:: 1 + problem.is_factor.sum() // _SAMPLED_VARIABLES]]
    return float((sample @ graph).multiply(sample).sum() / max(sample.sum(), 1.0))


def branch_and_price(
    problem: Problem,
    run: Run,
    blocks: Sequence[IntArray] | None = None,
    local_constraints: bool = True,
    bound_only: bool = False,
) -> Outcome:
    """Solve to optimality or, with `bound_only`, report the Dantzig-Wolfe bound of the root."""
    if blocks is None:
        blocks = find_blocks(problem, local_constraints, run.deadline)
    form = Reformulation(problem, blocks, local_constraints, run.deadline)
    for line in (f"Dantzig-Wolfe: {form.describe()}", *form.caveats):
        run.log.note(line)
    box = settle(problem.lower, problem.upper, problem.integer)
    if box is None:
        return run.outcome(math.inf, 0)
    executor, threads = run.limits.executor, run.limits.threads
    # Workers take whole nodes where there is too little pricing to share.
    searched = sum(points.table is None for points in form.sets)
    by_node = executor is None and searched < 2 and can_fork()
    with open_pricer(form.sets, executor, 1 if by_node else threads) as pricer:
        generation = ColumnGeneration(form, pricer, run.limits.seed)
        if bound_only:
            return _root_bound(generation, box, run)
        try:
            root, expander = Node(Region(box)), PriceExpander(generation)
            return branch_and_bound(
                root, expander, run, threads=threads if by_node else None, forks_only=True
            )
        except UnboundedMasterError:
            pass
    return _unbounded_or_infeasible(form, local_constraints, run)


def _root_bound(generation: ColumnGeneration, box: Box, run: Run) -> Outcome:
    incumbent = run.incumbent

    def report(result: BoxBound) -> bool:
        for point in generation.master.roundings():
            incumbent.offer(point)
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
    """Look for any feasible point: the master's ray moves no factor, so it leads on from there."""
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
