"""Bounding a box by McCormick's planes, RLT rows and odd cycles, as lines of a proof."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.rlt_products import rlt_products
from pyomo_qpcuts.engines.branch_and_cut import state
from pyomo_qpcuts.engines.branch_and_cut.explorer import Explorer
from pyomo_qpcuts.engines.branch_and_cut.root import Root
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.engines.branch_and_cut.single_node import solve_alone
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.proving.cycles import Cycles
from pyomo_qpcuts.proving.proof import Bounded, bound_word, row_word
from pyomo_qpcuts.proving.tightening import MARGIN, narrowed, tightening_line
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.node.dual_simplex import INFEASIBLE, STOPPED
from pyomo_qpcuts.relaxation.node.program import ANY_ROW, OVER, UNDER, ScaledProgram
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits

NAME = "branch_and_cut"
SMALL_RLT = 600
"""With so few products in all, every row is multiplied by every bound. Otherwise equations are."""
MOST_RLT_TERMS = 100_000
_MOST_PAUSES = 1000


class LinearBounds:
    """The compiled simplex method, without the steps that change a box unseen."""

    name = NAME

    def __init__(self, problem: Problem, limits: Limits, for_cycles: Deadline | None) -> None:
        """Every variable has both bounds. With `for_cycles`, a cut loop runs until then at most."""
        self._problem, size = problem, problem.size
        lifted = LiftedProblem(problem).extended(*rlt_products(problem, "auto"))
        if not (is_small := len(lifted.products) <= SMALL_RLT):
            lifted = LiftedProblem(problem).extended(*rlt_products(problem, "equations"))
        cuts, words = _rlt_rows(lifted, is_small)
        self._words = [
            ("", ""),
            *((row_word(r, False), row_word(r, True)) for r in range(problem.row_count)),
            *words,
        ]
        self._cycles = for_cycles and Cycles(lifted, for_cycles)
        if self._cycles:
            cuts = Rows.stack([cuts, self._cycles.rows], lifted.width)
        self._scaled = scaled = ScaledProgram.of(lifted, cuts)
        # The checker knows no bound of a product but this, so the planes must do the rest.
        reach = lifted.products.lift(problem.reach) / scaled.unit
        scaled.lower[size : lifted.width], scaled.upper[size : lifted.width] = (
            -2 * reach[size:] - 1,
            2 * reach[size:] + 1,
        )
        scaled.program.sides[:, ANY_ROW] = UNDER + OVER
        rows = sp.csr_array(scaled.program.rows[::-1], shape=(len(scaled.row_unit), lifted.width))
        self._sizes = abs(rows) @ reach
        self._explorer = Explorer(Root(problem, scaled), limits, TreeSettings())
        self._used = np.zeros((lifted.width + 1, 5))

    def bound(self, box: Box, start: object, incumbent: Incumbent, deadline: Deadline) -> Bounded:
        """Solve the LP on a box, from the parent's basis."""
        explorer, scaled, size = self._explorer, self._scaled, self._problem.size
        unit, before = scaled.unit[:size], explorer.work
        changes = np.column_stack([np.arange(size), box[0] / unit, box[1] / unit])
        record = state.box_record(changes, start if isinstance(start, np.ndarray) else None)
        for pauses in range(_MOST_PAUSES):
            rules = explorer.rules(incumbent, incumbent.value)
            ending, cost, column, at = solve_alone(
                explorer.dive, rules, record, pauses > 0, self._used
            )
            if ending != STOPPED or deadline.expired:
                break
        text, bound = self._sum(box, ending == INFEASIBLE, cost)
        if incumbent.closes_gap(bound):
            return Bounded(bound, f"{text}close\n")
        explorer.seek_point(incumbent, deadline, is_leaf=column < 0)
        smaller = self._by_reduced_costs(box, incumbent.cutoff - bound)
        claims = tightening_line(box, smaller)
        top = int(explorer.dive.numbers[state.TOP])
        return Bounded(
            bound,
            f"{text}close\n",
            smaller,
            claims and text + claims,
            (column, at * unit[column]) if 0 <= column < size else None,
            explorer.dive.stacks[0, :top].copy(),
            explorer.work - before + 3e-4,
            explorer.point,
        )

    def _by_reduced_costs(self, box: Box, room: float) -> Box:
        size, scaled = self._problem.size, self._scaled
        slopes = (
            self._explorer.dive.columns[state.NEW_LOWER, :size]
            * scaled.cost_unit
            / scaled.unit[:size]
        )
        own = (
            np.flatnonzero(np.abs(slopes) * (box[1] - box[0]) > room)
            if room > 0
            else np.empty(0, np.int64)
        )
        is_lower = slopes[own] < 0
        values = np.where(is_lower, box[1][own], box[0][own]) + (1 + 1e-6) * room / slopes[own]
        return narrowed(self._problem.integer, box, own, values, is_lower)

    def _sum(self, box: Box, is_ray: bool, cost: float) -> tuple[str, float]:
        """Return the lines of the multipliers, and the bound that the checker will confirm."""
        scaled, width = self._scaled, len(self._scaled.cost)
        factor, size = (1.0, 0.0) if is_ray else (scaled.cost_unit, self._sizes[0])
        lines, planes = [] if is_ray else ["add 1 better\n"], len(scaled.lower)
        for dual, member, *plane in self._used[self._used[:, 0] != 0].tolist():
            if member < planes:
                row = int(member) - width
                weight, size = (
                    abs(dual) * factor / scaled.row_unit[row],
                    size + abs(dual) * self._sizes[row],
                )
                if self._cycles and row >= len(self._words):
                    lines.append(self._cycles.lines(row - len(self._words), float(weight), box))
                else:
                    lines.append(f"add {float(weight)!r} {self._words[row][dual > 0]}\n")
            else:
                lines.append(
                    self._plane(box, *divmod(int(member) - planes, 2), dual * factor, plane)
                )
        margin = MARGIN * (size + abs(scaled.constant / scaled.cost_unit))
        return "".join(lines), np.inf if is_ray else scaled.outward(cost - margin)

    def _plane(self, box: Box, term: int, is_over: int, dual: float, plane: list[float]) -> str:
        unit, (_, i, j, _) = self._scaled.unit, self._scaled.program.terms[term].tolist()
        weight = float(dual / max(1.0, abs(plane[0]), abs(plane[1])) / (unit[i] * unit[j]))
        a, b = float(plane[1] * unit[i]), float(plane[0] * unit[j])
        if i == j and not is_over and a == b:
            return f"square {weight!r} {-a!r} x{i + 1} 1\n"
        if i == j and not is_over:
            return f"whole {weight!r} x{i + 1} {a!r}\n"
        is_lower = a <= box[0][i] and (b >= box[1][j] if is_over else b <= box[0][j])
        return (
            f"add {weight!r} {bound_word(i, is_lower, a)} {bound_word(j, is_lower != is_over, b)}\n"
        )


