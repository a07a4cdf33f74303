"""The relaxation that a tree starts from: a cheap one first, and then the best that pays."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyomo_qpcuts.cuts.rlt import RltEquations
from pyomo_qpcuts.cuts.source_flows import SourceFlows
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.heuristics.cover import product_graph, small_cover
from pyomo_qpcuts.heuristics.mixed.conic_rounding import prove_and_round, solve_root
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import cone_form_of
from pyomo_qpcuts.relaxation.cone_form.forms import ONE, Cone
from pyomo_qpcuts.relaxation.cone_form.interior import ConeRelaxation, Relaxed
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.node.program import ScaledProgram
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.strengthening.families import with_families
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones, moved
from pyomo_qpcuts.strengthening.selection import GOALS, strengthened

ROUNDING_WORK = 0.05
"""After a conic root that takes this much, the simplex method is slow to give a bound or point."""
_AGREEMENT = 0.01
DERIVING_SHARE = 0.2
"""The share of the time that LPs may take to find the bounds that the model lacks."""


@dataclass(frozen=True, eq=False)
class Root:
    """A scaled program whose first columns are the variables of `problem`."""

    problem: Problem
    scaled: ScaledProgram
    has_cones: bool = False
    """Whether the model has a cone that its lifted squares do not give."""
    links: Sequence[Link] = ()
    hints: FloatArray = field(default_factory=lambda: np.empty(0))
    """The slope of a tangent for each cone, which together nearly give the conic bound."""
    conic: tuple[ConeRelaxation, Relaxed] | None = None
    """The relaxation on Clarabel and its solution, if Clarabel is to solve the nodes too."""
    estimate: float = 0.0
    """About the size of the objective."""
    cutoff: float = math.inf
    """The program need hold only at points that are better than this."""

    @cached_property
    def in_cover(self) -> BoolArray:
        """For each column whether it is in a small set of factors that meets every product."""
        cover = small_cover(product_graph(self.problem), np.random.default_rng(0))
        return np.pad(cover, (0, len(self.scaled.cost) - len(cover)))

    @property
    def is_convex(self) -> bool:
        """Whether only integers are branched on."""
        return not len(self.scaled.program.terms)

    def in_problem(self, columns: FloatArray) -> FloatArray:
        """Return the problem's variables at a point of the program."""
        size = self.problem.size
        return columns[:size] * self.scaled.unit[:size]


def first_root(
    problem: Problem, run: Run, settings: TreeSettings, links: Sequence[Link] = ()
) -> Root | None:
    """Return the cones, the envelopes and the bilinear equations; None if the rows contradict."""
    form = cone_form_of(problem, run.deadline)
    if form is None:
        return None
    deriving = run.deadline.within(DERIVING_SHARE * run.deadline.remaining)
    rest = derive_missing_bounds(form.without_cones(), deadline=deriving)
    if rest is None:
        return None
    has_cones = form.gains > 0 or rest.pair_count < problem.pair_count
    # Convex rows are lifted too, and so share columns with the others, unless they are the most.
    if not form.is_convex and 2 * rest.pair_count >= problem.pair_count:
        bounded = derive_missing_bounds(problem, deadline=deriving) or problem
        relaxation = _with_equations(bounded, settings, run.deadline)
        return _root_of(problem, relaxation, has_cones, links, run.deadline)
    scaled = _scaled(_with_equations(rest, settings, run.deadline), form.cones, links)
    root = Root(problem, scaled, has_cones, links)
    if form.is_convex and not links and len(form.cones) >= settings.least_cones:
        with run.statistics.timed("bound", "conic relaxation") as tally:
            hinted = _with_conic_solution(root, ConeRelaxation(rest, form.cones), run, settings)
        tally.successes += hinted is not root
        return hinted
    return root


def _with_conic_solution(
    root: Root, relaxation: ConeRelaxation, run: Run, settings: TreeSettings
) -> Root:
    """Take the first tangents from Clarabel, and choose the method for the nodes."""
    relaxed = solve_root(root.problem, relaxation, run)
    if relaxed is None:
        return root
    value = relaxation.linear.objective_value(relaxed.point)
    cones, integers = len(relaxed.slopes), int(root.problem.integer.sum())
    is_quicker = relaxed.work < settings.simplex_work * cones**2
    is_quicker &= cones >= settings.cones_per_integer * integers
    if is_quicker or relaxed.work > ROUNDING_WORK:
        prove_and_round(root.problem, relaxation, relaxed, run)
    is_accurate = run.bound >= min(value - _AGREEMENT * abs(value), run.incumbent.cutoff)
    return dataclasses.replace(
        root,
        hints=relaxed.slopes * root.scaled.slope_factors,
        estimate=value,
        conic=(relaxation, relaxed) if is_quicker and is_accurate else None,
    )


def stronger_root(root: Root, run: Run, budget: Budget) -> tuple[Root, float]:
    """Return the root that `qpcuts.strengthen` gives for the points that matter, and its bound."""
    problem, cutoff = root.problem, run.incumbent.value
    size, scaled = problem.size, root.scaled
    box = (side[:size] * scaled.unit[:size] for side in (scaled.lower, scaled.upper))
    relaxation = Relaxation(LiftedProblem(problem.with_bounds(*box)), cutoff=cutoff)
    relaxation = relaxation.solved(budget.share(0.25))
    relaxation = strengthened(relaxation, budget, GOALS["bound"], cutoff)
    stronger = _root_of(problem, relaxation, root.has_cones, root.links, run.deadline)
    return dataclasses.replace(stronger, cutoff=cutoff), min(relaxation.bound, cutoff)


def _with_equations(problem: Problem, settings: TreeSettings, deadline: Deadline) -> Relaxation:
    relaxation = Relaxation(LiftedProblem(problem))
    has_equations = (problem.is_linear_row & (problem.row_lower == problem.row_upper)).any()
    if not (problem.pair_count and has_equations):
        return relaxation
    families = [RltEquations(), *[SourceFlows()] * settings.starts_with_pools]
    return with_families(relaxation, families, deadline).relaxation


def _root_of(
    problem: Problem,
    relaxation: Relaxation,
    has_cones: bool,
    links: Sequence[Link],
    deadline: Deadline,
) -> Root:
    cones: list[Cone] = []
    if has_cones:
        found = LiftedCones(relaxation.lifted, "cones", deadline)
        extensions = (*relaxation.extensions, found.extension)
        relaxation = dataclasses.replace(relaxation, extensions=extensions)
        places, first = relaxation.joined.extension_columns[-1], relaxation.joined.lifted.size
        cones = [moved(cone, places) for cone in found.cones]
        # A lifted square has its tangents already.
        cones = [cone for cone in cones if cone.left != ONE or min(cone.right) < first]
    return Root(problem, _scaled(relaxation, cones, links), has_cones, links)


def _scaled(relaxation: Relaxation, cones: list[Cone], links: Sequence[Link]) -> ScaledProgram:
    joined = relaxation.joined
    cuts = Rows.stack(joined.rows.values(), joined.lifted.width)
    return ScaledProgram.of(joined.lifted, cuts, cones, links)
