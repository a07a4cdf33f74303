"""Additions to a model, collected on arrays and written only when all have been computed."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from pyomo_qpcuts.cuts.implied_envelope import implied_envelope
from pyomo_qpcuts.cuts.square_tangents import SquareTangents
from pyomo_qpcuts.modeling.components import abridged
from pyomo_qpcuts.modeling.lifting.record import Record, places_of
from pyomo_qpcuts.modeling.lifting.source import read_source
from pyomo_qpcuts.modeling.lifting.targets import variables_in
from pyomo_qpcuts.modeling.lifting.writing import TIGHTEN, BlockWriter
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.presolve.stray_terms import without_stray_terms
from pyomo_qpcuts.problem.digest import fingerprint
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import LoopOutcome, LoopSettings, Round
from pyomo_qpcuts.relaxation.relaxation import WRITING_SECONDS, Relaxation
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import CutFamily, Separator
from pyomo_qpcuts.strengthening.families import WithFamilies, with_families

_logger = logging.getLogger("pyomo_qpcuts")
_MOST_NAMES = 10
_CUT_SECONDS_PER_PRODUCT, _CUTS_SHARE = 8e-5, 0.15
"""What is kept back to write the cuts, and the most of the time that this may be."""
BOUNDS_WORK, BOUNDS_SHARE = 3.0, 0.15
"""The most work for the LPs that find missing bounds, and their share of a time limit."""

OBJECTIVE_KEY = "objective"
"""Starts the key of an application that lasts only until the objective is written again."""


class Draft:
    """The lifting of a model and what is to be added to it. Only `commit` changes the model.

    `variables` and `constraints` are the components behind the columns and rows of `problem`.
    """

    def __init__(
        self, model: BlockData, deadline: Deadline | None = None, is_silent: bool = False
    ) -> None:
        self._is_silent = is_silent
        with PauseGC():
            self._source, self._earlier = read_source(model)
        self._model, self._deadline = model, deadline or Deadline()
        self.variables, self.constraints = self._source.variables, self._source.constraints
        self.has_objective = self._source.objective is not None
        self.fingerprint = fingerprint(self._source.problem)
        self._record = self._earlier if self._still_holds(self._earlier) else None
        self._notes: list[str] = []
        self._done: set[str] = set()
        self._restrictions: list[Extension] = []

        bounded = _with_derived_bounds(self._source.problem, deadline)
        self.is_infeasible = bounded is None
        """Whether the bounds and rows contradict each other."""
        if bounded is None:
            self.note("The model is infeasible: its bounds and constraints contradict each other.")
            given = self._source.problem
            bounded = given.with_bounds(*np.sort([given.lower, given.upper], axis=0))
        self.untightened = bounded
        """The problem before any transformation tightened its bounds."""
        self._written = _as_recorded(bounded, self._record)
        self.relaxation = self._written
        """All that is in the model or is to be added. A transformation replaces it."""
        self.proved = -math.inf
        """The best bound on the minimised objective that is known beside that of the LP."""
        if self._record is not None and self._record.bound is not None:
            self.prove(bounded.sign * self._record.bound)
        if self.is_infeasible:
            self.relaxation = self.relaxation.proving(math.inf)
        self.is_exact = self._record is not None and self._record.is_exact
        """Whether quadratic rows make the result the original problem again."""
        self.is_compact = False
        """Whether new McCormick rows are left out if other rows imply them."""
        self.verdicts: list[str] = []
        """What `qpcuts.strengthen` has tried, in words."""

        self._convex = self._record.convex if self._record else None
        self._keep_convex = self._earlier is not None and self._earlier.keep_convex
        self._objective_changed = self._record is None
        if self._record is None:
            self.keep_convex(self._keep_convex)

    @property
    def problem(self) -> Problem:
        """The user's own model, with its missing bounds derived and its tightened ones."""
        return self.relaxation.problem

    @property
    def lifted(self) -> LiftedProblem:
        """The lifted problem so far."""
        return self.relaxation.lifted

    @property
    def bound(self) -> float:
        """The best bound on the minimised objective that is known."""
        return min(max(self.proved, self.relaxation.bound), self.relaxation.cutoff)

    def indices(self, components: Any) -> IntArray:
        """Return the sorted indices of the variables that some components hold or mention.

        Takes variables, constraints, objectives, expressions and blocks, indexed or not, alone or
        in a list. Variables that are fixed or unused have no index and are skipped.
        """
        places = places_of(self.variables)
        found = {places.get(id(variable)) for variable in variables_in(components, self._model)}
        return np.array(sorted(place for place in found if place is not None), dtype=np.int64)

    def targets(self, config: ConfigDict) -> IntArray | None:
        """Return the indices of the variables of the option `targets`, if it is given."""
        return None if config.targets is None else self.indices(config.targets)

    def budget(self, work_limit: float, will_write: bool = True) -> Budget:
        """Return a budget that ends in time to write the result before the draft's deadline."""
        written = len(self._record.products) if self._record else 0
        products, seconds = len(self.lifted.products), self._deadline.remaining
        # A short search finds few cuts, however many products there are.
        for_cuts = min(_CUT_SECONDS_PER_PRODUCT * products, _CUTS_SHARE * seconds)
        reserve = (WRITING_SECONDS * (products - written) + for_cuts) if will_write else 0.0
        return Budget(self._deadline, work_limit, max(seconds - reserve, 0.0))

    def prove(self, bound: float) -> None:
        """Raise `bound` to a valid bound on the minimised objective, which the LP need not give."""
        self.proved = max(self.proved, bound)

    def note(self, message: str) -> None:
        """Warn the user, and keep the warning for the report."""
        if message not in self._notes and not self._is_silent:
            self._notes.append(message)
            _logger.warning(message)

    def note_absence(self, family: str, needs: str) -> None:
        """Say that a family found no structure to work on."""
        self.note(f"'{family}' adds nothing: the model lacks {needs}.")

    def is_first(self, key: str) -> bool:
        """Return whether `key` is new to this model and its data, and remember it."""
        known = key in self._done or (self._record is not None and key in self._record.done)
        self._done.add(key)
        return not known

    def add_families(
        self, families: Sequence[CutFamily], deadline: Deadline, targets: IntArray | None = None
    ) -> WithFamilies:
        """Add the families' products and initial rows, and note those that find nothing."""
        found = with_families(self.relaxation, families, deadline, targets)
        self.relaxation = found.relaxation
        for family in found.absent:
            self.note_absence(family.name, family.needs)
        return found

    def add_restriction(self, extension: Extension) -> None:
        """Add rows that are written, but may cut off feasible points and so enter no later step."""
        self._restrictions += Relaxation(self.lifted).with_extension(extension).extensions

    def run_loop(
        self,
        separators: Sequence[Separator],
        settings: LoopSettings | None = None,
        deadline: Deadline | None = None,
        on_round: Callable[[Round], object] | None = None,
        debug_point: FloatArray | None = None,
    ) -> LoopOutcome:
        """Run a cut loop from the rows so far, and add the cuts that its bound rests on."""
        if self._keep_convex:
            # Tangents steer the LP to the optimum of the convex objective that will be solved.
            separators = [*separators, SquareTangents(self.lifted, self._convex_squares() > 0)]
        self.relaxation = self.relaxation.after_loop(
            separators, settings, deadline, on_round, debug_point
        )
        assert self.relaxation.solution is not None
        return self.relaxation.solution

    def keep_convex(self, keep: bool) -> None:
        """Keep the convex squares of the objective quadratic, or make the objective linear."""
        self.set_convex_part(sp.diags_array(self._convex_squares()) if keep else None)
        self._keep_convex = keep

    def set_convex_part(self, convex: FloatArray | sp.sparray | None) -> None:
        """Write the minimised objective as `x'·convex·x` plus the rest of it on lifted columns.

        `convex` is symmetric and positive semidefinite, on all variables. Its products are lifted.
        """
        matrix = None if convex is None else Rows.of(convex).matrix
        self._convex = matrix if matrix is not None and matrix.nnz else None
        if self._convex is not None:
            self.is_exact = False
            self.relaxation = self.relaxation.with_products(*self._convex.nonzero())
        self._keep_convex, self._objective_changed = False, True

    @property
    def keeps_convex(self) -> bool:
        """Whether a part of the objective stays quadratic."""
        return self._convex is not None

    @property
    def linear_cost(self) -> FloatArray:
        """The part of the minimised objective that is written on the lifted columns."""
        lifted = self.lifted
        return lifted.cost - (0.0 if self._convex is None else lifted.coefficients(self._convex))

    def commit(self) -> None:
        """Write everything into the model."""
        relaxation, written = self.relaxation, self._written
        if self._record is None:
            self._note_first_writing()
        with PauseGC():
            writer = BlockWriter(self._model, self._source, self.lifted)
            record = self._record or writer.start(self._earlier, self.fingerprint, self.untightened)
            writer.tighten(record, written.problem)
            writer.add_products(record, implied_envelope(relaxation) if self.is_compact else None)
            if self._record is None:
                writer.replace_constraints(record)
            if self._objective_changed:
                record.convex, record.keep_convex = self._convex, self._keep_convex
                record.done = {key for key in record.done if not key.startswith(OBJECTIVE_KEY)}
                writer.replace_objective(record)
            for family, rows in relaxation.rows.items():
                start = len(written.rows.get(family, ()))
                writer.add_rows(record, family, rows[np.arange(start, len(rows))])
            for extension in (
                *relaxation.extensions[len(written.extensions) :],
                *self._restrictions,
            ):
                writer.add_extension(record, extension)
            record.rows, record.extensions = relaxation.rows, relaxation.extensions
            if self.problem is not self.untightened:
                record.box = self.problem.lower, self.problem.upper
            record.cutoff, record.is_exact = relaxation.cutoff, self.is_exact
            record.done |= self._done
            if self.has_objective and self.bound > -math.inf:
                record.bound = self.problem.sign * self.bound + 0.0
                record.linear_bound = relaxation.bound
            record.notes += [note for note in self._notes if note not in record.notes]
            record.verdicts = (*record.verdicts, *self.verdicts)
            writer.finish(record)

    def warn_of_unbounded_factors(self) -> None:
        """Name the variables whose products have only a part of their envelope."""
        problem = self.problem
        needs_bounds = problem.is_factor.copy()
        if self._keep_convex:
            others = problem.quadratic - sp.diags_array(self._convex_squares())
            terms = problem.row_products
            needs_bounds = abs(others).sum(axis=0) > 0
            needs_bounds[terms.first] = needs_bounds[terms.second] = True
        unbounded = np.flatnonzero(needs_bounds & np.isinf(problem.upper - problem.lower)).tolist()
        if unbounded:
            names = abridged([f"'{problem.variable_names[i]}'" for i in unbounded], _MOST_NAMES)
            self.note(
                f"No finite bounds are given or implied for {names}. Products get only the "
                "envelope rows that exist, so the relaxation may be weak or unbounded."
            )

    def _note_first_writing(self) -> None:
        self.warn_of_unbounded_factors()
        if self._earlier is None:
            return
        extensions = (*self.relaxation.extensions, *self._restrictions)
        renewed = {"mccormick", *self.relaxation.rows, *(one.family for one in extensions)}
        renewed |= set() if self.problem is self.untightened else {TIGHTEN}
        lost = [name for name in self._earlier.families if name not in renewed]
        if self._earlier.convex is not None and not self._earlier.keep_convex:
            lost += ["the convex objective"] if self._convex is None else []
        if lost:
            self.note(
                "The model has changed since it was transformed, so what was derived from the "
                f"old data is removed: {', '.join(lost)}. Apply those transformations again."
            )

    def _still_holds(self, record: Record | None) -> bool:
        """Return whether the block is in force and was derived from the same model and data."""
        return (
            record is not None
            and record.fingerprint == self.fingerprint
            and record.block.active
            and record.places == places_of(self.variables)
            and (record.objective is None or record.objective is self._source.objective)
            and not (record.objective is not None and record.objective.active)
            and {id(row) for row in self.constraints if not row.active}
            == {id(source) for source, _ in record.replaced}
        )

    def _convex_squares(self) -> FloatArray:
        problem = self.problem
        return np.where(problem.binary, 0.0, np.maximum(problem.quadratic.diagonal(), 0.0))


def _as_recorded(problem: Problem, record: Record | None) -> Relaxation:
    """Return the relaxation that the model holds."""
    if record is None:
        return Relaxation(LiftedProblem(problem))
    held = Relaxation(
        LiftedProblem(problem, record.products),
        record.rows,
        tuple(record.extensions),
        record.linear_bound,
        record.cutoff,
    )
    return held if record.box is None else held.with_box(*record.box)


def _with_derived_bounds(problem: Problem, deadline: Deadline | None) -> Problem | None:
    meant = without_stray_terms(problem, FEASIBILITY, deadline)
    deadline = deadline or Deadline()
    allowed = Budget(deadline, BOUNDS_WORK, BOUNDS_SHARE * deadline.remaining)
    derived = derive_missing_bounds(meant, deadline=allowed)
    if derived is None:
        return None
    box = settle(derived.lower, derived.upper, derived.integer)
    if not np.array_equal(meant.is_linear_row, problem.is_linear_row):
        # A constraint with a product must still be replaced by its lifted row.
        derived = dataclasses.replace(derived, row_products=problem.row_products)
    return box and derived.with_bounds(*box)
