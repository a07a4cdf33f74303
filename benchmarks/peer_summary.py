"""Tables and a performance profile from the runs of the table `peers`."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from harness import Instance

SHIFT = 1.0
"""The seconds by which the geometric mean of times is shifted."""

APPLICATIONS = ("dense", "binary", "qubo", "convex", "continuous", "mixed")

Runs = dict[tuple[str, str], dict[str, str]]


def group_of(instance: Instance) -> str:
    """Return the class of problem that an instance is reported under."""
    name, size = instance.name, instance.variables
    if instance.family in APPLICATIONS:
        return instance.family
    if instance.family == "stqp" or name in ("QPLIB_0018", "QPLIB_2712"):
        return "Standard QP"
    if box := re.fullmatch(r"spar\d+-(\d+)-\d+", name):
        return "Box QP, large and dense" if size >= 70 and int(box[1]) >= 50 else "Box QP, other"
    if instance.family == "biqmac":
        return "Binary, dense" if name.startswith(("be", "g05", "pm1d")) else "Binary, other"
    if name in ("QPLIB_1976", "QPLIB_2017", "QPLIB_2036"):
        return "SONET"
    if instance.family == "qkp":
        return "Knapsack, n ≤ 200" if size <= 200 else "Knapsack, larger"
    return instance.family


def proof_times(runs: Runs) -> dict[str, dict[str, float]]:
    """Return each solver's seconds to a proof by instance; infinite if it found none."""
    times: dict[str, dict[str, float]] = defaultdict(dict)
    for (name, variant), row in runs.items():
        times[variant][name] = float(row["seconds"]) if row["status"] == "optimal" else math.inf
    return dict(sorted(times.items(), key=lambda item: (item[0] != "qpcuts", item[0])))


def tables(instances: list[Instance], runs: Runs, time_limit: float) -> str:
    """Return the summary of each group, and every answer that differs from the reference."""
    times, groups = proof_times(runs), defaultdict(list)
    for instance in instances:
        groups[group_of(instance)].append(instance)
    titles = [
        "Group",
        "Solver",
        "Proved",
        "No point",
        "Within 1%",
        "Primal integral",
        "Median dual gap",
    ]
    titles += ["Shifted mean s", "Slowest proof s", "Time over ours"]
    lines = [f"| {' | '.join(titles)} |", "|" + "---|" * len(titles)]
    for group, members in {**groups, "all": instances}.items():
        for solver, own in times.items():
            if ran := [item for item in members if item.name in own]:
                names = [item.name for item in ran]
                seconds = np.array([own[name] for name in names])
                proofs = seconds[np.isfinite(seconds)]
                mean = np.exp(np.log(np.minimum(seconds, time_limit) + SHIFT).mean()) - SHIFT
                cells = [
                    group,
                    solver,
                    f"{len(proofs)} of {len(seconds)}",
                    *_gaps(ran, runs, solver),
                ]
                cells += [f"{mean:.2f}", f"{proofs.max():.2f}" if len(proofs) else ""]
                cells.append("" if solver == "qpcuts" else _ratio(names, own, times, time_limit))
                lines.append(f"| {' | '.join(cells)} |")
    lines += ["", *_losses(instances, runs, times)]
    asked = {instance.name for instance in instances}
    lines.append("")
    lines += [
        f"- {name}, {solver}: {row['check']} (objective {row['objective']}, bound {row['bound']})"
        for (name, solver), row in runs.items()
        if name in asked and row["check"] not in ("", "ok")
    ]
    return "\n".join(lines) + "\n"


def _gaps(instances: list[Instance], runs: Runs, solver: str) -> list[str]:
    values, bounds, integrals = (
        np.array([float(runs[item.name, solver][column]) for item in instances])
        for column in ("objective", "bound", "primal_integral")
    )
    best = np.array([item.value for item in instances])
    near = sum(
        item.primal_gap(value) <= 0.01 for item, value in zip(instances, values, strict=True)
    )
    dual = np.nan_to_num(np.abs(bounds - best) / np.maximum(np.abs(best), 0.01), nan=np.inf)
    return [
        str(np.isnan(values).sum()),
        str(near),
        f"{integrals.mean():.3f}",
        f"{np.median(np.minimum(dual, 10)):.1%}",
    ]


def _losses(instances: list[Instance], runs: Runs, times: dict) -> list[str]:
    """List where a peer has a clearly better point or a clearly faster proof."""
    lines = []
    for peer, (factor, slack) in {"scip": (1.5, 0.5), "release": (1.1, 0.02)}.items():
        slower, worse = [], []
        for item in instances:
            if (item.name, peer) in runs and (item.name, "qpcuts") in runs:
                ours, theirs = (times[solver][item.name] for solver in ("qpcuts", peer))
                if ours > factor * theirs + slack:
                    slower.append(f"{item.name} ({ours:.2f} against {theirs:.2f})")
                ours, theirs = (
                    float(runs[item.name, solver]["objective"]) for solver in ("qpcuts", peer)
                )
                is_lost = math.isnan(ours) and not math.isnan(theirs)
                if is_lost or item.primal_gap(ours) > item.primal_gap(theirs) + 0.01:
                    worse.append(f"{item.name} ({ours:.6g} against {theirs:.6g})")
        if peer in times:
            lines.append(f"- Over {factor}× {peer} + {slack} s: {', '.join(slower) or 'none'}")
            lines.append(f"- A point over 1% worse than {peer}: {', '.join(worse) or 'none'}")
    return lines


def _ratio(names: list[str], peer: dict, times: dict, time_limit: float) -> str:
    """Return the geometric mean of the ratios, where at least one of the two has a proof."""
    ours = times.get("qpcuts", {})
    pairs = [(peer[name], ours[name]) for name in names if name in peer and name in ours]
    seconds = np.array([pair for pair in pairs if min(pair) < math.inf]).reshape(-1, 2)
    if len(seconds) == 0:
        return ""
    capped = np.where(np.isinf(seconds), time_limit, seconds)
    mean = np.exp(np.log(capped[:, 0] / capped[:, 1]).mean())
    peer_stopped, we_stopped = np.isinf(seconds).any(axis=0)
    sign = [["", "≤ "], ["≥ ", "≈ "]][int(peer_stopped)][int(we_stopped)]
    return f"{sign}{mean:.3g}" if mean < 1000 else f"{sign}{mean:.0f}"


def draw_profile(instances: list[Instance], runs: Runs, path: Path) -> None:
    """Draw the profile of Dolan and Moré, on the instances that every solver has run."""
    times = proof_times(runs)
    names = [item.name for item in instances if all(item.name in own for own in times.values())]
    if not (names and times):
        return
    from matplotlib.figure import Figure

    seconds = np.array([[own[name] for name in names] for own in times.values()])
    with np.errstate(invalid="ignore"):
        ratios = seconds / seconds.min(axis=0)
    end = 2 * ratios[np.isfinite(ratios)].max(initial=1.0)
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for solver, own in zip(times, ratios, strict=True):
        steps = np.r_[1.0, np.sort(own[np.isfinite(own)]), end]
        shares = (own <= steps[:, None]).mean(axis=1)
        axes.step(steps, shares, where="post", label=solver)
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 1.02), title=f"{len(names)} instances")
    axes.set(xlabel="time over that of the fastest solver", ylabel="share proved optimal")
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)
