"""Linear rows that carry the bound of a conic relaxation.

Clarabel solves the relaxation under second-order cones and small semidefinite blocks. Its
multipliers give one tangent for each cone and the eigenvector rows of each block. These rows are
valid whatever the multipliers are, and an LP that has them admits the same dual solution.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend, work_left
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, ROUNDING
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.relaxation.conditioning import can_bind
from pyomo_qpcuts.relaxation.cone_form.forms import StackedCones
from pyomo_qpcuts.relaxation.cone_form.interior import solve_relaxation
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.relaxation.convex_bound import tangent_plane
from pyomo_qpcuts.relaxation.extension import Extension, ExtraVariables
from pyomo_qpcuts.relaxation.joined import JoinedLifting
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones, moved

_CLOSE = 1e-4
"""A bound within this share of the solver's value is not worth a repair."""
_RESCALINGS = 3
SECONDS_PER_WORK = 2.0
"""The work of a factorisation cannot be counted beforehand, so a clock stands in for a limit."""


def with_tangents(
    relaxation: Relaxation, found: LiftedCones, deadline: Deadline, cliques: Sequence[IntArray] = ()
) -> Relaxation:
    """Return the relaxation with the cones' rows and tangents, and the bound that these prove.

    The matrix of the products of each of the `cliques` is semidefinite too. These are lifted, and
    the index `problem.size` stands for the constant 1.
    """
    if not (found.cones or cliques or found.whole_objective):
        return relaxation
    program = ConicProgram(relaxation, found, cliques)
    solved = program.proved(deadline)
    if solved is None:
        return relaxation
    proof, bound, point = solved
    extension = found.extension
    rows = Rows.stack([extension.rows, program.on_extension(proof.cuts)], extension.rows.width)
    result = relaxation.with_extension(dataclasses.replace(extension, rows=rows))
    if found.whole_objective:
        tangents = _objective_tangents(
            relaxation.lifted, found.whole_objective, point[: relaxation.lifted.size]
        )
        result = result.with_rows(extension.family, tangents)
    if bound == -math.inf:
        return dataclasses.replace(result, estimate=max(result.estimate, proof.estimate))
    return result.proving(bound)


def _objective_tangents(lifted: LiftedProblem, convex: Problem, point: FloatArray) -> Rows:
    """Return `(x − point)'Q(x − point) >= 0` for each diagonal block Q of a convex objective.

    One that is convex only on the equations gets one row, from the tangent of its `convex` form.
    """
    square = lifted.problem.quadratic
    if (square != convex.quadratic).nnz:
        slope, level = tangent_plane(convex, point)
        row = lifted.cost - np.pad(slope, (0, lifted.width - lifted.size))
        return Rows.of(row[None], level - lifted.problem.constant)
    (count, block), terms = connected_components(square, directed=False), square.tocoo()
    half, sizes = square @ point, abs(square) @ np.abs(point)
    half[np.abs(half) < CANCELLATION * sizes] = 0.0
    entries = [
        (block[terms.row], lifted.products.column(terms.row, terms.col), terms.data),
        (block, np.arange(lifted.size), -2 * half),
    ]
    reach = np.where(np.isfinite(lifted.problem.reach), lifted.problem.reach, np.abs(point))
    error = sizes * (ROUNDING * reach + 2 * CANCELLATION * (reach * (half == 0) + np.abs(point)))
    side = -np.bincount(block, point * half + error, count)
    return Rows.from_entries((count, lifted.width), entries, side)


def with_exact_cones(relaxation: Relaxation, found: LiftedCones) -> Relaxation:
    """Return the relaxation with the cones as rows, and an equation for each other product.

    That is the original problem again, in a form with a tighter continuous relaxation.
    """
    lifted = relaxation.lifted
    columns = lifted.size + np.flatnonzero(_is_needed(relaxation, found)[lifted.size :])
    row, pair = np.arange(len(columns)), columns - lifted.size
    rows = Rows.from_entries((len(row), lifted.width), [(row, columns, -1.0)], 0.0, 0.0)
    factors = lifted.products.first[pair], lifted.products.second[pair]
    terms = RowProducts.of(row, *factors, np.ones(len(row)))
    nothing = ExtraVariables("cone", (), np.empty(0), np.empty(0))
    equations = Extension(found.extension.family, rows, nothing, terms)
    return relaxation.with_extension(found.extension).with_extension(equations)


def _is_needed(relaxation: Relaxation, found: LiftedCones) -> BoolArray:
    """Return which lifted columns occur in a row or an objective that the cones do not imply."""
    lifted = relaxation.lifted
    needed = np.bincount(lifted.rows[~found.is_read].matrix.indices, minlength=lifted.width) > 0
    return needed if found.has_objective or found.whole_objective else needed | (lifted.cost != 0)


class ConicBound(NamedTuple):
    """The rows of a solve, the bound that they prove, and the point at which they touch."""

    proof: TangentProgram
    bound: float
    point: FloatArray


