"""A lifting together with the variables and rows of its extensions, as one lifted problem."""

from collections.abc import Sequence

import numpy as np

from pyomo_qpcuts.relaxation.extension import Extension
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, merged


class JoinedLifting:
    """The columns are the variables, the extra variables of each extension, and the products."""

    def __init__(self, lifted: LiftedProblem, rows: Cuts, extensions: Sequence[Extension]) -> None:
        extras = [extension.extra for extension in extensions]
        starts = lifted.size + np.cumsum([0, *map(len, extras)])
        added = int(starts[-1]) - lifted.size
        self.columns = np.arange(lifted.width) + added * (np.arange(lifted.width) >= lifted.size)
        """Where each column of the given lifting is."""
        self.extension_columns = [
            np.append(start + np.arange(len(extra)), self.columns)
            for start, extra in zip(starts, extras, strict=False)
        ]
        """Where each column of each extension is."""
        self.lifted, self.rows = lifted, rows
        if not extensions:
            return
        problem = lifted.problem.with_variables(
            np.concatenate([extra.lower for extra in extras]),
            np.concatenate([extra.upper for extra in extras]),
        )
        products = lifted.products
        index = ProductIndex(np.pad(products.binary, (0, added)), (products.first, products.second))
        self.lifted, width = LiftedProblem(problem, index), index.width
        groups = [{name: part.moved(self.columns, width) for name, part in rows.items()}]
        groups += [
            {extension.family: extension.linear_rows.moved(columns, width)}
            for extension, columns in zip(extensions, self.extension_columns, strict=True)
        ]
        self.rows = merged(groups, width)

    def back(self, rows: Rows) -> Rows:
        """Return rows on the given lifting's columns, without their terms in extra variables."""
        if rows.width == len(self.columns):
            return rows
        return Rows(rows.matrix[:, self.columns], rows.lower, rows.upper)
