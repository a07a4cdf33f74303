"""What the tables share: the instance folder, its reference values, and tables."""

import argparse
import csv
import fnmatch
import resource
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_qpcuts  # noqa: F401  Registers the solvers.


@dataclass(frozen=True)
class Instance:
    """One line of `optima.csv`."""

    family: str
    name: str
    path: Path
    variables: int
    maximize: bool
    value: float
    """NaN if no point is known."""

    def is_cut_off_by(self, bound: float) -> bool:
        """Return whether a bound in the model's sense contradicts the reference value."""
        excess = self.value - bound if self.maximize else bound - self.value
        return excess > 1e-6 * max(1.0, abs(self.value))

    def primal_gap(self, value: float) -> float:
        """Return how much worse than the reference a value is, from 0 to 1; NaN gives 1."""
        loss = self.value - value if self.maximize else value - self.value
        if not loss > 1e-6:
            return 0.0 if loss <= 1e-6 else 1.0
        return min(loss / max(abs(self.value), abs(value)), 1.0)


def add_folder(parser: argparse.ArgumentParser) -> None:
    """Let a table take the instance folder and a filter on names."""
    parser.add_argument("folder", type=Path, help="folder with optima.csv and the instances")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns for family/name")


def instances(folder: Path, patterns: Sequence[str] = ("*",)) -> list[Instance]:
    """Return the instances whose name or `family/name` matches a pattern."""
    with (folder / "optima.csv").open(newline="") as table:
        return [
            Instance(
                row["family"],
                row["name"],
                folder / row.get("file", f"{row['name']}.qplib"),
                int(row["variables"]),
                row["sense"] == "max",
                float(row["value"] or "nan"),
            )
            for row in csv.DictReader(table)
            if any(
                fnmatch.fnmatch(label, pattern)
                for label in (row["name"], f"{row['family']}/{row['name']}")
                for pattern in patterns
            )
        ]


def solve(model, solver: str = "qpcuts", **options):
    """Return the results of any ending. The model keeps its values."""
    return SolverFactory(solver).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )


def time_or_gap(results) -> str:
    """Return the seconds to a proof, or the gap that is left."""
    if results.extra_info.status == "optimal":
        return f"{results.timing_info.wall_time:.2f}"
    value = results.incumbent_objective
    return f"gap {abs(results.objective_bound / value - 1):.1%}" if value else "no gap"


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def print_header(titles: Sequence[str]) -> None:
    """Start a Markdown table."""
    print()
    print_row(titles)
    print("|" + "---|" * len(titles))


def print_row(cells: Iterable[object]) -> None:
    """Print one line of a Markdown table at once, so that a long run shows its progress."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
