"""Annealing runs of growing length, and their recombination.

An assignment, or a choice from each of several groups, gets a tabu search in their place.

On a model without rows, good points differ in patches of variables that single flips cannot turn.
Neighbours that keep their relation in several such points are merged into one variable, and the
smaller model is annealed in turn.
"""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.discrete.annealer import FADING, Annealer
from pyomo_qpcuts.heuristics.discrete.choices import ChoiceSearch
from pyomo_qpcuts.heuristics.discrete.clusters import ClusterAnnealer
from pyomo_qpcuts.heuristics.discrete.integer_view import IntegerView
from pyomo_qpcuts.heuristics.discrete.permutation import PermutationSearch
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.newton_system import MIN_VARIABLES
from pyomo_qpcuts.heuristics.restriction import coefficient_count, substituted
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem

FIRST_WORK_PER_VARIABLE = 1e-5
GROWTH = 1.4
HEATS = (0.3, 2.0)
PARENTS = 4
"""The points that one recombination merges."""
STRONG_NEIGHBOURS = 4
"""A patch grows only along this many of the largest products of each variable."""
_POPULATION = 12


class Annealing(Heuristic):
    """Draws the settings of each run, and often comes back to those of the best one."""

    name = "annealing"
    priority = 8.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._view: IntegerView | None = None
        self._anneal: Annealer | None = None
        self._tabu: PermutationSearch | ChoiceSearch | None = None
        self._edges: tuple[IntArray, IntArray] | None = None
        self._length = FIRST_WORK_PER_VARIABLE * context.problem.size
        self._record = (math.inf, 1.0, 1.0)
        self._population: list[tuple[float, FloatArray]] = []

    def applies(self) -> bool:
        """Return whether the model is one in integers, or close to it."""
        problem = self.context.problem
        if problem.size >= MIN_VARIABLES and (problem.integer.any() or not problem.row_count):
            self._view = IntegerView.of(problem)
        return self._view is not None

    def search(self) -> None:
        """Make one run."""
        context, view = self.context, self._view
        assert view is not None
        problem, random, best = view.problem, context.random, context.best
        if self._anneal is None and self._tabu is None:
            self._tabu = PermutationSearch.of(problem) or ChoiceSearch.of(problem)
            if self._tabu is None:
                self._anneal = ClusterAnnealer.of(problem) or Annealer(problem)
            context.work += 2e-3 + 5e-8 * coefficient_count(problem)
        recombines = problem.row_count == 0 and problem.binary.all()
        length = min(self._length, context.effort * (0.2 if recombines else 1.0))
        self._length *= GROWTH
        if self._tabu is not None:
            point, work = self._tabu(random, length, context.deadline)
            context.work += work
            context.offer(view.expand(point), independent=length > 0.02)
            return

        assert self._anneal is not None
        record, heat, fading = self._record
        if random.random() < 0.6 and length > 2 * FIRST_WORK_PER_VARIABLE * problem.size:
            heat = math.exp(random.uniform(*np.log(HEATS)))
            fading = FADING if random.random() < 0.5 else 1.0
        start = random.uniform(problem.lower, problem.upper)
        is_warm = best is not None and not recombines and random.random() < 0.35
        if is_warm and best is not None:
            start, heat = best[view.kept], heat * random.uniform(0.15, 0.7)
        point, work = self._anneal(start, random, length, context.deadline, heat, fading)
        context.work += work
        value = context.offer(view.expand(point), independent=not is_warm)
        if value < record and not is_warm:
            self._record = value, heat, fading
        if not context.problem.integer[view.kept].all() and value <= context.value < record:
            context.polish(view.expand(point))
        if recombines and value < math.inf:
            self._recombine(view, value, point, length / 4)

    def _recombine(self, view: IntegerView, value: float, point: FloatArray, work: float) -> None:
        from scipy.sparse.csgraph import connected_components

        context, problem, population = self.context, view.problem, self._population
        assert self._anneal is not None
        if len(population) >= PARENTS - 1:
            self._edges = first, second = self._edges or _strong_edges(problem)
            chosen = context.random.choice(len(population), PARENTS - 2, replace=False)
            parents = np.array([population[0][1], *(population[k][1] for k in chosen)])
            differs = parents != point
            tied = (differs[:, first] == differs[:, second]).all(axis=0)
            graph = (np.ones(tied.sum()), (first[tied], second[tied]))
            count, patch = connected_components(sp.csr_array(graph, (problem.size,) * 2), False)
            basis = sp.csr_array((1 - 2 * point, patch, np.arange(problem.size + 1)))
            box = np.zeros(count), np.ones(count)
            merged = substituted(problem, basis, point, box, np.ones(count, dtype=bool))
            work = min(work, 1e-4 * count)
            turns, done = Annealer(merged)(box[0], context.random, work, context.deadline)
            start = point + basis @ turns
            child, quench = self._anneal(start, context.random, 0.0, context.deadline, 0.1)
            context.work += done + quench + 4e-3 + 3e-8 * problem.quadratic.nnz
            if (child_value := context.offer(view.expand(child))) < value:
                value, point = child_value, child
        population.append((value, point))
        population.sort(key=lambda member: member[0])
        if len(population) > _POPULATION:  # Any but the best may go, which keeps them diverse.
            del population[int(context.random.integers(1, len(population)))]


def _strong_edges(problem: Problem) -> tuple[IntArray, IntArray]:
    """Return the pairs whose product is among the largest of both its variables."""
    pairs = problem.quadratic.tocoo()
    sizes = np.abs(pairs.data) * (pairs.row != pairs.col)
    order, starts = np.lexsort((-sizes, pairs.row)), problem.quadratic.indptr
    last = np.maximum(np.minimum(starts[:-1] + STRONG_NEIGHBOURS, starts[1:]) - 1, 0)
    floor = np.append(sizes[order], 0.0)[last]
    strong = (sizes >= np.maximum(floor[pairs.row], floor[pairs.col])) & (pairs.row < pairs.col)
    return pairs.row[strong], pairs.col[strong]
