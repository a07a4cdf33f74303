"""What the benchmark scripts share: the instance folder, its reference values, and tables."""

import argparse
import csv
import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Instance:
    """One line of `optima.csv`."""

    family: str
    name: str
    path: Path
    variables: int
    maximize: bool
    value: float

    def is_cut_off_by(self, bound: float) -> bool:
        """Return whether a bound in the model's sense contradicts the reference value."""
        excess = self.value - bound if self.maximize else bound - self.value
        return excess > 1e-6 * max(1.0, abs(self.value))


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that takes the instance folder and a filter on names."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("folder", type=Path, help="folder with optima.csv and the instances")
    result.add_argument("--only", nargs="+", default=["*"], help="patterns for family/name")
    return result


def instances(folder: Path, patterns: Sequence[str] = ("*",)) -> list[Instance]:
    """Return the instances whose name or `family/name` matches a pattern."""
    with (folder / "optima.csv").open(newline="") as table:
        return [
            Instance(
                row["family"],
                row["name"],
                folder / row["file"],
                int(row["variables"]),
                row["sense"] == "max",
                float(row["value"]),
            )
            for row in csv.DictReader(table)
            if any(
                fnmatch.fnmatch(label, pattern)
                for label in (row["name"], f"{row['family']}/{row['name']}")
                for pattern in patterns
            )
        ]


def print_header(titles: Sequence[str]) -> None:
    """Start a Markdown table."""
    print_row(titles)
    print("|" + "---|" * len(titles))


def print_row(cells: Iterable[object]) -> None:
    """Print one line of a Markdown table at once, so that a long run shows its progress."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
