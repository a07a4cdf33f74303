"""Time and memory to read each format at 10⁵ and 10⁶ entries, beside SCIP's own reader.

Each reading runs in a new process. Seconds are CPU time, and memory is the growth of the peak.
"""

import math
import multiprocessing
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pyscipopt

from pyomo_qpcuts.instances.reading import parse_file


def pairs(count):
    """Return the number of variables, and distinct pairs from 1 with a weight, 50 to a variable."""
    size, places = count // 50, np.arange(count)
    weights = np.random.default_rng(0).integers(1, 100, count).tolist()
    first, second = places // 50 + 1, (places // 50 + 7 * (places % 50) + 1) % size + 1
    return size, zip(first.tolist(), second.tolist(), weights, strict=True)


def lp(count):
    """Put half the entries in the objective as products, and half in linear rows of 50."""
    size, entries = pairs(count // 2)
    entries = list(entries)
    yield "Minimize\n obj: ["
    yield from (f" + {2 * weight} x{i} * x{j}" for i, j, weight in entries)
    yield "] / 2\nSubject To"
    for row in range(size):
        terms = "".join(f" + {w} x{j}" for _, j, w in entries[50 * row : 50 * row + 50])
        yield f" c{row}:{terms} >= 1"
    yield "End"


def mps(count):
    size, entries = pairs(count // 2)
    entries = list(entries)
    yield "NAME big\nROWS\n N obj"
    yield from (f" G c{row}" for row in range(1, size + 1))
    yield "COLUMNS"
    yield from (f" x{i} c{j} {weight}" for i, j, weight in entries)
    yield "RHS\n rhs c1 1\nQUADOBJ"
    yield from (f" x{i} x{j} {weight}" for i, j, weight in entries)
    yield "ENDATA"


def maxcut(count):
    size, entries = pairs(count)
    yield f"{size} {count}"
    yield from (f"{i} {j} {weight}" for i, j, weight in entries)


def orlib(count):
    yield "1"
    yield from maxcut(count)


def qplib(count):
    size, entries = pairs(count)
    yield f"big\nQBN\nminimize\n{size}\n{count}"
    yield from (f"{max(i, j)} {min(i, j)} {weight}" for i, j, weight in entries)
    yield "0\n0\n0\n1e30\n0\n0\n0\n0\n0"


def qbsolv(count):
    size, entries = pairs(count)
    yield f"p qubo 0 {size} 0 {count}"
    yield from (f"{i - 1} {j - 1} {weight}" for i, j, weight in entries)


def dimacs(count):
    size, entries = pairs(count)
    yield f"p edge {size} {count}"
    yield from (f"e {i} {j}" for i, j, _ in entries)


def qap(count):
    """Count as entries the products that the two matrices multiply out to."""
    size = round((2 * count) ** 0.25 + 0.5)
    matrix = np.random.default_rng(0).integers(1, 100, (size, size)) * (1 - np.eye(size, dtype=int))
    yield str(size)
    yield from (" ".join(map(str, row)) for row in [*matrix, *matrix.T])


WRITERS = {write.__name__: write for write in (lp, mps, qplib, maxcut, orlib, qbsolv, dimacs, qap)}


def write(path, name, count):
    with path.open("w") as file:
        file.writelines(line + "\n" for line in WRITERS[name](count))


def ours(path):
    before, start = harness.peak_megabytes(), time.process_time()
    reading = parse_file(path)
    parsed = time.process_time()
    reading.model()
    return parsed - start, time.process_time() - start, harness.peak_megabytes() - before


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    start = time.process_time()
    model.readProblem(str(path))
    return time.process_time() - start


def in_new_process(function, *arguments):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(function, arguments)


def configure(parser):
    parser.add_argument("--only", nargs="+", choices=WRITERS, default=list(WRITERS))


def report(arguments):
    titles = ["format", "entries", "parse, s", "with Pyomo model, s", "MB", "parse / SCIP"]
    harness.print_header([*titles, "growth of time", "growth of memory"])
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            path, small = Path(folder, f"big.{name}"), None
            for count in (10**5, 10**6):
                in_new_process(write, path, name, count)
                parse, total, megabytes = in_new_process(ours, path)
                peer = in_new_process(scip, path) if name in ("lp", "mps") else math.nan
                cells = [f"{parse:.2f}", f"{total:.2f}", f"{megabytes:.0f}"]
                cells.append("" if math.isnan(peer) else f"{parse / peer:.1f}")
                growth = small and [f"{total / small[0]:.1f}", f"{megabytes / small[1]:.1f}"]
                harness.print_row([name, f"{count:,}", *cells, *(growth or ["", ""])])
                small = total, max(megabytes, 1)
