"""The cost of a certificate: the time beside a plain solve, the size, and the time to check."""

import statistics
import tempfile
import time
from pathlib import Path

import harness
import worker

import pyomo_qpcuts as qpcuts


def measure(instance: harness.Instance, quick: float, seconds: float) -> dict:
    """Certify a file if a plain solve proves it within `quick` seconds."""
    model = qpcuts.read(instance.path)
    plain = harness.solve(model, time_limit=quick)
    if plain.extra_info.status != "optimal":
        return {"status": "slow"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.gz")
        try:
            results = harness.solve(model, time_limit=seconds, certificate=path)
        except qpcuts.ModelError:
            return {"status": "refused"}
        found = {"status": results.extra_info.status, "method": results.extra_info.method}
        if found["status"] != "optimal":
            return found
        start = time.perf_counter()
        bound = qpcuts.verify(model, path).bound
        check = time.perf_counter() - start
        status = (
            "WRONG"
            if instance.is_cut_off_by(bound)
            else "slow check"
            if check > seconds
            else "certified"
        )
        times = {"plain": plain.timing_info.wall_time, "proof": results.timing_info.wall_time}
        return (
            found
            | times
            | {"status": status, "check": check, "kilobytes": path.stat().st_size / 1e3}
        )


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--quick", type=float, default=1, help="seconds for the plain solve")
    parser.add_argument("--time-limit", type=float, default=30)


def report(arguments):
    worker.warm_up()
    columns, rows = ("plain", "proof", "check", "kilobytes"), {}
    harness.print_header(["File", "Ending", "Bound", "Plain s", "With proof s", "Check s", "kB"])
    for instance in harness.instances(arguments.folder, arguments.only):
        found = worker.apart(
            lambda: measure(instance, arguments.quick, arguments.time_limit),  # noqa: B023
            2 * arguments.time_limit,
        )
        if found["status"] != "slow":
            rows.setdefault(instance.family, []).append(found)
            numbers = (f"{found[name]:.2f}" if name in found else "" for name in columns)
            harness.print_row([instance.name, found["status"], found.get("method", ""), *numbers])
    rows["all"] = [found for part in rows.values() for found in part]
    harness.print_header(
        ["Family", "Certified", "Refused", "Median overhead", "Median check s", "Median kB"]
    )
    for family, part in rows.items():
        done = [found for found in part if found["status"] == "certified"]
        figures = [(one["proof"] / one["plain"], one["check"], one["kilobytes"]) for one in done]
        medians = (f"{statistics.median(column):.2f}" for column in zip(*figures, strict=True))
        refused = sum(found["status"] == "refused" for found in part)
        harness.print_row([family, f"{len(done)} of {len(part)}", refused, *medians])
    return int(any(found["status"] in ("WRONG", "crashed") for found in rows["all"]))
