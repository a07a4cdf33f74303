"""The best perturbation from the dual of the semidefinite relaxation (Fampa et al.)."""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.admm import Admm
from pyomo_qpcuts.sdp.cone import Cone
from pyomo_qpcuts.sdp.convexify.parametric import ParametricRelaxation
from pyomo_qpcuts.sdp.dual_solution import admm_work
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows, pack

ITERATIONS_PER_PENALTY = 40
PENALTIES_PER_STEP = 3


class SemidefiniteSearch:
    """A `PerturbationSearch` by ADMM on the rows and X ⪰ xx', whose multiplier is S."""

    def __init__(self, relaxation: ParametricRelaxation) -> None:
        self._relaxation = relaxation
        self._frame = frame = self._frame_of(relaxation.rows)
        cost, value, margin = frame.objective()
        self._constant = value - margin
        rows = ConeRows.stack([frame.diagonal_rows(), frame.problem_rows()])
        self._admm = Admm(cost, rows, Cone())
        self._permanent = len(rows)
        self.bound, self.estimate = -math.inf, math.inf

    @property
    def convex_part(self) -> FloatArray:
        """S in the problem's own terms."""
        variables = self._relaxation.variables
        place, radius = self._frame.position[variables], self._frame.radius[variables]
        return self._admm.dual[np.ix_(place, place)] / np.outer(radius, radius)

    @property
    def point(self) -> FloatArray:
        """The iterate, on the lifted columns."""
        frame, products = self._frame, self._relaxation.lifted.products
        matrix, first, second = self._admm.primal_on_rows, products.first, products.second
        excess = matrix - np.outer(matrix[0], matrix[0])
        point = products.lift(frame.centre + frame.radius * matrix[0, frame.position])
        scale = frame.radius[first] * frame.radius[second]
        point[products.size :] += scale * excess[frame.position[first], frame.position[second]]
        return point

    def renew_cuts(self, cuts: Rows) -> None:
        """Add rows, and drop the earlier cuts that have no multiplier."""
        kept = self._admm.multipliers != 0
        kept[: self._permanent] = True
        self._admm.change_rows(np.flatnonzero(kept), [self._frame_of(cuts).problem_rows()])

    def step(self, deadline: Deadline) -> None:
        """Run some iterations, and update `bound` and `estimate`."""
        admm = self._admm
        size = len(admm.cost), admm.rows.matrix.nnz
        for _ in range(PENALTIES_PER_STEP):
            if not deadline.expired:
                admm.iterate(ITERATIONS_PER_PENALTY, deadline)
                admm.balance_penalty()
                spend(deadline, admm_work(*size, ITERATIONS_PER_PENALTY))
        self.bound = self._constant + admm.certificate().bound
        activity = admm.rows.matrix @ pack(admm.primal)
        violation = np.abs(activity - np.clip(activity, admm.rows.lower, admm.rows.upper))
        worth = np.abs(admm.multipliers) @ violation
        self.estimate = self._constant + float(np.vdot(admm.cost, admm.primal) + worth)

    def _frame_of(self, rows: Rows) -> Frame:
        """Return the problem with these rows as its own, and continuous but for its binaries.

        Equations become two inequalities, which keeps them out of the cone: the multiplier must
        be positive semidefinite on the whole space.
        """
        lifted, rows = self._relaxation.lifted, rows.one_sided()[0]
        problem = dataclasses.replace(
            lifted.problem,
            integer=lifted.problem.binary,
            matrix=rows.matrix[:, : lifted.size],
            row_products=lifted.products.terms_of(rows.matrix),
            row_lower=rows.lower,
            row_upper=rows.upper,
        )
        return Frame(problem, problem.lower, problem.upper, problem.binary)
