"""Small jobs that between them call every kernel, with the argument types of real solves.

They end by counts, since compiling would use up a time limit before the later kernels are reached.
An engine is called by name where the plan would give so small a problem to another.
"""

import tempfile
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from pyomo_qpcuts.decomposition.point_table import PointTable
from pyomo_qpcuts.engines.assignment import solve as assignment
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut
from pyomo_qpcuts.engines.max_cut import solve as max_cut
from pyomo_qpcuts.engines.stable_set import solve as stable_set
from pyomo_qpcuts.heuristics.discrete.choices import ChoiceSearch
from pyomo_qpcuts.heuristics.discrete.clusters import ClusterAnnealer
from pyomo_qpcuts.heuristics.discrete.permutation import PermutationSearch
from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.instances import families, generators
from pyomo_qpcuts.modeling.cut_loop import CutLoop
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.qubo.solver import minimize
from pyomo_qpcuts.sdp.projection import Projection
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.run import Run

_NODES = 5


def _solve(model: Any, solver: str = "qpcuts", **options: Any) -> None:
    SolverFactory(solver).solve(
        model,
        node_limit=_NODES,
        threads=1,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **options,
    )


def _run(engine: Callable[[Problem, Run], object], problem: Problem) -> None:
    engine(problem, Run(problem, Limits(node_limit=_NODES)))


def _whole_numbers(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).integers(-9, 10, shape).astype(float)


def _knapsacks() -> None:
    _solve(generators.knapsack(60))


def _standard_qps() -> None:
    _solve(generators.nowak_standard_qp(30))


def _dense_models() -> None:
    _solve(generators.box_qp(30, 1.0), method="conic")
    _solve(generators.max_cut(40), method="conic")
    Projection(np.eye(2), is_rough=True)


def _sparse_graphs() -> None:
    # The first is narrow enough for tables, and the second needs odd cycles.
    for graph in (nx.complete_graph(14), nx.gnm_random_graph(70, 500, seed=0)):
        edges = nx.to_scipy_sparse_array(graph, dtype=float)
        edges.data *= _whole_numbers(edges.nnz)
        _run(max_cut.solve, families.max_cut(edges))


def _assignments() -> None:
    size = 8
    problem = families.assignment(*np.abs(_whole_numbers(2, size, size)) * (1 - np.eye(size)))
    _run(assignment.solve, problem)
    search = PermutationSearch(problem, np.arange(size * size).reshape(size, size))
    search(np.random.default_rng(0), 1e-4, Deadline())
    choices = Problem.of(np.zeros(3), 1, integer=True, matrix=[[1, 1, 1]], row_lower=1, row_upper=1)
    ChoiceSearch(choices)(np.random.default_rng(0), 1e-4, Deadline())
    clusters = ClusterAnnealer(choices, np.array([[0, 0, 1], [0, 0, 2], [1, 2, 0]]), 1.0)
    clusters(np.zeros(3), np.random.default_rng(0), 1e-4, Deadline())


def _stable_sets() -> None:
    square, row = _whole_numbers(4, 4), np.ones((1, 4))
    problem = Problem.of(np.zeros(4), 1, integer=True, quadratic=square, matrix=row, row_upper=1)
    _run(stable_set.solve, problem)


def _convex_integer_models() -> None:
    *rows, linear = _whole_numbers(13, 8)
    square = np.transpose(rows) @ rows
    problem = Problem.of(np.full(8, -6), 6, integer=True, quadratic=square, linear=99 * linear)
    _run(lambda *job: BranchAndCut(*job).advance(), problem)


def _certificates() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _solve(generators.box_qp(5, 1.0), certificate=f"{folder}/proof")


def _local_solves() -> None:
    problem = families.standard_qp(_whole_numbers(5, 5))
    polish(problem, np.full(5, 0.3), Deadline(), is_hot=True)


def _blocks() -> None:
    _solve(generators.block_chain(5, 2), "qpcuts.dw")
    pairs = np.zeros(0, dtype=np.int64)  # Only a tree that branches asks for these minima.
    PointTable(np.eye(2, dtype=bool), pairs, pairs).conditional_minima(np.zeros(2))
    for size in (8, 25, 35):  # Pricing enumerates, searches or bounds, by the size of a block.
        minimize(_whole_numbers(size, size), node_limit=1000)
    minimize(np.kron(np.eye(2), _whole_numbers(10, 10)))


def _transformations() -> None:
    CutLoop(generators.knapsack(15), cuts="knapsack", rounds=3).run()
    CutLoop(generators.box_qp(45, 1.0), cuts="odd_cycle", rounds=2).run()
    TransformationFactory("qpcuts.convexify").apply_to(generators.knapsack(10), method="ipm")


WORKLOADS: dict[str, Callable[[], None]] = {
    "knapsacks": _knapsacks,
    "standard QPs": _standard_qps,
    "dense models": _dense_models,
    "sparse graphs": _sparse_graphs,
    "assignments": _assignments,
    "stable sets": _stable_sets,
    "branch-and-cut": _convex_integer_models,
    "certificates": _certificates,
    "local solves": _local_solves,
    "blocks": _blocks,
    "transformations": _transformations,
}
