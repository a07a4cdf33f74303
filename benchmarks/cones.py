"""Convex integer models and power flow: `qpcuts` beside SCIP alone, on one thread.

python benchmarks/cones.py FOLDER --only "convex/*" "powerflow*"
"""

import time

import harness
import pyscipopt

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.limits import Limits


def scip_alone(instance: harness.Instance, seconds: float) -> tuple[float | None, str]:
    """Return SCIP's seconds to a proof with its own settings, and a cell for the table."""
    model = pyscipopt.Model()
    model.hideOutput()
    scip.build(model, Task(read_problem(instance.path), Limits(), Deadline()))
    model.setParams({"limits/gap": Limits().rel_gap, "limits/time": seconds})
    start = time.perf_counter()
    model.optimize()
    used = time.perf_counter() - start
    if model.getStatus() in ("optimal", "gaplimit"):
        return used, f"{used:.2f}"
    return None, f"gap {model.getGap():.1%}" if model.getGap() < 1e6 else "no gap"


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.set_defaults(only=["convex/*", "powerflow*"])
    arguments = parser.parse_args()
    chosen = harness.instances(arguments.folder, arguments.only)
    harness.solve(qpcuts.read(chosen[0].path), time_limit=1)  # Loads the kernels.
    harness.print_header(["Instance", "Engine", "qpcuts", "SCIP", "SCIP / qpcuts"])
    ours = theirs = 0
    for instance in chosen:
        results = harness.solve(qpcuts.read(instance.path), time_limit=arguments.seconds)
        if results.objective_bound is not None and instance.is_cut_off_by(results.objective_bound):
            raise SystemExit(f"{instance.name}: the bound cuts off the known value")
        seconds, cell = scip_alone(instance, arguments.seconds)
        proved = results.extra_info.status == "optimal"
        ours, theirs = ours + proved, theirs + (seconds is not None)
        ratio = f"{seconds / results.timing_info.wall_time:.1f}" if proved and seconds else ""
        engine = results.extra_info.method
        harness.print_row([instance.name, engine, harness.time_or_gap(results), cell, ratio])
    print(f"\nProved: qpcuts {ours}, SCIP {theirs}, of {len(chosen)}.")


if __name__ == "__main__":
    main()
