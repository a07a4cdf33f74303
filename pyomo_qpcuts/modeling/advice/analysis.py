"""What structure a model has, and what that recommends."""

from dataclasses import dataclass, field

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.cuts.motzkin_straus.simplex import simplices
from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.star_envelope import StarEnvelopes
from pyomo_qpcuts.decomposition.blocks import SEARCHABLE_SIZE, find_blocks
from pyomo_qpcuts.driver.forecast import forecast
from pyomo_qpcuts.modeling.advice.tables import Tabular
from pyomo_qpcuts.modeling.advice.transformed import caveats
from pyomo_qpcuts.modeling.lifting.source import read_source
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.problem.knapsack_rows import knapsack_rows
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import is_standard_qp
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.lifted import LiftedProblem

_SMALL = 60
"""Up to this many variables the dense and the extended formulations take seconds."""
_FEW_PRODUCTS = 400
_MOST_NAMES = 8


@dataclass(frozen=True, repr=False)
class Analysis(Tabular):
    """What `analyze` found. Variables are given by name.

    Attributes
    ----------
    sizes:
        The numbers of variables, binaries, integers, constraints, quadratic ones and products.
    structure:
        A phrase for each structure that a method can use.
    unbounded:
        The factors of products that have no finite bound, given or implied.
    derived:
        The factors whose missing bounds follow from the constraints.
    blocks:
        The blocks of a model whose products are all binary.
    transformations:
        Those that apply, and are worth trying at this size.
    method:
        What `SolverFactory("qpcuts")` would start with, for the `reason` given.
    convex:
        Whether the objective and the constraints are convex, integrality aside.
    presolve:
        What presolve finds.
    warnings:
        How a transformed model differs from the original, which is the one analysed.
    """

    sizes: dict[str, int]
    structure: list[str]
    unbounded: list[str]
    derived: list[str]
    blocks: list[list[str]]
    transformations: list[str]
    method: str
    reason: str
    convex: bool = False
    presolve: str = ""
    warnings: list[str] = field(default_factory=list, compare=False)

    def _cells(self) -> list[tuple[str, str]]:
        sizes = self.sizes
        rows = [
            ("Variables", "{variables} ({binary} binary, {integer} other integer)".format(**sizes)),
            ("Constraints", "{constraints} ({quadratic_constraints} quadratic)".format(**sizes)),
            ("Products", str(sizes["products"])),
            ("Convex", "yes" if self.convex else "no"),
            ("Presolve", self.presolve),
            ("Structure", "; ".join(self.structure) or "none found"),
            ("Bounds derived for", _some(self.derived)),
            ("Give bounds to", _some(self.unbounded)),
            ("For a bound, try", ", ".join(self.transformations)),
            ("The solver will use", f"{self.method} ({self.reason})"),
            *(("Warning", warning) for warning in self.warnings),
        ]
        return [row for row in rows if row[1]]


def analyze(model: BlockData) -> Analysis:
    """Say what structure a model has, which variables lack bounds, and what to use on it.

    The model is only read. If it has been transformed, the original is analysed.
    """
    given = read_source(model)[0].problem
    bounded = derive_missing_bounds(
        given, np.full(given.size, given.size <= 1000) | given.is_factor
    )
    problem = bounded or given
    choice = forecast(given)
    binary = problem.is_factor.any() and problem.binary[problem.is_factor].all()
    blocks = find_blocks(problem) if binary else []
    findings = _findings(problem, [len(block) for block in blocks])

    def names(chosen: BoolArray) -> list[str]:
        return [given.variable_names[index] for index in np.flatnonzero(chosen).tolist()]

    was_open, is_open = (p.is_factor & np.isinf(p.upper - p.lower) for p in (given, problem))
    return Analysis(
        sizes={
            "variables": problem.size,
            "binary": int(problem.binary.sum()),
            "integer": int((problem.integer & ~problem.binary).sum()),
            "constraints": problem.row_count,
            "quadratic_constraints": int((~problem.is_linear_row).sum()),
            "products": len(problem.products[0]),
        },
        structure=[phrase for phrase, _ in findings if phrase],
        unbounded=names(is_open),
        derived=names(was_open & ~is_open),
        blocks=[[given.variable_names[index] for index in block.tolist()] for block in blocks],
        transformations=[f"qpcuts.{name}" for _, names in findings for name in names],
        method=choice.method,
        reason=choice.reason,
        convex=choice.convex,
        presolve=choice.presolve,
        warnings=caveats(model),
    )


def _findings(problem: Problem, block_sizes: list[int]) -> list[tuple[str, list[str]]]:
    """Return each structure in words, with the transformations that use it."""
    if not problem.is_factor.any():
        return [("no products: any MILP solver takes it as it is", [])]
    lifted, found = LiftedProblem(problem), [("", ["mccormick"])]
    if count := int((problem.is_linear_row & (abs(problem.matrix) @ problem.is_factor > 0)).sum()):
        found.append((f"{_counted(count, 'linear constraint')} on factors", ["rlt"]))
    continuous = (problem.is_factor & ~problem.integer).any()
    if continuous and (count := len(simplices(lifted))):
        stars = ["star_envelope"] if StarEnvelopes().separators(lifted) else []
        rows = f"{_counted(count, 'inequality', 'inequalities')} that can be scaled to a simplex"
        found.append(("a standard QP" if is_standard_qp(problem) else rows, ["msc", *stars]))
    # On a row with equal weights the covers say nothing new.
    if count := sum(bool(np.ptp(row.weights)) for row in knapsack_rows(problem)):
        found.append((_counted(count, "knapsack"), ["knapsack"]))
    if OddCycles().separators(lifted):
        compact = ["aoc_extended"] if len(lifted.products) <= _FEW_PRODUCTS else []
        found.append(("cycles of products", ["odd_cycle", *compact]))
    if block_sizes:
        largest = max(block_sizes)
        phrase = f"binary products in {_counted(len(block_sizes), 'block')} of up to {largest}"
        found.append((phrase, ["bqp_dw"] if largest <= SEARCHABLE_SIZE else []))
    if problem.quadratic.nnz and problem.size <= _SMALL:
        found.append(("", ["convexify"]))
    return found


def _counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
