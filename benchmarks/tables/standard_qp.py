"""Standard QPs like Tables 1 to 3 of Liuzzi et al.: root bounds, the KKT variants, and n = 500."""

import itertools
import time

import harness

import pyomo_qpcuts as qpcuts

LP_BOUNDS = {"QPLIB_0018": -7.406483, "nowak_100_25_s1": -7.083785, "nowak_100_50_s1": -7.478901}
"""Values that were computed independently of this project."""
KINDS = ("lp", "lp_cut", "convex", "dc", "copositive")
VARIANTS = list(itertools.product(["n_ary", "binary"], ["best_bound", "depth_first"]))


def root_bounds(instances, time_limit):
    harness.print_header(["instance", "optimum", *(f"{kind} (s)" for kind in KINDS), "reference"])
    for instance in instances:
        model, bounds, cells = qpcuts.read(instance.path), [], []
        for kind in KINDS:
            start = time.perf_counter()
            bounds.append(qpcuts.standard_qp_bound(model, kind, time_limit=time_limit))
            cells.append(f"{bounds[-1]:.6f} ({time.perf_counter() - start:.2f})")
        reference = LP_BOUNDS.get(instance.name)
        check = reference and ("equal" if abs(bounds[0] / reference - 1) <= 1e-6 else "DIFFERENT")
        check = "INVALID" if any(map(instance.is_cut_off_by, bounds)) else check or ""
        harness.print_row([instance.name, f"{instance.value:.6f}", *cells, check])


def kkt_variants(instances, time_limit):
    harness.print_header(["instance", *(f"{b}, {s}: s (nodes)" for b, s in VARIANTS)])
    for instance in instances:
        model, cells = qpcuts.read(instance.path), []
        for branching, selection in VARIANTS:
            options = {"kkt_branching": branching, "kkt_selection": selection}
            results = harness.solve(model, method="kkt", time_limit=time_limit, **options)
            assert not instance.is_cut_off_by(results.objective_bound), instance.name
            cells.append(f"{harness.time_or_gap(results)} ({results.extra_info.nodes})")
        harness.print_row([instance.name, *cells])


def large(time_limit):
    harness.print_header(["n", "density", "optimum", "auto s", "nodes", "peak MB"])
    for size, density in ((200, 0.75), (500, 0.25), (500, 0.5), (500, 0.75)):
        model = qpcuts.generators.nowak_standard_qp(size, density, seed=1)
        results = harness.solve(model, time_limit=time_limit)
        cells = [f"{results.incumbent_objective:.6f}", harness.time_or_gap(results)]
        harness.print_row(
            [size, density, *cells, results.extra_info.nodes, f"{harness.peak_megabytes():.0f}"]
        )


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--time-limit", type=float, default=60)


def report(arguments):
    for method in ("auto", "kkt", "conic"):  # Compiles.
        harness.solve(qpcuts.generators.nowak_standard_qp(20), method=method)
    instances = harness.instances(arguments.folder, arguments.only)
    hundred = [item for item in instances if item.name.startswith("nowak_100")]
    root_bounds(
        [item for item in instances if item.name == "QPLIB_0018"] + hundred, arguments.time_limit
    )
    kkt_variants(hundred, arguments.time_limit)
    large(arguments.time_limit)
