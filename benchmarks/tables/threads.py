"""Two workers against one thread, wherever our own trees need 50 nodes or more for a proof."""

import contextlib
import multiprocessing
import statistics
import threading
from concurrent.futures import ProcessPoolExecutor

import harness
from worker import warm_up

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances.reading import read_problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp

LEAST_NODES = 50
LONG_SECONDS = 1.0
REPEATS = 3


@contextlib.contextmanager
def own_forks():
    yield {"threads": 2}


@contextlib.contextmanager
def own_threads():
    """Keep another thread alive, as a notebook does, so that qpcuts does not fork."""
    bystander = threading.Timer(threading.TIMEOUT_MAX, int)
    bystander.start()
    try:
        yield {"threads": 2}
    finally:
        bystander.cancel()
        bystander.join()


@contextlib.contextmanager
def process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        yield {"executor": executor}


@contextlib.contextmanager
def dask_cluster():
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        yield {"executor": client.get_executor()}


# Dask comes last, because it leaves threads behind.
WORKERS = {"forks": own_forks, "threads": own_threads, "pool": process_pool, "dask": dask_cluster}


def large_trees(instances, time_limit):
    """Yield the name, method, path and nodes of each tree that counts."""
    for instance in instances:
        model = qpcuts.read(instance.path)
        for method in ("auto", "kkt") if is_standard_qp(read_problem(instance.path)) else ("auto",):
            run = harness.solve(model, method=method, time_limit=time_limit).extra_info
            if run.status == "optimal" and run.nodes >= LEAST_NODES and run.method != "cuts":
                yield instance.name, method, instance.path, run.nodes


def median_seconds(model, method, options):
    """Time one thread and the workers in turn, and check that they agree."""
    times = []
    for _ in range(REPEATS):
        one, two = (harness.solve(model, method=method, **given) for given in ({}, options))
        values = one.incumbent_objective, two.incumbent_objective
        if two.extra_info.status != "optimal" or max(values) - min(values) > 1e-4 * abs(values[0]):
            raise SystemExit(f"{model.name}: the workers end with {values[1]}, not {values[0]}")
        times.append((one.timing_info.wall_time, two.timing_info.wall_time))
    return [statistics.median(column) for column in zip(*times, strict=True)]


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--workers", nargs="+", choices=WORKERS, default=["forks"])


def report(arguments):
    warm_up()
    trees = list(
        large_trees(harness.instances(arguments.folder, arguments.only), arguments.time_limit)
    )
    for kind in (kind for kind in WORKERS if kind in arguments.workers):
        harness.print_header(
            ["instance", "method", "nodes", "one thread, s", f"{kind}, s", "ratio"]
        )
        times = []
        with WORKERS[kind]() as options:
            for name, method, path, nodes in trees:
                one, two = median_seconds(qpcuts.read(path), method, options)
                harness.print_row(
                    [name, method, nodes, *(f"{x:.2f}" for x in (one, two, one / two))]
                )
                times.append((one, two))
        print()
        for least in (0.0, LONG_SECONDS):
            if found := [one / two for one, two in times if one >= least]:
                mean = statistics.geometric_mean(found)
                print(
                    f"Geometric mean over the {len(found)} trees of {least:g} s or more: {mean:.2f}"
                )
