"""Dantzig-Wolfe bounds like Table 1 and section 5 of Bettiol et al.: real files, and patterns."""

import harness

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances.block_generators import pattern_blocks, ring_design
from pyomo_qpcuts.modeling.building import build_model

ROOT_BOUNDS = {
    "QPLIB_1976": (-44898.016, -9594.0),
    "QPLIB_2017": (-78215.176, -24271.111),
    "QPLIB_2036": (-126385.617, -31201.094),
    "QPLIB_0067": (None, None),
}
"""Computed independently: with all rows in the master, and with local rows in the blocks."""


def root(model, **options):
    """Return the bound, and its seconds; a star marks column generation that was cut short."""
    results = harness.solve(model, "qpcuts.dw", bound_only=True, **options)
    mark = "*" if results.extra_info.status == "time_limit" else ""
    return results.objective_bound, f"{results.timing_info.wall_time:.2f}{mark}"


def real_instances(instances, time_limit):
    harness.print_header(["instance", "local rows", "bound", "gap", "s", "reference"])
    for instance in instances:
        references = ROOT_BOUNDS.get(instance.name, ())
        for local, reference in zip((False, True), references, strict=False):
            model = qpcuts.read(instance.path)
            bound, seconds = root(model, local_constraints=local, time_limit=time_limit)
            agrees = "" if reference is None else abs(bound / reference - 1) <= 1e-6
            check = "INVALID" if instance.is_cut_off_by(bound) else agrees and "equal"
            gap = f"{abs(bound / instance.value - 1):.2%}"
            harness.print_row([instance.name, local, f"{bound:.9g}", gap, seconds, check])


def patterns(sites, time_limit):
    titles = ["one block", "s", "many blocks", "s", "with local rows", "s", "optimum", "s"]
    harness.print_header(["pattern", "overlap", *titles])
    cases = [(name, size) for name in ("arrowhead", "chain") for size in (1, 2, 4, 6, 8, 10)]
    for pattern, overlap in [("chain", 0), *cases]:
        model = build_model(ring_design(sites, pattern, overlap, seed=0))
        many = [
            [model.x[i + 1] for i in block] for block in pattern_blocks(sites, pattern, overlap)
        ]
        cells = []
        for blocks, local in (("single", False), (many, False), (many, True)):
            bound, seconds = root(
                model, blocks=blocks, local_constraints=local, time_limit=time_limit
            )
            cells += [f"{bound:.7g}", seconds]
        results = harness.solve(model, "qpcuts.dw", time_limit=time_limit)
        cells += [results.incumbent_objective, harness.time_or_gap(results)]
        harness.print_row([pattern if overlap else "separable", overlap, *cells])


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--sites", type=int, default=9, help="n sites give n(n + 1)/2 variables")
    parser.add_argument("--time-limit", type=float, default=60)


def report(arguments):
    root(qpcuts.generators.max_cut(35), blocks="single")  # Compiles.
    real_instances(harness.instances(arguments.folder, arguments.only), arguments.time_limit)
    patterns(arguments.sites, arguments.time_limit)