def _rlt_rows(lifted: LiftedProblem, takes_all: bool) -> tuple[Rows, list[tuple[str, str]]]:
    """Return the products of a linear row and a bound or row whose terms are all lifted.

    Each has its words for a negative multiplier, which only an equation can have, and a positive.
    """
    problem, size = lifted.problem, lifted.size
    is_equation = problem.row_lower == problem.row_upper
    usable = (
        problem.is_linear_row
        & (is_equation | takes_all)
        & (abs(problem.matrix) @ problem.is_factor > 0)
    )
    above = np.flatnonzero(usable & np.isfinite(problem.row_upper))
    below = np.flatnonzero(usable & np.isfinite(problem.row_lower) & ~is_equation)
    matrix = sp.vstack(
        [problem.matrix[above], -problem.matrix[below], -sp.eye_array(size), sp.eye_array(size)],
        format="csr",
    )
    upper = np.concatenate(
        [problem.row_upper[above], -problem.row_lower[below], -problem.lower, problem.upper]
    )
    count, is_tight = (
        len(above) + len(below),
        np.pad(is_equation[above], (0, len(upper) - len(above))),
    )
    sides = Rows(matrix, np.where(is_tight, upper, -np.inf), upper)
    words = [
        *(row_word(r, False) for r in above.tolist()),
        *(row_word(r, True) for r in below.tolist()),
    ]
    words += [
        bound_word(j, end is problem.lower, end[j])
        for end in (problem.lower, problem.upper)
        for j in range(size)
    ]
    pairs = lifted.products.first, lifted.products.second
    known = sp.csr_array((np.ones(len(pairs[0])), pairs), (size, size))
    known = (known + known.T + sp.diags_array(1.0 * problem.binary)).sign()
    support, lengths = abs(matrix).sign(), np.diff(matrix.indptr)
    shared = sp.triu(support[:count] @ known @ support.T, format="coo")
    one, other = shared.row.astype(np.int64), shared.col.astype(np.int64)
    terms = lengths[one] * lengths[other]
    # An equation times the lower bounds implies its other multiples.
    is_new = ~(is_tight[one] | is_tight[other]) | ((count <= other) & (other < count + size))
    chosen = np.flatnonzero((shared.data == terms) & is_new)
    chosen = chosen[np.argsort(terms[chosen], kind="stable")]
    chosen = chosen[np.cumsum(terms[chosen]) <= MOST_RLT_TERMS]
    one, other = one[chosen], other[chosen]
    rows = lifted.multiply(sides[one], sides[other])
    named = [
        (f"{words[p][:-1]}> {words[q]}", f"{words[p]} {words[q]}")
        for p, q in zip(one.tolist(), other.tolist(), strict=True)
    ]
    return rows, named
