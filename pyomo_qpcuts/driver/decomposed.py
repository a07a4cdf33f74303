"""Decomposition with our own branch-and-cut for the pricing, on workers if there are any."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.decomposition.multipliers import (
    MultiplierSearch,
    Priced,
    Pricing,
    PricingTask,
    root_bound,
)
from pyomo_qpcuts.methods.blocks.search import solve_by_blocks
from pyomo_qpcuts.methods.branch_and_cut.expander import BoxExpander
from pyomo_qpcuts.methods.branch_and_cut.root import Root, first_root
from pyomo_qpcuts.methods.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.workers import Workers
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.boxes import changed_box
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

COLUMNS_PER_BLOCK = 3
_SETTINGS = TreeSettings(least_cones=2**62, starts_with_pools=True)
"""The tangents that an interior-point method gives would suit only the first cost."""
_BATCH_WORK = 0.03
"""A worker gets about this much at once, or less if that would leave another idle."""
_SETUP_WORK = 3e-3
_UNKNOWN = Priced([], -math.inf, False)


def solve_decomposed(
    problem: Problem,
    run: Run,
    blocks: Sequence[IntArray],
    keeps_rows: bool = True,
    rival_bound: float | None = None,
) -> Outcome | None:
    """Solve by branch-and-price; return None to hand over."""
    form = BlockForm(problem, blocks, keeps_rows)
    if rival_bound is None:
        run.log.note(f"Dantzig-Wolfe: {form.describe()}")
    with open_pricing(form, run.limits.executor, run.limits.threads) as price:
        return solve_by_blocks(form, price, run, rival_bound)


def decomposed_root(
    problem: Problem, run: Run, blocks: Sequence[IntArray], keeps_rows: bool
) -> Outcome:
    """Return the Dantzig-Wolfe bound, to within the run's gap, as the outcome of one node."""
    form = BlockForm(problem, blocks, keeps_rows)
    with open_pricing(form, run.limits.executor, run.limits.threads) as price:
        found = root_bound(MultiplierSearch(form, price), run.limits.gap_at, run.deadline)
    return run.outcome(
        found.bound, 1, None if found.is_stuck or run.deadline.expired else Status.NODE_LIMIT
    )


@contextmanager
def open_pricing(form: BlockForm, executor: Executor | None, threads: int) -> Iterator[Pricing]:
    """Yield the pricing of a form. Each worker gets the blocks once, and keeps their roots."""
    roots = _Roots({block.kind: block.problem for block in form.blocks})
    with Workers(roots, executor, threads, fork=True) as workers:

        def price(tasks: Sequence[PricingTask], deadline: Deadline) -> list[Priced]:
            size = min(_BATCH_WORK / (tasks[0].work + _SETUP_WORK), len(tasks) / workers.slots / 4)
            size = max(int(size), 1)
            batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
            results: list[Priced] = []
            for batch, done in zip(
                batches, workers.map(_price_batch, batches, deadline), strict=True
            ):
                results += done[0] if done else [_UNKNOWN] * len(batch)
                spend(deadline, done[1] if done else 0.0)
            return results

        yield price


class _Roots:
    def __init__(self, problems: dict[int, Problem]) -> None:
        self.problems = problems
        self._roots: dict[int, Root | None] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _Roots, (self.problems,)

    def get(self, kind: int) -> Root | None:
        if kind not in self._roots:
            problem = self.problems[kind]
            self._roots[kind] = first_root(problem, Run(problem), _SETTINGS)
        return self._roots[kind]


def _price_batch(
    roots: _Roots, tasks: Sequence[PricingTask], deadline: Deadline
) -> tuple[list[Priced], float]:
    done = [
        _price(roots.get(task.kind), task, Deadline.within(deadline, math.inf)) for task in tasks
    ]
    return [result for result, _ in done], sum(work for _, work in done)


def _price(root: Root | None, task: PricingTask, deadline: Deadline) -> tuple[Priced, float]:
    if root is None:
        return Priced([], math.inf, True), _SETUP_WORK
    problem = root.problem
    problem = dataclasses.replace(problem, linear=problem.linear + task.added)
    problem = problem.with_bounds(*changed_box((problem.lower, problem.upper), task.changes))
    root = dataclasses.replace(
        root, problem=problem, scaled=root.scaled.with_added_cost(task.added)
    )
    limits = Limits(
        rel_gap=1e-9, abs_gap=task.gap, feasibility_tol=1e-7, pool_size=COLUMNS_PER_BLOCK
    )
    run, expander = Run(problem, limits, deadline=deadline), BoxExpander(root, limits, _SETTINGS)
    incumbent = run.incumbent
    if task.start is not None:
        incumbent.offer(task.start)
    tree = Tree(Expansion([Node(expander.record(task.changes))], nodes=0), run)

    def is_unbounded() -> bool:
        return expander.basis is not None and tree.frontier.bound == -math.inf

    tree.search(
        expander,
        until=lambda: is_unbounded() or (tree.work >= task.work and incumbent.point is not None),
    )
    points = [point for _, point in incumbent.pool.entries]
    bound = min(incumbent.round_up(tree.frontier.bound), incumbent.value)
    return Priced(points, bound, not tree.frontier or is_unbounded()), tree.work + _SETUP_WORK
