"""Branch-and-bound that keeps the proof of each bound."""

import dataclasses
import math
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.engines.max_cut import solve as max_cut
from pyomo_qpcuts.engines.max_cut.sparsity import LATTICE_PAIRS
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.proving.conic_bounds import ConicBounds
from pyomo_qpcuts.proving.linear_bounds import LinearBounds
from pyomo_qpcuts.proving.proof import Part, write_proof
from pyomo_qpcuts.proving.tightening import MARGIN, RowTightener, bounded_by_program
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

MAX_CONIC_VARIABLES, LEAST_CONIC_PAIRS, PAIRS_PER_VARIABLE = 400, 20, 1.2
"""The semidefinite bound takes a model of this size with so many products."""
CYCLE_SHARE = 0.6
"""The most of the time left that the search for odd cycles takes."""
_WRITING_SECONDS_PER_BYTE = 2e-8
_FINEST_STEP = 2.0**-10


class _Open(NamedTuple):
    part: Part
    box: Box
    start: object


def solve_with_proof(
    problem: Problem, run: Run, path: Path, objective_name: str, method: str, step: float
) -> Outcome:
    """Search, and write the proof of the outcome's bound. `run` knows no bound yet.

    `method` is the name of a bound, or "auto". `step` is the distance between the values of the
    objective as the checker will find it, or 0.
    """
    incumbent, root = run.incumbent, Part()
    incumbent.step = step
    problem = _without_idle_rows(problem, run.limits.feasibility_tol)
    tightener = RowTightener(problem)
    run.heuristics.start(run.deadline)
    box, cutoff = _root_box(problem, tightener, root, run)
    outcome = run.outcome(root.bound, 0)
    if box is not None:
        run.heuristics.seek(run.deadline)
        expander = _Expander(problem.with_bounds(*box), tightener, run, method)
        run.log.note(
            f"Method: {expander.bounds.name} (for a certificate: one thread, and no presolve, "
            "host or argument from symmetry, which makes the search slower)"
        )
        tree = Tree(Expansion([Node(_Open(root, box, None))], cutoff, nodes=0), run)
        with run.statistics.timed("engine", expander.bounds.name):
            tree.search(expander, until=lambda: expander.stop is not None)
        outcome = dataclasses.replace(tree.outcome(expander.stop), method=expander.bounds.name)
    claim = outcome.bound
    needed = claim - step * (1 - 1e-7) if step else claim
    write_proof(path, problem, objective_name, incumbent.point, root, claim, needed)
    run.log.note(f"The certificate is in '{path}'.")
    return dataclasses.replace(outcome, method=outcome.method or "presolve")


def _without_idle_rows(problem: Problem, tolerance: float) -> Problem:
    """Open the sides of the rows that have no variable, and hold within the tolerance.

    Rounding in the values of fixed variables would otherwise prove that there is no point at all.
    """
    is_empty = np.bincount(problem.terms.row, minlength=problem.row_count) == 0
    is_idle = is_empty & ~problem.broken_rows(np.zeros(problem.size), tolerance)
    return dataclasses.replace(
        problem,
        row_lower=np.where(is_idle, -np.inf, problem.row_lower),
        row_upper=np.where(is_idle, np.inf, problem.row_upper),
    )


def exact_step(problem: Problem, coefficients: Iterable[Fraction]) -> float:
    """Return the step of an objective with these exact `coefficients`, if floats hold them."""
    if any(number % Fraction(_FINEST_STEP) for number in coefficients):
        return 0.0  # A fixed variable can leave a coefficient that is whole only when rounded.
    pairs = problem.quadratic.tocoo()
    numbers = np.append(problem.linear, pairs.data * (1 + (pairs.row != pairs.col))) / _FINEST_STEP
    is_used = (problem.linear != 0) | (np.diff(problem.quadratic.indptr) > 0)
    every = np.append(numbers, problem.constant / _FINEST_STEP)
    if not (
        problem.integer[is_used].all() and (every % 1 == 0).all() and np.abs(every).sum() < 2**50
    ):
        return 0.0
    return float(np.gcd.reduce(numbers.astype(np.int64), initial=0)) * _FINEST_STEP


