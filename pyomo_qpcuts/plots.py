"""Pictures of bounds and of structure. Each function draws on `axes` or a new figure."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.decomposition.blocks import are_binary, find_blocks
from pyomo_qpcuts.decomposition.border import find_split
from pyomo_qpcuts.errors import needing_extra
from pyomo_qpcuts.modeling.advice.comparison import Comparison
from pyomo_qpcuts.modeling.lifting.source import read_source

__all__ = ["blocks", "bounds", "gap_closed"]


def bounds(
    results: Any,
    against: Literal["round", "seconds"] = "round",
    optimum: float | None = None,
    axes: Any = None,
) -> Any:
    """Plot the bound against the round or the time, and return the axes.

    `results` comes from `CutLoop.run` or `knapsack_bounds`, or is the list that an `on_round` has
    collected. A mapping from labels to these gives a line for each.
    """
    if against not in ("round", "seconds"):
        raise ValueError(f"against must be 'round' or 'seconds', not {against!r}.")
    axes = axes or _new_axes()
    for label, result in (results if isinstance(results, Mapping) else {"bound": results}).items():
        rounds = getattr(result, "rounds", result)
        places = [state.number if against == "round" else state.seconds for state in rounds]
        axes.plot(places, [state.bound for state in rounds], marker=".", label=label)
    if optimum is not None:
        axes.axhline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
        axes.autoscale_view()
    if against == "round":
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=against, ylabel="bound")
    axes.grid(alpha=0.3)
    axes.legend()
    return axes


def gap_closed(comparison: Comparison, axes: Any = None) -> Any:
    """Draw a bar for the gap that each transformation closes, and return the axes."""
    entries = [entry for entry in comparison.entries[1:] if entry.gap_closed is not None]
    axes = axes or _new_axes(height=1.0 + 0.4 * len(entries))
    shares = [100 * (entry.gap_closed or 0.0) for entry in entries]
    bars = axes.barh([entry.name for entry in entries], shares)
    labels = [f"{entry.gap_closed:.0%} in {entry.seconds:.2f} s" for entry in entries]
    axes.bar_label(bars, labels, padding=4)
    axes.set(xlim=(0, 130), xticks=range(0, 101, 25), xlabel="% of McCormick's gap closed")
    axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
    return axes


def blocks(model: BlockData, axes: Any = None) -> Any:
    """Draw the model's products with its variables ordered by block, and return the axes."""
    problem = read_source(model)[0].problem
    split = None if are_binary(problem, None) else find_split(problem)
    found = split.blocks if split else find_blocks(problem)
    order = list(dict.fromkeys([*(v for block in found for v in block), *range(problem.size)]))
    place = np.argsort(order)
    axes = axes or _new_axes(width=4.6, height=4.6)
    for number, block in enumerate(found):
        members = np.sort(place[block])
        runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
        spans = [(run[0] - 0.5, len(run)) for run in runs]
        for span in spans:
            axes.broken_barh(spans, span, facecolor=f"C{number % 10}", alpha=0.3)
    first, second = (place[ends] for ends in problem.products)
    area = np.clip(160 / max(problem.size, 1), 0.5, 8) ** 2
    axes.scatter(
        np.r_[first, second], np.r_[second, first], area, "black", marker="s", linewidths=0
    )
    ends = (-0.5, max(problem.size, 1) - 0.5)
    axes.set(xlim=ends, ylim=ends[::-1], aspect="equal", xlabel="variable", ylabel="variable")
    axes.set_title(f"Products: {len(first)}, blocks: {len(found)}")
    return axes


def _new_axes(width: float = 6.4, height: float = 3.6) -> Any:
    with needing_extra("plot", "matplotlib", "Plotting"):
        from matplotlib import pyplot
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
