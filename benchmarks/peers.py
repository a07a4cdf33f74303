"""Run qpcuts, Gurobi and SCIP side by side, check every answer, and summarise.

Results are appended to `runs.csv` in the output folder. A second call with the same folder and
settings resumes, and then writes `summary.md` and `profile.png` for the instances asked for.
"""

import csv
import dataclasses
import math
from pathlib import Path

import harness
import peer_summary
from peer_runs import NOT_RUN, Result, run_apart, variants, warm_up

from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.search.limits import Limits

SETTINGS = ("time_limit", "rel_gap", "threads")
COLUMNS = [
    *("family", "name", "solver", "check"),
    *(field.name for field in dataclasses.fields(Result)),
    *SETTINGS,
]


def check(instance: harness.Instance, result: Result, rel_gap: float) -> str:
    """Compare an answer with the reference value, which a checked point may beat."""
    if result.status == NOT_RUN:
        return ""
    sign = -1 if instance.maximize else 1
    shortfall = sign * (result.objective - instance.value)
    tolerance = 1.01 * rel_gap * abs(instance.value) + 1e-5
    faults = {
        "CRASHED": result.status == "crashed",
        "INFEASIBLE POINT": not result.feasible,
        "BOUND CUTS OFF THE REFERENCE": instance.is_cut_off_by(result.bound),
        "FALSE OPTIMAL": result.status == "optimal" and not shortfall <= tolerance,
        "beats the reference": shortfall < -tolerance,
    }
    return next((name for name, found in faults.items() if found), "ok")


def read_runs(path: Path, limits: Limits) -> dict[tuple[str, str], dict[str, str]]:
    """Return the earlier runs that had these settings, by instance and solver."""
    if not path.exists():
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        return {
            (row["name"], row["solver"]): row
            for row in csv.DictReader(file)
            if all(float(row[name] or "nan") == getattr(limits, name) for name in SETTINGS)
        }


def run_all(instances: list[harness.Instance], solvers: list[str], limits: Limits, path: Path):
    done = read_runs(path, limits)
    with path.open("a", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, COLUMNS)
        if file.tell() == 0:
            table.writeheader()
        for instance in instances:
            problem, to_beat = read_problem(instance.path), math.inf
            for variant in (name for solver in solvers for name in variants(solver, problem)):
                row = done.get((instance.name, variant))
                if row is None:
                    # Only the better of Gurobi's two settings counts, so the second may stop early.
                    cap = to_beat if variant == "gurobi" else math.inf
                    own = dataclasses.replace(limits, time_limit=min(limits.time_limit, cap))
                    result = run_apart(variant, instance.path, own)
                    row = {"family": instance.family, "name": instance.name, "solver": variant}
                    row |= {"check": check(instance, result, limits.rel_gap), **vars(result)}
                    table.writerow(row | {name: getattr(limits, name) for name in SETTINGS})
                    file.flush()
                    seconds = f"{result.seconds:.2f}"
                    harness.print_row(
                        [instance.name, variant, result.status, seconds, row["check"]]
                    )
                if variant == "gurobi_linearized" and row["status"] == "optimal":
                    to_beat = float(row["seconds"])


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument(
        "--solvers",
        nargs="+",
        default=["qpcuts", "gurobi", "scip"],
        help="of qpcuts, gurobi and scip; qpcuts:METHOD fixes our method",
    )
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each run")
    parser.add_argument("--rel-gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, default=1, help="SCIP always takes one")
    parser.add_argument("--output", type=Path, default=Path("build", "peers"))
    arguments = parser.parse_args()
    for solver in arguments.solvers:
        if solver.partition(":")[0] not in ("qpcuts", "gurobi", "scip"):
            parser.error(f"unknown solver {solver!r}")
    limits = Limits(**{name: getattr(arguments, name) for name in SETTINGS})
    instances = harness.instances(arguments.folder, arguments.only)
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / "runs.csv"
    warm_up()
    run_all(instances, arguments.solvers, limits, path)

    runs = read_runs(path, limits)
    summary = peer_summary.tables(instances, runs, limits.time_limit)
    (arguments.output / "summary.md").write_text(summary, encoding="utf-8")
    print(f"\n{summary}")
    peer_summary.draw_profile(instances, runs, arguments.output / "profile.png")
    names = {instance.name for instance in instances}
    ours = [row for key, row in runs.items() if key[0] in names and key[1].startswith("qpcuts")]
    return int(any(row["check"].isupper() for row in ours))


if __name__ == "__main__":
    raise SystemExit(main())
