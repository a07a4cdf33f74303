"""Run qpcuts, SCIP and an earlier release side by side, check every answer, and summarise.

Results are appended to `runs.csv` in the output folder. A second call with the same folder and
settings resumes, and then writes `summary.md` and `profile.png` for the instances asked for.
"""

import csv
import dataclasses
from pathlib import Path

import harness
import peer_summary
from peer_runs import Result, run

from pyomo_qpcuts.search.limits import Limits

SETTINGS = ("time_limit", "rel_gap", "threads")
COLUMNS = [
    *("family", "name", "solver", "check"),
    *(field.name for field in dataclasses.fields(Result)),
    *SETTINGS,
]


def check(instance: harness.Instance, result: Result, rel_gap: float) -> str:
    """Compare an answer with the reference value, which a checked point may beat."""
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


def run_all(
    instances: list[harness.Instance],
    solvers: list[str],
    limits: Limits,
    path: Path,
    release: Path | None,
):
    done = read_runs(path, limits)
    with path.open("a", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, COLUMNS)
        if file.tell() == 0:
            table.writeheader()
        for instance in instances:
            for solver in (name for name in solvers if (instance.name, name) not in done):
                result = run(solver, instance, limits, release)
                row = {"family": instance.family, "name": instance.name, "solver": solver}
                row |= {"check": check(instance, result, limits.rel_gap), **vars(result)}
                table.writerow(row | {name: getattr(limits, name) for name in SETTINGS})
                file.flush()
                cells = [instance.name, solver, result.status, f"{result.seconds:.2f}"]
                harness.print_row([*cells, row["check"]])


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument(
        "--solvers",
        nargs="+",
        default=["qpcuts", "scip"],
        help="of qpcuts, scip and release; qpcuts:METHOD fixes our method",
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each run")
    parser.add_argument("--rel-gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, default=1, help="SCIP always takes one")
    parser.add_argument("--output", type=Path, default=Path("build", "peers"))
    arguments = parser.parse_args()
    for solver in arguments.solvers:
        if solver.partition(":")[0] not in ("qpcuts", "scip", "release"):
            parser.error(f"unknown solver {solver!r}")
    if "release" in arguments.solvers and arguments.release is None:
        parser.error("the solver 'release' needs --release")
    limits = Limits(**{name: getattr(arguments, name) for name in SETTINGS})
    instances = harness.instances(arguments.folder, arguments.only)
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / "runs.csv"
    run_all(instances, arguments.solvers, limits, path, arguments.release)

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
