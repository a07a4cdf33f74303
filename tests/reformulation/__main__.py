"""Compare models that need a reformulation with enumeration and SCIP, on random small cases."""

import argparse
import logging
import sys
from collections import Counter

from tests.reformulation.checks import outcome_of


def main():
    parser = argparse.ArgumentParser("python -m tests.reformulation", description=__doc__)
    parser.add_argument("--models", type=int, default=2_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=5.0, help="the limit of each solve")
    options = parser.parse_args()
    logging.getLogger("pyomo_qpcuts").setLevel(logging.ERROR)
    counts = Counter()
    for seed in range(options.first_seed, options.first_seed + options.models):
        status, faults = outcome_of(seed, options.seconds)
        counts.update([status, *["faulty"] * bool(faults)])
        if status not in ("optimal", "infeasible", "refused"):
            print(f"seed {seed}: ended with {status}", flush=True)
        for line in faults:
            print(line, flush=True)
    print(", ".join(f"{count} {status}" for status, count in counts.most_common()))
    return int(counts["faulty"] > 0)


if __name__ == "__main__":
    sys.exit(main())
