"""What happens at the root before a host starts."""

import numpy as np
import pytest

from pyomo_qpcuts import generators
from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.engines.hosts import cut_choice
from pyomo_qpcuts.engines.hosts.interface import TreeState
from pyomo_qpcuts.engines.hosts.semidefinite_trial import try_semidefinite_bound
from pyomo_qpcuts.engines.hosts.separation import TAIL_ROUNDS, HostSeparation
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.search.run import Run
from tests.oracles import brute_force, integer_points


def test_the_semidefinite_trial_closes_a_hard_standard_qp():
    problem = extract(generators.triangular_standard_qp(10, (-10, -5, 0), "positive")).problem
    optimum = brute_force(problem.with_bounds(problem.lower, np.full(problem.size, np.inf)))
    problem = problem.with_bounds(problem.lower, np.ones(problem.size))
    run = Run(problem)
    separation = HostSeparation(problem, [], run, None)
    separation.cut_root()
    assert separation.root_bound <= optimum <= run.incumbent.value + 1e-6
    assert run.incumbent.closes_gap(separation.root_bound)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("work", [0.0, 0.02])
def test_the_trials_box_keeps_every_better_point(seed, work):
    problem = extract(generators.knapsack(12, 1.0, seed=seed)).problem
    run = Run(problem)
    bound, (lower, upper) = try_semidefinite_bound(problem, run, Budget(run.deadline, work))
    points = integer_points(problem)
    values = np.array([problem.objective_value(point) for point in points])
    kept = points[values <= run.incumbent.value]
    assert bound <= values.min()
    assert ((lower <= kept) & (kept <= upper)).all()


@pytest.mark.parametrize(("needed", "is_kept"), [(0.4, True), (1.01, False)])
def test_cuts_on_trial_stay_only_if_they_close_enough(needed, is_kept, monkeypatch):
    monkeypatch.setattr(cut_choice, "LEAST_GAP_CLOSED", needed)
    problem = extract(generators.max_cut(14, 1.0)).problem
    run = Run(problem)
    separation = HostSeparation(problem, [OddCycles()], run, None)
    monkeypatch.setattr(run.incumbent, "closes_gap", lambda bound: False)
    separation.cut_root()
    assert (separation.formulation().problem.size > problem.size) == is_kept


def test_separation_leaves_a_hosts_root_once_the_bound_stands_still():
    problem = extract(generators.max_cut(8, 1.0)).problem
    rounds = []
    separation = HostSeparation(problem, [OddCycles()], Run(problem), rounds.append)
    point = np.append(np.full(8, 0.5), np.zeros(problem.pair_count))
    for _ in range(20):
        separation.in_tree(TreeState(0, 1, -100.0), lambda: point)
    assert len(rounds) == TAIL_ROUNDS
