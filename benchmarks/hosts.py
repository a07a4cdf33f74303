"""Time and nodes of each host alone, with a family of our cuts, and with `cuts="auto"`."""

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


def cell(instance, **options):
    try:
        results = harness.solve(qpcuts.read(instance.path), method="cuts", **options)
    except qpcuts.ModelError:
        return "refused"
    if instance.is_cut_off_by(results.objective_bound):
        return "INVALID"
    return f"{harness.time_or_gap(results)} ({results.extra_info.nodes})"


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    for family in set(CASES.values()):  # Compiles.
        build = (
            qpcuts.generators.knapsack
            if family == "knapsack"
            else qpcuts.generators.nowak_standard_qp
        )
        qpcuts.CutLoop(build(15), family, rounds=3).run()
    hosts = ("scip", "gurobi")
    print("Seconds to a proof or the gap left, and (nodes).")
    titles = [f"{host} {way}" for host in hosts for way in ("alone", "with cuts", "auto")]
    harness.print_header(["instance", "cuts", *titles])
    for instance in harness.instances(arguments.folder, arguments.only):
        if family := CASES.get(instance.name):
            cells = [
                cell(instance, host=host, cuts=cuts, time_limit=arguments.time_limit)
                for host in hosts
                for cuts in ("none", family, "auto")
            ]
            harness.print_row([instance.name, family, *cells])


if __name__ == "__main__":
    main()