class ConicProgram:
    """The relaxation without the products that only the cones' own rows have.

    Its last column is the constant 1.
    """

    def __init__(
        self, relaxation: Relaxation, found: LiftedCones, cliques: Sequence[IntArray] = ()
    ) -> None:
        extensions = (*relaxation.extensions, found.extension)
        joined = JoinedLifting(relaxation.lifted, {}, extensions)
        lifted, own = joined.lifted, joined.extension_columns[-1]
        width, self._own = lifted.width, own
        earlier = [rows.moved(joined.columns, width) for rows in relaxation.rows.values()]
        earlier += [
            extension.linear_rows.moved(columns, width)
            for extension, columns in zip(extensions[:-1], joined.extension_columns, strict=False)
        ]
        places = np.append(joined.columns, width)
        blocks = [places[_block(relaxation, clique)] for clique in cliques]

        is_needed = np.arange(width + 1) == width
        is_needed[joined.columns[_is_needed(relaxation, found)]] = True
        for columns in (*blocks, *(rows.matrix.indices for rows in earlier)):
            is_needed[columns] = True
        # A square that no other row has would only slow the solver down.
        cones = [moved(cone, own) for cone in found.cones]
        cones[found.read_cones :] = [
            cone for cone in cones[found.read_cones :] if is_needed[list(cone.right)].all()
        ]
        is_used = is_needed | (np.arange(width + 1) < lifted.size)
        is_used[[column for cone in cones for column in cone.variables]] = True
        cost, constant = lifted.cost, lifted.problem.constant
        square = sp.csr_array((0, 0))
        if convex := found.whole_objective:
            square, constant = convex.quadratic.copy(), convex.constant
            cost = np.pad(convex.linear, (0, width - lifted.size))
        elif cost[~is_used[:-1]].any():
            cost = found.cost.moved(own, width).matrix.toarray()[0]
            constant = -float(found.cost.lower[0])
        parts = [
            lifted.rows,
            self._envelope(joined, is_needed),
            *earlier,
            found.extension.rows.moved(own, width),
        ]
        rows = Rows.stack(parts, width)
        rows = rows[rows.total(~is_used[rows.matrix.indices]) == 0]
        rows = rows[can_bind(rows, lifted.lower, lifted.upper)].widened(width + 1)

        self._used, place = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        square.resize((len(self._used),) * 2)
        self.linear = Problem.of(
            np.append(lifted.lower, 1.0)[self._used],
            np.append(lifted.upper, 1.0)[self._used],
            linear=np.append(cost, 0.0)[self._used],
            quadratic=square,
            constant=constant,
            matrix=rows.matrix[:, self._used],
            row_lower=rows.lower,
            row_upper=rows.upper,
        )
        self.cones = [moved(cone, place) for cone in cones]
        self._stacked = StackedCones.of(self.cones, self.linear.size)
        self.blocks = [place[block] for block in blocks]
        dense = sum(math.comb(len(block) + 1, 2) ** 3 for block in blocks)
        self.work = 1e-5 * (rows.matrix.nnz + len(self._used)) + 2e-9 * dense

    def proved(self, deadline: Deadline, linear: Problem | None = None) -> ConicBound | None:
        """Solve, or return None if that fails. `linear` is its own problem on a smaller box."""
        linear = linear or self.linear
        allowed = deadline.within(SECONDS_PER_WORK * work_left(deadline))
        proof = self._solved(linear, allowed)
        spend(deadline, self.work)
        if proof is None:
            return None
        for _ in range(_RESCALINGS):
            if proof.estimate > -math.inf or allowed.expired:
                break
            second = self._solved(linear, allowed, np.abs(proof.point))  # Large values stall it.
            if second is not None and (second.estimate > -math.inf or not allowed.expired):
                proof = second
        bound, value = proof.direct_bound(), linear.objective_value(proof.point)
        if value - bound > _CLOSE * abs(value) and (repaired := proof.repaired_bound())[0] > bound:
            return ConicBound(proof, *repaired)
        return ConicBound(proof, bound, proof.point)

    def _solved(
        self, linear: Problem, deadline: Deadline, sizes: FloatArray | None = None
    ) -> TangentProgram | None:
        found = solve_relaxation(linear, self.cones, deadline, self.blocks, sizes)
        return found and TangentProgram(linear, self._stacked, self.blocks, found)

    @staticmethod
    def _envelope(joined: JoinedLifting, is_needed: BoolArray) -> Rows:
        """Return the envelope of the needed ones among the model's own products and the squares."""
        lifted = joined.lifted
        is_own = np.pad(lifted.products.first == lifted.products.second, (lifted.size, 0))
        is_own[lifted.products.column(*lifted.problem.products)] = True
        is_own[: lifted.size] = False
        is_own &= is_needed[:-1]
        return lifted.envelope[lifted.envelope.total(is_own[lifted.envelope.matrix.indices]) > 0]

    def on_extension(self, cuts: Rows) -> Rows:
        """Return rows on the program's columns as rows on those of the cones' extension."""
        constant = cuts.matrix[:, [-1]].toarray()[:, 0]
        place = np.zeros(self._used[-1], dtype=np.int64)
        place[self._own] = np.arange(len(self._own))
        rows = Rows(cuts.matrix[:, :-1], cuts.lower - constant, cuts.upper - constant)
        return rows.moved(place[self._used[:-1]], len(self._own))


def _block(relaxation: Relaxation, clique: IntArray) -> IntArray:
    """Return the lifted column of each entry of a clique's matrix; `width` for the constant 1."""
    lifted = relaxation.lifted
    is_variable = clique < lifted.size
    variables = clique[is_variable]
    block = np.full((len(clique), len(clique)), lifted.width)
    block[np.ix_(is_variable, is_variable)] = lifted.products.column(variables[:, None], variables)
    block[np.ix_(is_variable, ~is_variable)] = variables[:, None]
    block[np.ix_(~is_variable, is_variable)] = variables
    return block
