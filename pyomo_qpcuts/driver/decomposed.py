"""Decomposition with our own branch-and-cut for the pricing, on workers if there are any."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.decomposition.multipliers import (
    MultiplierSearch,
    Priced,
    PricingTask,
    root_bound,
)
from pyomo_qpcuts.engines.blocks.search import solve_by_blocks
from pyomo_qpcuts.engines.branch_and_cut.expander import BoxExpander
from pyomo_qpcuts.engines.branch_and_cut.root import Root, first_root
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.workers import Task, Workers
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.boxes import changed_box
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

Item = TypeVar("Item")

COLUMNS_PER_BLOCK = 3
_SETTINGS = TreeSettings(least_cones=2**62, starts_with_pools=True)
"""The tangents that an interior-point method gives would suit only the first cost."""
_BATCH_WORK = 0.03
"""A worker gets about this much at once, or less if that would leave another idle."""
_SETUP_WORK, _ROOT_WORK = 3e-3, 1e-2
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
    with open_pricing(form, run.limits.executor, run.limits.threads, run.deadline) as price:
        return solve_by_blocks(form, price, price, run, rival_bound)


def decomposed_root(
    problem: Problem, run: Run, blocks: Sequence[IntArray], keeps_rows: bool
) -> Outcome:
    """Return the Dantzig-Wolfe bound, to within the run's gap, as the outcome of one node."""
    form = BlockForm(problem, blocks, keeps_rows)
    with open_pricing(form, run.limits.executor, run.limits.threads, run.deadline) as price:
        found = root_bound(MultiplierSearch(form, price), run.limits.gap_at, run.deadline)
    return run.outcome(
        found.bound, 1, None if found.is_stuck or run.deadline.expired else Status.NODE_LIMIT
    )


@contextmanager
def open_pricing(
    form: BlockForm, executor: Executor | None, threads: int, deadline: Deadline
) -> Iterator["Pricer"]:
    """Yield the pricing of a form. Each block's root is built once, and sent to a worker once."""
    roots = _Roots(form)
    if executor is not None or threads > 1:
        with Workers(None, executor, threads, fork=True) as builders:
            batches = _batches(list(roots.problems.items()), _ROOT_WORK, builders.slots)
            for built in builders.map(_build_roots, batches, deadline):
                roots.built.update(built or {})
    with Workers(roots, executor, threads, fork=True) as workers:
        yield Pricer(workers)


class Pricer:
    """Prices blocks on workers, which can descend from points of the whole problem meanwhile."""

    def __init__(self, workers: "Workers[_Roots]") -> None:
        self._workers = workers
        self._descents: list[Task] = []
        self._last_work: dict[int, float] = {}

    def __call__(self, tasks: Sequence[PricingTask], deadline: Deadline) -> list[Priced]:
        """Return a result for each task."""
        # The longest go first, so that the short ones even out the workers' ends.
        order = sorted(range(len(tasks)), key=lambda k: -self._last_work.get(tasks[k].kind, 0.0))
        batches = _batches(order, tasks[0].work + _SETUP_WORK, self._workers.slots)
        jobs = [[tasks[k] for k in batch] for batch in batches]
        results = [_UNKNOWN] * len(tasks)
        for batch, done in zip(
            batches, self._workers.map(_price_batch, jobs, deadline), strict=True
        ):
            for k, (result, work) in zip(batch, done or (), strict=False):
                results[k], self._last_work[tasks[k].kind] = result, work
                spend(deadline, work)
        return results

    def start_descent(self, point: FloatArray, deadline: Deadline) -> None:
        """Queue a local solve, which runs at the latest beside the next pricing."""
        self._descents.append(self._workers.submit(_descend, point, deadline))

    def end_descents(self) -> list[FloatArray]:
        """Return the points of the descents since the last call."""
        while self._workers.collect():
            pass
        ended, self._descents = self._descents, []
        return [task.result for task in ended if task.result is not None]


def _batches(items: Sequence[Item], work: float, slots: int) -> list[Sequence[Item]]:
    """Split items that each take about `work`. The last batches are short, so all end together."""
    batches, start = [], 0
    while start < len(items):
        size = max(int(min(_BATCH_WORK / work, (len(items) - start) / slots / 2)), 1)
        batches.append(items[start : start + size])
        start += size
    return batches


class _Roots:
    def __init__(self, form: BlockForm) -> None:
        self.whole = form.problem
        self.problems = {block.kind: block.problem for block in form.blocks}
        self.built: dict[int, Root | None] = {}

    def get(self, kind: int) -> Root | None:
        if kind not in self.built:
            self.built[kind] = _root_of(self.problems[kind])
        return self.built[kind]


def _root_of(problem: Problem) -> Root | None:
    return first_root(problem, Run(problem), _SETTINGS)


def _build_roots(
    _: None, problems: Sequence[tuple[int, Problem]], deadline: Deadline
) -> dict[int, Root | None]:
    return {kind: _root_of(problem) for kind, problem in problems if not deadline.expired}


def _descend(roots: _Roots, point: FloatArray, deadline: Deadline) -> FloatArray:
    return polish(roots.whole, point, deadline, is_hot=True)


def _price_batch(
    roots: _Roots, tasks: Sequence[PricingTask], deadline: Deadline
) -> list[tuple[Priced, float]]:
    return [
        _price(roots.get(task.kind), task, Deadline.within(deadline, math.inf)) for task in tasks
    ]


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
