"""Two threads against one, on instances whose trees have 50 nodes or more."""

import statistics

import harness
from peer_runs import warm_up

import pyomo_qpcuts as qpcuts

CASES = {
    "g05_100.0": "auto",
    "pw05_100.0": "auto",
    "QPLIB_1055": "auto",
    "QPLIB_2017": "auto",
    "jeu_200_50_2": "auto",
    "jeu_200_75_1": "auto",
    "nowak_100_50_s1": "kkt",
}
LEAST_NODES = 50


def main():
    arguments = harness.parser(__doc__).parse_args()
    warm_up()
    harness.print_header(["instance", "method", "nodes", "s", "nodes, 2 threads", "s", "speed-up"])
    ratios = []
    for instance in harness.instances(arguments.folder, arguments.only):
        if method := CASES.get(instance.name):
            model = qpcuts.read(instance.path)
            runs = [harness.solve(model, method=method, threads=count) for count in (1, 2)]
            ratio = runs[0].timing_info.wall_time / runs[1].timing_info.wall_time
            cells = [c for run in runs for c in (run.extra_info.nodes, harness.time_or_gap(run))]
            harness.print_row([instance.name, runs[0].extra_info.method, *cells, f"{ratio:.2f}"])
            ratios += [ratio] if runs[0].extra_info.nodes >= LEAST_NODES else []
    if ratios:
        print(f"\nGeometric mean over {len(ratios)} trees: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
