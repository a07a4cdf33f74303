"""The Dantzig-Wolfe bound of a binary quadratic problem, as rows of its relaxation."""

from concurrent.futures import Executor

import numpy as np

from pyomo_qpcuts.decomposition.column_generation import ColumnGeneration
from pyomo_qpcuts.decomposition.lifted_rows import block_cuts, convex_combination
from pyomo_qpcuts.decomposition.pricing import open_pricer
from pyomo_qpcuts.decomposition.reformulation import Reformulation
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.relaxation.extension import Extension, ExtraVariables
from pyomo_qpcuts.relaxation.relaxation import Relaxation

FAMILY = "bqp_dw"


class GeneratedColumns:
    """Column generation on the whole box of a relaxation's problem."""

    def __init__(
        self,
        relaxation: Relaxation,
        form: Reformulation,
        budget: Budget,
        executor: Executor | None = None,
        threads: int = 1,
    ) -> None:
        problem, factors = relaxation.problem, form.term_factors()
        with open_pricer(form.sets, executor, threads) as pricer:
            generation = ColumnGeneration(form, pricer)
            self.result = generation.solve((problem.lower, problem.upper), budget)
        self._form, self._master = form, generation.master
        self.lifted = relaxation.with_products(*factors)
        """The relaxation with all the products of each block."""
        self._place = self.lifted.lifted.products.column(*factors), self.lifted.lifted.width

    def with_cuts(self) -> Relaxation:
        """Return the relaxation with one valid inequality for each block."""
        rows = block_cuts(self._form, self.result.proof, *self._place)
        return self.lifted.with_rows(FAMILY, rows).proving(self.result.bound)

    def master(self) -> Extension:
        """Return the convex weights of the generated points, which are no relaxation."""
        count = len(self._master.block)
        labels = list(zip((self._master.block + 1).tolist(), range(1, count + 1), strict=True))
        weights = ExtraVariables("weight", labels, np.zeros(count), np.ones(count))
        rows = convex_combination(self._form, self._master, *self._place)
        return Extension.after_columns(FAMILY, rows, weights)
