"""The relaxation that a tree starts from."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_qpcuts.cuts.rlt import RltEquations
from pyomo_qpcuts.cuts.source_flows import SourceFlows
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm, Reading
from pyomo_qpcuts.relaxation.cone_form.interior import solve_relaxation
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.node.program import ScaledProgram
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.families import with_families


@dataclass(frozen=True, eq=False)
class Root:
    """A scaled program whose first columns are the variables of `problem`."""

    problem: Problem
    scaled: ScaledProgram
    hints: FloatArray = field(default_factory=lambda: np.empty(0))
    estimate: float = 0.0

    @property
    def is_convex(self) -> bool:
        return not len(self.scaled.program.terms)

    def in_problem(self, columns: FloatArray) -> FloatArray:
        size = self.problem.size
        return columns[:size] * self.scaled.unit[:size]


def make_root(problem, run, settings, fam):
    bounded = derive_missing_bounds(problem, deadline=run.deadline)
    form = ExtendedForm(bounded, Reading.EVERY_CONE)
    linear = derive_missing_bounds(form.without_cones(), np.zeros(len(form.lower), bool))
    relaxation = Relaxation(LiftedProblem(linear))
    hints, estimate = np.empty(0), 0.0
    if not form.is_convex:
        from pyomo_qpcuts.cuts.rlt import Rlt

        families = [
            {"e": RltEquations(), "s": SourceFlows(), "r": Rlt("equations", 20000, False)}[k]
            for k in fam
        ]
        relaxation = with_families(relaxation, families, run.deadline).relaxation
    joined = relaxation.joined
    scaled = ScaledProgram.of(
        joined.lifted, Rows.stack(joined.rows.values(), joined.lifted.width), form.cones
    )
    if form.is_convex and len(form.cones) >= settings.least_cones:
        if relaxed := solve_relaxation(linear, form.cones, run.deadline):
            run.incumbent.offer(relaxed.point[: problem.size])
            hints, estimate = (
                relaxed.slopes * scaled.slope_factors,
                linear.objective_value(relaxed.point),
            )
    return Root(problem, scaled, hints, estimate)
