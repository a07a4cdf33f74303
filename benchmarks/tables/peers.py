"""Run qpcuts, SCIP and an earlier release side by side, check every answer, and summarise.

Results are appended to `runs.csv` in the output folder. A second call with the same folder and
settings resumes, and then writes `summary.md` and `profile.png` for the instances asked for.
"""

import csv
import dataclasses
from pathlib import Path

import harness
import peer_runs
import peer_summary
from peer_runs import Result, check, run

from pyomo_qpcuts.search.limits import Limits

SETTINGS = ("time_limit", "rel_gap", "threads")
COLUMNS = [
    *("family", "name", "solver", "check"),
    *(field.name for field in dataclasses.fields(Result)),
    *SETTINGS,
]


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


def configure(parser):
    harness.add_folder(parser)
    peer_runs.add_solvers(parser, "qpcuts:METHOD fixes our method")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each run")
    parser.add_argument("--rel-gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, default=1, help="SCIP always takes one")
    parser.add_argument("--output", type=Path, default=Path("build", "peers"))


def report(arguments):
    peer_runs.check_solvers(arguments, ("qpcuts",))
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
