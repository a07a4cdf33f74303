"""The best perturbation by the interior-point method of Fampa et al., with limited memory.

The gradient of −p is G = X − xx'. The method follows the solutions of G = Λ and SΛ = μI with
S, Λ ≻ 0 while μ falls.
"""

import math
from collections import deque

import numpy as np
import scipy.linalg

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.convexify.parametric import ParametricRelaxation
from pyomo_qpcuts.sdp.convexify.proximal import ProximalProgram

TO_BOUNDARY = 0.95
BARRIER_DECREASE = 0.9
MEMORY = 5
ITERATIONS_PER_ANCHOR = 4
ANCHORS_PER_STEP = 5
PULL = 0.1
"""How hard the anchor holds the QP's solution; its inverse bounds the curvature of p."""
LEAST_CURVATURE = 0.3
"""The share of that bound which the quasi-Newton model always assumes."""
GAP_SHARE = 0.03
"""⟨S, Λ⟩ stays above this share of the gap: near the boundary S could no longer turn."""
_LEAST_COMPLEMENTARITY = 1e-7


class InteriorPointSearch:
    """A `PerturbationSearch` that takes quasi-Newton steps, and moves the anchor now and then."""

    def __init__(self, relaxation: ParametricRelaxation) -> None:
        self._program = program = ProximalProgram(relaxation)
        variables = relaxation.variables
        identity = np.eye(len(variables))
        square = relaxation.lifted.problem.quadratic[variables][:, variables].toarray()
        values, vectors = np.linalg.eigh(square / program.units)
        self._convex = (vectors * np.maximum(values, 0.0)) @ vectors.T + 0.1 * identity
        excess = program.solve(self._convex, program.point, PULL)
        self._dual = excess + (2 * abs(np.linalg.eigvalsh(excess)[0]) + 0.1) * identity
        self._memory: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=MEMORY)
        self.bound, self.estimate = -math.inf, math.inf
        self._floor = _LEAST_COMPLEMENTARITY

    @property
    def convex_part(self) -> FloatArray:
        """S in the problem's own terms."""
        return self._convex * self._program.units

    @property
    def point(self) -> FloatArray:
        """The solution of the last QP."""
        return self._program.box.point(self._program.point)

    def renew_cuts(self, cuts: Rows) -> None:
        """Add rows, and drop the earlier cuts that have no multiplier."""
        self._program.renew_cuts(cuts)

    def step(self, deadline: Deadline) -> None:
        """Run some iterations, and update `bound` and `estimate`."""
        program = self._program
        for _ in range(ANCHORS_PER_STEP):
            anchor = program.point
            excess = program.solve(self._convex, anchor, PULL)
            for _ in range(ITERATIONS_PER_ANCHOR):
                if deadline.expired:
                    break
                earlier = excess
                try:
                    move = self._move(excess)
                except np.linalg.LinAlgError:
                    move = self._back_inside()
                excess = program.solve(self._convex, anchor, PULL)
                self._memory.append((move, excess - earlier))
                spend(deadline, program.solve_work)
        self.bound = program.bound(self._convex)
        self.estimate = program.estimate(self._convex, excess)
        gap = abs(self.estimate - self.bound) / program.scale
        self._floor = max(GAP_SHARE * gap, _LEAST_COMPLEMENTARITY)

    def _back_inside(self) -> FloatArray:
        """Leave the boundary that rounding has put S or Λ on, and return the change of S."""
        move, dual_move = (
            1e-6 * np.linalg.norm(matrix) * np.eye(len(matrix))
            for matrix in (self._convex, self._dual)
        )
        self._convex, self._dual = self._convex + move, self._dual + dual_move
        return move

    def _move(self, excess: FloatArray) -> FloatArray:
        """Take one step, and return the change of S.

        With WSW = Λ the Newton equations are B·ΔS + W·ΔS·W = μS⁻¹ − G and
        ΔΛ = μS⁻¹ − Λ − W·ΔS·W. In the eigenvectors of W the second term is an entrywise product.
        """
        convex, dual = self._convex, self._dual
        current = float(np.vdot(convex, dual))
        barrier = max(BARRIER_DECREASE * current, min(self._floor, 2 * current)) / len(convex)
        root = np.linalg.cholesky(dual)
        values, vectors = np.linalg.eigh(root.T @ convex @ root)
        if values[0] <= 0:
            raise np.linalg.LinAlgError("S or Λ is not positive definite")
        factor = root @ vectors / values**0.25
        scaling = factor @ factor.T
        target = barrier * (factor / np.sqrt(values)) @ factor.T
        values, axes = np.linalg.eigh(scaling)
        memory = [(axes.T @ move @ axes, axes.T @ change @ axes) for move, change in self._memory]
        residual = axes.T @ (target - excess) @ axes
        turned = _quasi_newton(residual, np.outer(values, values), memory, 1 / PULL)
        move = _inside(convex, axes @ turned @ axes.T)
        self._dual = dual + _inside(
            dual, target - dual - scaling @ (axes @ turned @ axes.T) @ scaling
        )
        self._convex = convex + move
        return move


def _quasi_newton(
    residual: FloatArray,
    known: FloatArray,
    memory: list[tuple[FloatArray, FloatArray]],
    largest: float,
) -> FloatArray:
    """Solve (B + known)·Δ = residual by the two loops of limited-memory BFGS.

    `known` is diagonal. Each pair in `memory` is a move and the change of the gradient that it
    caused; one without positive curvature is skipped. `largest` bounds the curvature of B.
    """
    curvature, pairs = largest, []
    for move, change in memory:
        if (along := np.vdot(move, change)) > 0:
            curvature = np.clip(np.vdot(change, change) / along, LEAST_CURVATURE * largest, largest)
            total = change + known * move
            pairs.append((move, total, np.vdot(move, total)))
    shares = []
    for move, total, along in reversed(pairs):
        shares.append(np.vdot(move, residual) / along)
        residual = residual - shares[-1] * total
    result = residual / (known + curvature)
    for move, total, along in pairs:
        result = result + (shares.pop() - np.vdot(total, result) / along) * move
    return result


def _inside(matrix: FloatArray, move: FloatArray) -> FloatArray:
    """Return the move, symmetric and shortened so that the matrix stays positive definite."""
    move = (move + move.T) / 2
    least = scipy.linalg.eigh(move, matrix, eigvals_only=True)[0]
    return move * (TO_BOUNDARY / max(-least, 1.0))
