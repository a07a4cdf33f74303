"""Random small models, written once and built in Pyomo, in NumPy and in SCIP.

A term is a tuple of an operation and its arguments, and a row is (term, sense, side). A case has
rows that always hold, and at most one structure, which is also spelled out as alternatives.
"""

import contextlib
import functools
import itertools
import operator
import random
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

SIZE = 3
SENSES = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
_COMMON = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
PYOMO = {
    **_COMMON,
    "abs": abs,
    "max": lambda *pair: MaxExpression(pair),
    "min": lambda *pair: MinExpression(pair),
}
NUMPY = {
    **_COMMON,
    "/": lambda above, below: above / np.where(below == 0, np.nan, below),
    "^": lambda base, power: np.where((base == 0) & (power < 0), np.nan, base) ** power,
    "abs": abs,
    "max": np.maximum,
    "min": np.minimum,
}
SCIP = {
    **_COMMON,
    "^": lambda base, power: pyscipopt.scip.buildGenExprObj(base) ** power,
    "abs": abs,
    "max": lambda one, other: (one + other + abs(one - other)) / 2,
    "min": lambda one, other: (one + other - abs(one - other)) / 2,
}


def built(term, x, operations):
    if not isinstance(term, tuple):
        return term
    if term[0] == "x":
        return x[term[1]]
    return operations[term[0]](*(built(part, x, operations) for part in term[1:]))


@dataclass
class Case:
    bounds: list
    integer: list
    goal: tuple
    maximize: bool
    rows: list
    structure: str = "none"
    parts: list = field(default_factory=list)
    alternatives: list = field(default_factory=lambda: [[]])
    goal_as_variable: bool = False


def random_case(seed):
    draw = random.Random(seed)
    kind = draw.choice(["integer", "integer", "mixed", "continuous", "open"])
    integer = [kind == "integer" or (kind == "mixed" and at > 0) for at in range(SIZE)]
    ends = [(0, 1), (0, 1), (-2, 2), (0, 3), (1, 4), (-3, -1), (-1, 3), (-2, 0)]
    bounds = [draw.choice(ends) for _ in range(SIZE)]
    inside = [draw.randint(*pair) for pair in bounds]
    depth = {"integer": 3, "open": 0}.get(kind, 2)

    def row(depth, senses=("<=", ">=", "<=", ">=", "==")):
        term = _sum(draw, depth, draw.randint(1, 2))
        with np.errstate(all="ignore"):
            value = float(built(term, np.array(inside, dtype=float), NUMPY))
        # Most rows hold at one point, so that most cases are feasible.
        side, sense = value if np.isfinite(value) else 1.0, draw.choice(senses)
        return term, sense, side + {"<=": 1, ">=": -1, "==": 0}[sense] * draw.uniform(-0.3, 1.5)

    case = Case(bounds, integer, _sum(draw, depth, 2), draw.random() < 0.5, [])
    case.rows = [row(depth) for _ in range(draw.randint(0, 2))]
    case.goal_as_variable = draw.random() < 0.25
    structures = ["disjunction", "sos1", "sos2", "complementarity", "range"]
    case.structure = draw.choice(structures + ["none"] * (0 if kind == "open" else 5))
    _add_structure(case, draw, row, depth)
    if kind == "open":
        case.bounds = [draw.choice([(None, None), (0, None), (None, 2)]) for _ in range(SIZE)]
        case.goal, case.maximize, case.goal_as_variable = 0, False, False
        for at in range(SIZE):
            miss = ("+", ("x", at), draw.randint(-30, 30))
            case.goal = ("+", case.goal, draw.choice([("^", miss, 2), ("abs", miss)]))
    return case


def _add_structure(case, draw, row, depth):
    zero = [(("x", at), "==", 0) for at in range(SIZE)]
    if case.structure == "disjunction":
        counts = [draw.randint(1, 2) for _ in range(draw.randint(2, 3))]
        case.alternatives = [[row(min(depth, 2)) for _ in range(count)] for count in counts]
    elif case.structure in ("sos1", "sos2"):
        case.parts = order = draw.sample(range(SIZE), SIZE)
        outside = (
            [order[1:], order[:2], order[::2]]
            if case.structure == "sos1"
            else [order[:1], order[2:]]
        )
        case.alternatives = [[zero[at] for at in group] for group in outside]
    elif case.structure == "complementarity":
        case.parts = pair = [row(min(depth, 1), ("<=", ">=")) for _ in range(2)]
        case.alternatives = [[*pair, (term, "==", side)] for term, _, side in pair]
    elif case.structure == "range":
        case.parts = ranged, free = _sum(draw, 0, 1), _sum(draw, min(depth, 1), 2)
        case.alternatives = [
            [(ranged, "==", -1), (free, ">=", 0)],
            [(ranged, "==", 2), (free, "<=", 0)],
            [(ranged, ">=", -1), (ranged, "<=", 2), (free, "==", 0)],
        ]


def _sum(draw, depth, count):
    terms = [("*", draw.choice([-2, -1, -0.5, 1, 1, 3]), _term(draw, depth)) for _ in range(count)]
    return functools.reduce(lambda one, other: ("+", one, other), terms)


