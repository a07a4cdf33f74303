"""Root gaps of the Motzkin-Straus strategies, like Tables 1, 2, 7 and 8 of Bonami et al.

The standard QPs are the paper's 12 types, and the continuous knapsacks its two sets. All are
generated here. The paper uses 10 seeds of each type.
"""

import dataclasses
import fnmatch
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from harness import print_header, print_row

from pyomo_qpcuts import generators
from pyomo_qpcuts.cuts.motzkin_straus.family import MotzkinStraus
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.lifting.draft import Draft
from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline

STRATEGIES = ["rlt", "bipartite", "gmsc", "graph_pool", "hybrid"]
TYPES = [
    ((-10, -5, 0), "negative"),
    ((-10, -5, 0), "positive"),
    *(((-10, mode, 10), sign) for mode in (-3, 0, 3) for sign in ("mixed", "positive", "negative")),
    ((0, 5, 10), "positive"),
]
PAPER_GAPS = {
    "simplex30": {"bipartite": 21.55, "gmsc": 11.04, "graph_pool": 13.73, "hybrid": 11.33},
    "simplex50": {
        "rlt": 61.14,
        "bipartite": 20.40,
        "gmsc": 10.36,
        "graph_pool": 13.66,
        "hybrid": 11.20,
    },
    "qkp1": {"rlt": 0.29, "bipartite": 0.11, "hybrid": 0.10},
    "qkp2": {"rlt": 118.44, "bipartite": 116.40, "hybrid": 115.74},
}
KNAPSACK_SIZE = 30
CLOSED = 1e-4


@dataclasses.dataclass(frozen=True)
class Root:
    bound: float
    seconds: float
    cuts: int
    rounds: int
    timed_out: bool


def models(seeds: int) -> Iterator[tuple[str, str, pyo.ConcreteModel]]:
    """Yield the set, the name and the model of each instance."""
    for seed in range(seeds * len(TYPES)):
        distribution, diagonal = TYPES[seed % len(TYPES)]
        name = f"{'_'.join(map(str, distribution))}_{diagonal}_s{seed}"
        simplex = {
            size: generators.triangular_standard_qp(size, distribution, diagonal, seed)
            for size in (KNAPSACK_SIZE, 50)
        }
        for size, model in simplex.items():
            yield f"simplex{size}", name, model
        packing = Draft(generators.knapsack(KNAPSACK_SIZE, 1.0, seed)).problem
        packing = dataclasses.replace(packing, integer=np.zeros(KNAPSACK_SIZE, dtype=bool))
        yield "qkp1", f"s{seed}", build_model(packing, "qkp1")
        objective = Draft(simplex[KNAPSACK_SIZE]).problem
        mixed = dataclasses.replace(
            packing, quadratic=objective.quadratic, linear=objective.linear, maximize=False
        )
        yield "qkp2", name, build_model(mixed, "qkp2")


def root(model: pyo.ConcreteModel, strategy: str, time_limit: float) -> Root:
    """Run the loop of `qpcuts.msc`. The bound is on the minimised objective."""
    start, draft = time.perf_counter(), Draft(model)
    families = [Rlt()] if strategy == "rlt" else [Rlt(), MotzkinStraus(strategy)]
    with single_blas_thread():
        outcome = draft.run_loop(
            draft.add_families(families, Deadline()).separators, deadline=Deadline(time_limit)
        )
    cuts = sum(sum(state.cuts.values()) for state in outcome.rounds[1:])
    seconds, rounds = time.perf_counter() - start, len(outcome.rounds) - 1
    return Root(outcome.bound, seconds, cuts, rounds, outcome.status == "time_limit")


def best_value(model: pyo.ConcreteModel) -> tuple[float, bool]:
    """Return the minimised objective at the best point found, and whether it is proved optimal."""
    results = pyo.SolverFactory("qpcuts").solve(model, timelimit=30)
    objective = next(model.component_data_objects(pyo.Objective))
    return objective.sense * pyo.value(objective), pyo.check_optimal_termination(results)


def print_summary(group: str, values: list[float], roots: dict[str, list[Root]]) -> None:
    print(f"\n{group}: {len(values)} instances\n")
    gap_titles = ["gap left %", "paper %", "closed of RLT's %", "solved", "timeouts"]
    print_header(["strategy", *gap_titles, "mean s", "max s", "cuts", "rounds"])
    scale = np.maximum(np.abs(values), 1e-9)
    gaps = {
        name: (np.array(values) - [r.bound for r in runs]) / scale for name, runs in roots.items()
    }
    still_open = gaps["rlt"] > CLOSED
    for name, runs in roots.items():
        closed = 1 - gaps[name][still_open] / gaps["rlt"][still_open]
        print_row(
            [
                name,
                f"{100 * gaps[name].mean():.2f}",
                PAPER_GAPS[group].get(name, ""),
                f"{100 * closed.mean():.1f}" if still_open.any() else "",
                (gaps[name] <= CLOSED).sum(),
                sum(run.timed_out for run in runs),
                f"{np.mean([run.seconds for run in runs]):.2f}",
                f"{max(run.seconds for run in runs):.2f}",
                f"{np.mean([run.cuts for run in runs]):.0f}",
                f"{np.mean([run.rounds for run in runs]):.0f}",
            ]
        )


def configure(parser):
    parser.add_argument("--seeds", type=int, default=1, help="instances of each type")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns for set/name")
    parser.add_argument("--strategies", nargs="+", default=STRATEGIES[1:], choices=STRATEGIES[1:])
    parser.add_argument(
        "--time-limit", type=float, default=5, help="seconds for a gmsc or graph_pool run"
    )


def report(arguments):
    strategies = ["rlt", *arguments.strategies]
    limits = dict.fromkeys(["gmsc", "graph_pool"], arguments.time_limit)
    root(generators.triangular_standard_qp(20, (-10, -5, 0)), "bipartite", np.inf)  # Compiles.

    values, roots = defaultdict(list), defaultdict(lambda: defaultdict(list))
    print_header(["instance", "minimum", *(f"{name} bound (s)" for name in strategies)])
    for group, name, model in models(arguments.seeds):
        if not any(fnmatch.fnmatch(f"{group}/{name}", pattern) for pattern in arguments.only):
            continue
        value, proved = best_value(model)
        values[group].append(value)
        cells = [f"{group}/{name}", f"{value:.6g}{'' if proved else ' (not proved)'}"]
        for strategy in strategies:
            run = root(model, strategy, limits.get(strategy, np.inf))
            if run.bound > value + 1e-6 * max(1.0, abs(value)):
                raise SystemExit(f"{strategy} cuts off the best point of {group}/{name}.")
            roots[group][strategy].append(run)
            cells.append(f"{run.bound:.6g} ({run.seconds:.1f})")
        print_row(cells)
    for group in values:
        print_summary(group, values[group], roots[group])