def _root_box(
    problem: Problem, tightener: RowTightener, root: Part, run: Run
) -> tuple[Box | None, float]:
    """Prove the missing bounds; also return the cutoff that they rest on. No box: it is closed."""
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
    box: Box | None = (lower, upper) if (lower <= upper).all() else None
    cutoff, steps = math.inf, "close\n"
    for attempt in range(4):
        if box is not None and attempt == 2:
            run.heuristics.seek(run.deadline)
            cutoff = run.incumbent.value + (
                run.incumbent.value - run.incumbent.target if run.incumbent.value < math.inf else 0
            )
        if box is not None and attempt % 2:
            box, steps = bounded_by_program(problem, box, run.deadline)
            root.steps += steps
        box, steps = (None, steps) if box is None else tightener.tighten(box, cutoff)
        if box is None:
            root.closing, root.bound = steps, cutoff
            return None, cutoff
        root.steps += steps
        if np.isfinite(box).all():
            return box, cutoff
    assert box is not None
    name = problem.variable_names[int(np.isinf(box).any(axis=0).argmax())]
    raise ModelError(
        f"Variable '{name}' has no finite bounds, and none that a certificate can derive: "
        "give it bounds."
    )


class _Expander:
    """Narrows a box by its rows, bounds it, and splits it, and writes each step into its part."""

    def __init__(self, problem: Problem, tightener: RowTightener, run: Run, method: str) -> None:
        self._problem, self._tightener, self._run, self._bytes = problem, tightener, run, 0
        is_dense = problem.pair_count >= max(LEAST_CONIC_PAIRS, PAIRS_PER_VARIABLE * problem.size)
        is_graph = max_cut.suits(problem)
        is_dense &= not (is_graph and problem.pair_count <= LATTICE_PAIRS * problem.size)
        is_dense = is_dense if method == "auto" else method == ConicBounds.name
        # The semidefinite bound shows that a box is empty only beside a finite claim.
        is_conic = (
            is_dense and problem.size <= MAX_CONIC_VARIABLES and run.incumbent.value < math.inf
        )
        for_cycles = run.deadline.within(CYCLE_SHARE * run.deadline.remaining) if is_graph else None
        self.bounds = (
            ConicBounds(problem, run.limits)
            if is_conic
            else LinearBounds(problem, run.limits, for_cycles)
        )

    @property
    def stop(self) -> Status | None:
        """Why the search must end so that its proof can be held and written, if it must."""
        if self._bytes > self._run.limits.memory_limit * 2**20:
            return Status.MEMORY_LIMIT
        is_late = self._run.deadline.remaining < _WRITING_SECONDS_PER_BYTE * self._bytes
        return Status.TIME_LIMIT if is_late else None

    def __call__(
        self, node: Node[_Open], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[_Open]:
        (part, given, start), problem, cutoff = node.state, self._problem, incumbent.cutoff
        box, steps = self._tightener.tighten(given, cutoff)
        if box is None:
            part.closing, part.bound = steps, cutoff
            return Expansion((), cutoff)
        part.steps += steps
        lost = cutoff if "better" in steps else math.inf
        if (box[0] == box[1]).all():
            return Expansion((), min(lost, self._close_point(part, box[0], incumbent)))
        found = self.bounds.bound(box, start, incumbent, deadline)
        part.closing, part.bound = found.closing, min(found.bound, lost)
        self._bytes += len(steps) + len(found.closing) + len(found.steps)
        if found.smaller is None or incumbent.closes_gap(found.bound):
            return Expansion((), part.bound)
        boxes, part.split = self._halves(found.smaller, found.split)
        if not (boxes or found.steps):
            return Expansion((), part.bound)
        part.split, boxes = found.steps + part.split, boxes or [found.smaller]
        part.children = [Part() for _ in boxes]
        nbytes = 16 * problem.size + getattr(found.start, "nbytes", 0) // 2
        children = [
            Node(_Open(child, half, found.start), part.bound, nbytes)
            for child, half in zip(part.children, boxes, strict=True)
        ]
        lost = min(lost, incumbent.cutoff) if found.steps else lost
        return Expansion(children, lost, found.work, found.point)

    def _halves(self, box: Box, split: tuple[int, float] | None) -> tuple[list[Box], str]:
        if split is None or not box[0][split[0]] <= split[1] < box[1][split[0]]:
            return [], ""
        (j, at), problem = split, self._problem
        chosen = np.arange(problem.size) == j
        halves = [
            (box[0], np.where(chosen, at, box[1])),
            (np.where(chosen, at + problem.integer[j], box[0]), box[1]),
        ]
        return halves, f"split x{j + 1} {float(at)!r}\n"

    def _close_point(self, part: Part, point: np.ndarray, incumbent: Incumbent) -> float:
        problem = self._problem
        incumbent.offer(point)
        size = np.abs(point) @ (abs(problem.quadratic) @ np.abs(point) + np.abs(problem.linear))
        part.closing = "add 1 better\nclose\n"
        part.bound = (
            problem.objective_value(point) - MARGIN * (size + abs(problem.constant)) - 1e-300
        )
        return part.bound
