"""A linear relaxation as a value: each step returns a new one, so a trial costs nothing to undo."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.joined import JoinedLifting
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import LoopOutcome, LoopSettings, Round, run_cut_loop
from pyomo_qpcuts.relaxation.pool import Multipliers
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, is_new, merged, signatures
from pyomo_qpcuts.relaxation.separator import MovedSeparator, Separator

WRITING_SECONDS = 2e-5
"""About how long it takes to write one product and its envelope into a model."""
LEAST_GAIN = 1e-7
"""A bound that rises by less than this share of its size has gained nothing."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A lifted problem with the rows that have been added to it. Rows are only ever appended."""

    lifted: LiftedProblem
    rows: Cuts = field(default_factory=dict)
    extensions: tuple[Extension, ...] = ()
    bound: float = -math.inf
    """The best bound on the minimised objective that the LP of these rows is known to give."""
    cutoff: float = math.inf
    """The box and the rows need hold only at points whose minimised objective is at most this."""
    solution: LoopOutcome | None = None
    """The last solve of the LP, which may have had fewer rows and columns."""
    estimate: float = -math.inf
    """What a solver claims for the LP, where variables with no bounds keep it from being proved."""

    @property
    def level(self) -> float:
        """The value of the LP as far as it is known, to compare steps by. It is no bound."""
        return max(self.bound, self.estimate)

    @property
    def problem(self) -> Problem:
        """The quadratic problem, on the box as it is now."""
        return self.lifted.problem

    @cached_property
    def joined(self) -> JoinedLifting:
        """The same relaxation with its extra variables as columns."""
        return JoinedLifting(self.lifted, self.rows, self.extensions)

    @property
    def entries(self) -> int:
        """About how many coefficients the LP has."""
        problem = self.problem
        added = [*self.rows.values(), *(extension.rows for extension in self.extensions)]
        own = problem.size + problem.matrix.nnz + len(problem.row_products)
        return own + 8 * len(self.lifted.products) + sum(rows.matrix.nnz for rows in added)

    @property
    def point(self) -> FloatArray | None:
        """The last solution of the LP. A product that was lifted since has its true value."""
        if self.solution is None:
            return None
        known, lifted = self.solution.point, self.lifted
        return np.append(known, lifted.products.lift(known[: lifted.size])[len(known) :])

    def gains_on(self, other: "Relaxation") -> bool:
        """Return whether this one's LP is stronger by more than noise."""
        noise = LEAST_GAIN * abs(other.level) if math.isfinite(other.level) else 0.0
        return self.level > other.level + noise

    def proving(self, bound: float) -> "Relaxation":
        """Return the relaxation with a bound that its LP is known to give, if that is higher."""
        return dataclasses.replace(self, bound=bound) if bound > self.bound else self

    def with_products(self, first: ArrayLike, second: ArrayLike) -> "Relaxation":
        """Return the relaxation with these products lifted too. Columns keep their places."""
        lifted = self.lifted.extended(first, second)
        if lifted is self.lifted:
            return self
        return dataclasses.replace(self, lifted=lifted, rows=merged([self.rows], lifted.width))

    def with_box(self, lower: FloatArray, upper: FloatArray) -> "Relaxation":
        """Return the relaxation on its intersection with a box, with the envelope of that."""
        old = self.problem
        lower, upper = (np.clip(side, old.lower, old.upper) for side in (lower, upper))
        if (lower == old.lower).all() and (upper == old.upper).all():
            return self
        problem = old.with_bounds(lower, upper)
        narrowed = dataclasses.replace(self, lifted=LiftedProblem(problem, self.lifted.products))
        # Families count on a column for the square of every binary.
        squares = np.flatnonzero(problem.binary & ~old.binary)
        return narrowed.with_products(squares, squares)

    def with_rows(self, family: str, rows: Rows) -> "Relaxation":
        """Return the relaxation with more rows, made safe for solvers."""
        lifted = self.lifted
        safe = conditioned(rows.widened(lifted.width), lifted.lower, lifted.upper)
        return self.with_cuts({family: safe})

    def with_cuts(self, cuts: Cuts) -> "Relaxation":
        """Return the relaxation with those of some safe rows that their family lacks."""
        width = self.lifted.width
        fresh = {
            name: rows[
                is_new(rows.widened(width), signatures(self.rows.get(name, Rows.empty(width))))
            ]
            for name, rows in cuts.items()
        }
        return dataclasses.replace(self, rows=merged([self.rows, fresh], width))

    def with_extension(self, extension: Extension) -> "Relaxation":
        """Return the relaxation with an extension, made safe for solvers, unless it has it."""
        extra, lifted = extension.extra, self.lifted
        rows = extension.rows.widened(len(extra) + lifted.width)
        if len(extension.products) == 0:
            if len(extra) == 0:
                return self.with_rows(extension.family, rows)
            box = np.append(extra.lower, lifted.lower), np.append(extra.upper, lifted.upper)
            rows = conditioned(rows, *box)
        for known in self.extensions:
            if (known.family, len(known.rows)) == (extension.family, len(rows)) and (
                known.rows.width <= rows.width
                and (signatures(known.rows.widened(rows.width)) == signatures(rows)).all()
            ):
                return self
        added = dataclasses.replace(extension, rows=rows)
        return dataclasses.replace(self, extensions=(*self.extensions, added))

    def adopting(self, other: "Relaxation", variables: IntArray) -> tuple["Relaxation", IntArray]:
        """Take over the box, products and rows of a relaxation on some of the variables.

        Also return where each of its columns is in the result.
        """
        lower, upper = self.problem.lower.copy(), self.problem.upper.copy()
        lower[variables], upper[variables] = other.problem.lower, other.problem.upper
        pairs = variables[other.lifted.products.first], variables[other.lifted.products.second]
        result = self.with_products(*pairs).with_box(lower, upper)
        columns = np.append(variables, result.lifted.products.column(*pairs))
        width = result.lifted.width
        result = result.with_cuts({name: r.moved(columns, width) for name, r in other.rows.items()})
        for extension in other.extensions:
            result = result.with_extension(extension.moved(columns, width))
        return dataclasses.replace(result, cutoff=min(self.cutoff, other.cutoff)), columns

    def solved(self, deadline: Deadline) -> "Relaxation":
        """Return the relaxation with the bound and the solution of its LP."""
        return self.after_loop([], deadline=deadline)

    def after_loop(
        self,
        separators: Sequence[Separator],
        settings: LoopSettings | None = None,
        deadline: Deadline | None = None,
        on_round: Callable[[Round], object] | None = None,
        debug_point: FloatArray | None = None,
    ) -> "Relaxation":
        """Run a cut loop. Return the relaxation with the cuts that the loop's bound rests on."""
        joined = self.joined
        if self.extensions:
            separators = [MovedSeparator(separator, joined.columns) for separator in separators]
            if debug_point is not None:
                unknown = joined.lifted.size - len(debug_point)
                debug_point = np.append(debug_point, np.full(unknown, np.nan))
        found = run_cut_loop(
            joined.lifted,
            separators,
            joined.rows,
            settings,
            deadline,
            on_round,
            debug_point,
            self.bound,
        )
        cuts = {name: joined.back(rows) for name, rows in found.cuts.items()}
        assert found.multipliers is not None
        multipliers = Multipliers(joined.back(found.multipliers.rows), found.multipliers.values)
        solution = dataclasses.replace(
            found, cuts=cuts, point=found.point[joined.columns], multipliers=multipliers
        )
        return dataclasses.replace(self.with_cuts(cuts), bound=found.bound, solution=solution)
