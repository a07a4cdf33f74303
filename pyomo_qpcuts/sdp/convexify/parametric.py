"""The parametric convex relaxation of Fampa et al., for a minimised objective.

For any S ⪰ 0, subtracting ⟨S, X − xx'⟩ from the lifted objective changes no true point's value
and leaves a convex function. Its minimum p(S) over the rows is a bound, and concave in S.
"""

from typing import Protocol

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import all_pairs
from pyomo_qpcuts.relaxation.rows import Rows


class ParametricRelaxation:
    """A problem on a finite box with further rows, and every product of `variables` lifted."""

    def __init__(self, lifted: LiftedProblem, variables: IntArray, further: Rows) -> None:
        self.variables = variables
        self.lifted = lifted = lifted.extended(*all_pairs(variables))
        self.columns = lifted.products.column(variables[:, None], variables)
        """The column of each entry of X."""
        self.rows = Rows.stack([lifted.rows, lifted.envelope, further], lifted.width)


class PerturbationSearch(Protocol):
    """Moves S towards the maximum of p, while cuts come and go."""

    bound: float
    """A bound on the minimised objective from the last step, rounding included."""
    estimate: float
    """The objective at `point`, raised by the worth of its violations. It is no bound."""

    @property
    def convex_part(self) -> FloatArray:
        """S on the relaxation's variables, positive semidefinite up to rounding."""

    @property
    def point(self) -> FloatArray:
        """The lifted point of the last step, which may break rows slightly."""

    def step(self, deadline: Deadline) -> None:
        """Run some iterations."""

    def renew_cuts(self, cuts: Rows) -> None:
        """Add rows `a·z <= upper`, and drop the earlier cuts that have no multiplier."""
