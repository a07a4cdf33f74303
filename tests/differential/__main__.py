"""Compare every solver and transformation with independent answers on random small models."""

import argparse
import faulthandler
import logging
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from pyomo_qpcuts.search import tree
from tests.differential import explanations, interior_nodes, on_a_grid, open_blocks, prices
from tests.differential.checks import faults_of
from tests.differential.engines import GENERATORS

logging.getLogger("pyomo_qpcuts").setLevel(logging.ERROR)
tree.SECONDS_ALONE = tree.THREAD_SECONDS = 0.0  # Or no tree this small would start workers.


LEAST_SHARE, MODELS_TO_JUDGE = 0.01, 5000
"""In a run this long, `auto` must reach each engine on this share of the models."""
OTHER_CHECKS = (
    prices.faults,
    on_a_grid.huge_term_faults,
    on_a_grid.function_faults,
    explanations.faults,
    open_blocks.faults,
    interior_nodes.faults,
)
MODELS_PER_OTHER_CHECK = 40


def report_on(seed, **options):
    """Check one model, and now and then a model of another kind too."""
    report = faults_of(seed, **options)
    number, turn = divmod(seed, MODELS_PER_OTHER_CHECK)
    if report and options["solves"] and turn < len(OTHER_CHECKS):
        check = OTHER_CHECKS[turn]
        report.faults.extend(
            f"{check.__module__}.{check.__name__} {number}: {line}" for line in check(number)
        )
    return report


def main():
    parser = argparse.ArgumentParser("python -m tests.differential", description=__doc__)
    parser.add_argument("--models", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--keep", action="store_true", help="store faulty models as regressions")
    parser.add_argument("--no-solves", action="store_true", help="check only transformations")
    options = parser.parse_args()
    started, checked, faulty = time.perf_counter(), 0, 0
    seeds = range(options.first_seed, options.first_seed + options.models)
    check = partial(
        report_on, threads=options.threads, keep=options.keep, solves=not options.no_solves
    )
    reached = Counter()
    # If a solver crashes, this pool raises an error, where multiprocessing's would wait for ever.
    with ProcessPoolExecutor(options.processes, initializer=faulthandler.enable) as pool:
        for done, report in enumerate(pool.map(check, seeds), start=1):
            faults = report and report.faults
            reached.update(report.steps if report else ())
            checked, faulty = checked + (faults is not None), faulty + bool(faults)
            for line in faults or ():
                print(line, flush=True)
            if done % 500 == 0 or done == len(seeds):
                seconds = time.perf_counter() - started
                print(
                    f"{done} models, {checked} checked, {faulty} faulty, {seconds:.0f} s",
                    flush=True,
                )
    print("Models that reached each step:", dict(sorted(reached.items())))
    rare = [name for name in GENERATORS if reached[f"auto {name}"] < LEAST_SHARE * len(seeds)]
    if is_thin := bool(rare and len(seeds) >= MODELS_TO_JUDGE and not options.no_solves):
        print("Too few models reached", ", ".join(rare))
    return int(faulty > 0 or is_thin)


if __name__ == "__main__":
    sys.exit(main())
