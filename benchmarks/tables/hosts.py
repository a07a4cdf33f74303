"""Time and nodes of SCIP alone, with a family of our cuts, and with `cuts="auto"`."""

import harness

import pyomo_qpcuts as qpcuts

CASES = {
    "spar030-060-2": "odd_cycle",
    "spar040-050-2": "odd_cycle",
    "spar060-020-1": "odd_cycle",
    "bqp100-1": "odd_cycle",
    "t2g10_5555": "odd_cycle",
    "t3g5_5555": "odd_cycle",
    "tri_30_m10_0_10_mixed_s1": "msc",
    "tri_30_m10_3_10_neg_s1": "star_envelope",
    "qp20_10_1_1": "eigenvector",
    "st_m2": "rlt",
    "jeu_100_25_3": "knapsack",
}


def timed(instance, cuts, time_limit):
    """Return a table's cell, and the seconds to a proof if there was one."""
    model = qpcuts.read(instance.path)
    results = harness.solve(model, method="cuts", host="scip", cuts=cuts, time_limit=time_limit)
    if instance.is_cut_off_by(results.objective_bound):
        return "INVALID", None
    proved = results.extra_info.status == "optimal"
    cell = f"{harness.time_or_gap(results)} ({results.extra_info.nodes})"
    return cell, results.timing_info.wall_time if proved else None


def load_kernels():
    generators = qpcuts.generators
    for model, family in [
        (generators.knapsack(16, 1.0), "knapsack"),
        (generators.nowak_standard_qp(16), "msc"),
        (generators.nowak_standard_qp(16), "star_envelope"),
        (generators.box_qp(45, 1.0), "odd_cycle"),
        (generators.max_cut(40, 0.15), "odd_cycle"),
    ]:
        qpcuts.CutLoop(model, family, rounds=3).run()
        harness.solve(model, method="cuts", time_limit=1)


def configure(parser):
    harness.add_folder(parser)
    parser.add_argument("--time-limit", type=float, default=10)


def report(arguments):
    load_kernels()
    print("Seconds to a proof or the gap left, and (nodes).")
    harness.print_header(["instance", "cuts", "SCIP alone", "with cuts", "auto", "alone / auto"])
    for instance in harness.instances(arguments.folder, arguments.only):
        if family := CASES.get(instance.name):
            ways = [
                timed(instance, cuts, arguments.time_limit) for cuts in ("none", family, "auto")
            ]
            (_, alone), _, (_, auto) = ways
            ratio = "–"
            if auto is not None:
                ratio = f"{'over ' * (alone is None)}{(alone or arguments.time_limit) / auto:.1f}"
            harness.print_row([instance.name, family, *(cell for cell, _ in ways), ratio])
