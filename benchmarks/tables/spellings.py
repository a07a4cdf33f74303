"""The time to a proof under other spellings of a model, beside that of the plain model.

A spelling passes within twice the plain time, for each copy, plus half a second.
"""

import harness
import numpy as np
import worker
from respelling import SPELLINGS

from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.modeling.building import build_model

FILES = [
    *("nowak_100_50_s1", "tri_30_m10_0_10_mixed_s1", "spar060-020-1", "spar070-050-1"),
    *("be100.1", "t2g10_5555", "jeu_100_25_1", "jeu_100_75_2", "QPLIB_1976", "QPLIB_1157"),
]


def timed(problem, optimum, time_limit):
    """Return the seconds to a proof; infinite with none, and NaN for a wrong value."""
    results = harness.solve(build_model(problem), time_limit=time_limit)
    if results.extra_info.status != "optimal":
        return np.inf
    right = abs(results.incumbent_objective - optimum) <= 2e-4 * abs(optimum)
    return results.timing_info.wall_time if right else np.nan


def configure(parser):
    harness.add_folder(parser)
    parser.set_defaults(only=FILES)
    parser.add_argument("--time-limit", type=float, default=5)


def report(arguments):
    worker.warm_up()
    harness.print_header(["instance", "plain", *(name.replace("_", " ") for name in SPELLINGS)])
    misses = 0
    for instance in harness.instances(arguments.folder, arguments.only):
        problem = read_problem(instance.path)
        plain = timed(problem, instance.value, arguments.time_limit)
        cells = []
        for name, spelling in SPELLINGS.items():
            copies = 2 if name == "two_copies" else 1
            respelled = spelling(problem, np.random.default_rng(0))
            seconds = timed(respelled, copies * instance.value, arguments.time_limit)
            passes = seconds <= 2 * copies * plain + 0.5
            misses += not passes
            cells.append(f"{seconds:.2f}" if passes else f"**{seconds:.2f}**")
        harness.print_row([instance.name, f"{plain:.2f}", *cells])
    return int(misses > 0)