def _term(draw, depth):
    if depth == 0:
        variable, other = (("x", at) for at in draw.sample(range(SIZE), 2))
        shifted = ("+", variable, draw.choice([-1, 1, 2.5]))
        return draw.choice([variable, variable, shifted, ("+", shifted, ("*", -1, other))])
    one, other = _term(draw, depth - 1), _term(draw, draw.randrange(depth))
    positive = ("+", ("^", other, 2), draw.choice([0.5, 1]))
    return draw.choice(
        [
            ("*", one, other),
            ("*", one, other),
            ("+", one, ("*", -2, other)),
            ("^", one, draw.choice([2, 3, 3, 4]) if depth == 1 else 2),
            ("^", one, draw.choice([0.5, 0.5, 1.5, 2.5])),
            ("^", ("+", ("^", one, 2), positive), 0.5),
            ("^", draw.choice([positive, ("abs", one), one]), draw.choice([-2, -1, -0.5, -1.5])),
            ("/", draw.choice([one, 2]), draw.choice([positive, other, ("+", other, 4.5)])),
            ("abs", one),
            _polynomial(draw),
            (draw.choice(["max", "min"]), one, draw.choice([other, 1])),
        ]
    )


def _polynomial(draw):
    base = ("x", draw.randrange(SIZE))
    terms = [("*", draw.uniform(-2, 2) / k, ("^", base, k)) for k in draw.sample(range(2, 7), 3)]
    return functools.reduce(lambda one, other: ("+", one, other), terms, base)


def pyomo_model(case):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(SIZE),
        bounds=lambda _, at: case.bounds[at],
        domain=lambda _, at: pyo.Integers if case.integer[at] else pyo.Reals,
    )

    def relation(row):
        return SENSES[row[1]](built(row[0], model.x, PYOMO), row[2])

    goal = built(case.goal, model.x, PYOMO)
    model.rows = pyo.ConstraintList(rule=[relation(row) for row in case.rows])
    if case.goal_as_variable:
        model.level = pyo.Var()
        model.rows.add(2 * model.level == 2 * goal)
        goal = model.level
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize if case.maximize else pyo.minimize)
    if case.structure == "disjunction":
        model.either = Disjunction(expr=[list(map(relation, rows)) for rows in case.alternatives])
    elif case.structure in ("sos1", "sos2"):
        weights = {at: place + 1 for place, at in enumerate(case.parts)}
        model.set = pyo.SOSConstraint(var=model.x, weights=weights, sos=int(case.structure[-1]))
    elif case.structure == "complementarity":
        model.pair = Complementarity(expr=complements(*map(relation, case.parts)))
    elif case.structure == "range":
        ranged, free = (built(part, model.x, PYOMO) for part in case.parts)
        model.pair = Complementarity(expr=complements(pyo.inequality(-1, ranged, 2), free))
    return model


def values_at(case, points, tolerance):
    """Return the minimised objective at each column of `points`, or ∞ where it is infeasible."""

    def keep(rows):
        kept = np.full(points.shape[1], True)
        for term, sense, side in rows:
            miss, slack = built(term, points, NUMPY) - side, tolerance * max(1, abs(side))
            kept &= {"<=": miss, ">=": -miss, "==": abs(miss)}[sense] <= slack
        return kept

    with np.errstate(all="ignore"):
        feasible = keep(case.rows) & np.any([keep(rows) for rows in case.alternatives], axis=0)
        values = built(case.goal, points, NUMPY) * (-1 if case.maximize else 1)
    return np.where(feasible & np.isfinite(values), values, np.inf)


def grid(case):
    """Return every integer point, with a continuous variable in steps of 1/8."""
    axes = []
    for (low, high), whole in zip(case.bounds, case.integer, strict=True):
        low, high = -2 if low is None else low, 2 if high is None else high
        axes.append(np.arange(low, high + 0.01, 1 if whole else 0.125))
    return np.array(list(itertools.product(*axes)), dtype=float).T


def scip_points(case, seconds=2):
    """Return SCIP's best point of each alternative, as columns. SCIP gets the terms as written."""
    points = []
    for rows in case.alternatives:
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams({"limits/time": seconds, "limits/gap": 1e-5, "limits/totalnodes": 500})
        scip.setParam("heuristics/alns/freq", -1)
        x = [
            scip.addVar(vtype="I" if whole else "C", lb=low, ub=high)
            for (low, high), whole in zip(case.bounds, case.integer, strict=True)
        ]
        for term, sense, side in case.rows + rows:
            scip.addCons(SENSES[sense](built(term, x, SCIP), side))
        level = scip.addVar(lb=None)
        scip.addCons(built(case.goal, x, SCIP) * (-1 if case.maximize else 1) - level <= 0)
        scip.setObjective(level)
        # Near a pole SCIP can fail, with a plain Exception. Its points so far are still checked.
        with contextlib.suppress(Exception):
            scip.optimize()
        if scip.getNSols():
            points.append([scip.getVal(variable) for variable in x])
    return np.array(points).reshape(-1, SIZE).T
