"""What structure a model has, and what that recommends."""

from dataclasses import dataclass, field

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.decomposition.blocks import find_blocks
from pyomo_qpcuts.decomposition.border import find_split
from pyomo_qpcuts.driver.forecast import forecast
from pyomo_qpcuts.modeling.advice.evidence import advised, measured_gains
from pyomo_qpcuts.modeling.advice.findings import findings, ranked
from pyomo_qpcuts.modeling.advice.tables import Tabular
from pyomo_qpcuts.modeling.advice.transformed import caveats
from pyomo_qpcuts.modeling.components import abridged
from pyomo_qpcuts.modeling.lifting.source import read_source
from pyomo_qpcuts.numerics.arrays import BoolArray
from pyomo_qpcuts.problem.tightening import derive_missing_bounds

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
        The variables that have no finite bound, given or implied, and are in a product or keep
        the solver from a faster engine. A convex model needs none.
    derived:
        The variables in products whose missing bounds follow from the constraints.
    blocks:
        The blocks for decomposition. A linking variable is in each block that uses it.
    transformations:
        At most three to try for a bound, the most promising first.
    applicable:
        All that apply at this size.
    gains:
        How far each moved McCormick's bound in a short trial. A large model gets no trials.
    is_milp:
        Whether every product has a binary factor, so that lifting gives an exact MILP.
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
    applicable: list[str] = field(default_factory=list)
    convex: bool = False
    presolve: str = ""
    warnings: list[str] = field(default_factory=list, compare=False)
    gains: dict[str, float] = field(default_factory=dict, compare=False)
    is_milp: bool = False

    def _cells(self) -> list[tuple[str, str]]:
        sizes = self.sizes
        rows = [
            ("Variables", "{variables} ({binary} binary, {integer} other integer)".format(**sizes)),
            ("Constraints", "{constraints} ({quadratic_constraints} quadratic)".format(**sizes)),
            ("Products", str(sizes["products"])),
            ("Convex", "yes" if self.convex else "no"),
            ("Presolve", self.presolve),
            ("Structure", "; ".join(self.structure) or "none found"),
            ("Bounds derived for", abridged(self.derived, _MOST_NAMES)),
            ("Give bounds to", abridged(self.unbounded, _MOST_NAMES)),
            (
                "Gains in a trial",
                ", ".join(f"{name} {gain:.3g}" for name, gain in self.gains.items()),
            ),
            ("For a bound, try", ", ".join(self.transformations)),
            ("For a MILP solver", 'qpcuts.strengthen with goal="milp"' * self.is_milp),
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
    split = None if binary or choice.convex else find_split(problem)
    found = findings(problem, [len(block) for block in blocks], split)
    blocks = split.blocks if split else blocks
    by_structure, applicable = ranked(found)
    is_convex = choice.convex and not problem.integer.any()
    gains = {} if is_convex or bounded is None else measured_gains(problem, applicable)
    has_no_gain = {name for name, gain in gains.items() if gain == 0}
    unmeasured = [name for name in by_structure if name not in has_no_gain] or ["qpcuts.mccormick"]
    first, second = problem.products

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
        structure=[phrase for phrase, _ in found if phrase],
        unbounded=[]
        if choice.method == "convex"
        else list(dict.fromkeys(names(is_open) + list(choice.lack_bounds))),
        derived=names(was_open & ~is_open),
        blocks=[[given.variable_names[index] for index in block.tolist()] for block in blocks],
        transformations=advised(gains) or unmeasured if applicable else [],
        gains=gains,
        is_milp=len(first) > 0 and bool((problem.binary[first] | problem.binary[second]).all()),
        applicable=applicable,
        method=choice.method,
        reason=choice.reason,
        convex=choice.convex,
        presolve=choice.presolve,
        warnings=caveats(model),
    )
