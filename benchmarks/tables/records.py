"""Sparse QUBO, max-cut and QAPLIB instances with published optima, beside SCIP.

The folder holds `instances/field` and `formats`. Each run has one thread and its own process.
"""

import fnmatch

import harness
import numpy as np
import peer_runs

from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.search.limits import Limits

QUBO = {3506: 478, 3565: 282, 3706: 682, 3738: 422, 3822: 850, 3832: 554, 3877: 602, 5755: 24838942}
QAPLIB = {"chr15a": 9896, "esc16b": 292, "had16": 3720, "had18": 5358}
QAPLIB |= {"nug15": 1150, "nug17": 1732, "tai15b": 51765268}
RECORDS = [
    ("max_cut", "formats/G1.txt", 11624),
    ("max_cut", "formats/G11.txt", 564),
    *(("max_cut", f"instances/field/QPLIB_{key}.qplib", value) for key, value in QUBO.items()),
    *(("assignment", f"formats/{name}.dat", value) for name, value in QAPLIB.items()),
]
"""The family, the file, and the optimal or best known value."""


def chosen(records, folder, patterns):
    """Yield the records whose name or `family/name` matches a pattern, as instances."""
    for family, file, value in records:
        path = folder / file
        labels = (path.stem, f"{family}/{path.stem}")
        if any(fnmatch.filter(labels, pattern) for pattern in patterns):
            problem = read_problem(path)
            yield harness.Instance(family, path.stem, path, problem.size, problem.maximize, value)


def cell(result):
    if result.status == "optimal":
        return f"{result.seconds:.2f}"
    gap = abs(result.bound / result.objective - 1) if result.objective else np.nan
    return f"gap {gap:.1%}" if np.isfinite(gap) else result.status


def ratio(ours, peer):
    if ours.status != "optimal":
        return ""
    return ("" if peer.status == "optimal" else "> ") + f"{peer.seconds / ours.seconds:.1f}"


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--peer-limit", type=float, default=5, help="for SCIP; 0 leaves it out")


def report(arguments):
    titles = ["instance", "variables", "method", "nodes", "qpcuts s", "check", "point short by"]
    harness.print_header(titles + ["SCIP s", "SCIP / qpcuts"] * bool(arguments.peer_limit))
    limits, peer_limits = (
        Limits(time_limit=arguments.time_limit),
        Limits(time_limit=arguments.peer_limit),
    )
    for record in chosen(RECORDS, arguments.folder, arguments.only):
        ours = peer_runs.run("qpcuts", record, limits, None)
        cells = [record.name, record.variables, ours.method, ours.nodes, cell(ours)]
        cells.append(peer_runs.check(record, ours, limits.rel_gap))
        cells.append(f"{record.primal_gap(ours.objective):.3%}")
        if arguments.peer_limit:
            peer = peer_runs.run("scip", record, peer_limits, None)
            cells += [cell(peer), ratio(ours, peer)]
        harness.print_row(cells)
