"""Random models with known feasible points, and plain checks of a transformed model."""

import io
import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog, milp

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.problem import Problem, RowProducts

BOXES = {
    "unit": lambda random, size: (np.zeros(size), np.ones(size)),
    "straddling": lambda random, size: (-random.uniform(0, 2, size), random.uniform(2, 4, size)),
    "negative": lambda random, size: (-random.uniform(5, 9, size), random.uniform(1, 4, size)),
    "shifted": lambda random, size: (random.uniform(900, 1100, size), random.uniform(1, 2, size)),
    "wide": lambda random, size: (-random.uniform(0, 1e4, size), random.uniform(1e4, 1e5, size)),
    "tiny": lambda random, size: (random.uniform(0, 1e-3, size), random.uniform(1e-4, 1e-3, size)),
    "mixed": lambda random, size: (random.normal(size=size), 10 ** random.uniform(-2, 3, size)),
}
"""Lower bounds and widths."""


def planted(seed, box="unit", size=6, density=0.7, rows=2, equations=1, quadratic_rows=1, whole=2):
    """Return a problem and three feasible points. Its first `whole` variables may be integer."""
    random = np.random.default_rng(seed)
    lower, width = BOXES[box](random, size)
    integer = (np.arange(size) < whole) & (width >= 1)
    lower, width = (np.where(integer, np.round(item), item) for item in (lower, width))
    # Many coordinates sit on a bound, where the rows are tight.
    points = lower + width * np.clip(random.uniform(-0.5, 1.5, (3, size)), 0, 1)
    points = np.where(integer, np.round(points), points)

    def form():
        kept = np.triu(random.random((size, size)) < density)
        return random.normal(size=(size, size)) * kept / np.outer(width, width)

    quadratic, forms = form(), [form() for _ in range(quadratic_rows)]
    count = quadratic_rows + rows + equations
    matrix = random.normal(size=(count, size))
    matrix[: count - equations] *= random.random((count - equations, size)) < 0.8
    moves = (points[1:] - points[0]) / width
    matrix[count - equations :] -= matrix[count - equations :] @ np.linalg.pinv(moves) @ moves
    matrix = np.where(np.abs(matrix) < 1e-12, 0.0, matrix) / width
    values = points @ matrix.T
    for row, square in enumerate(forms):
        values[:, row] += ((points @ square) * points).sum(axis=1)
    row_lower = np.where(random.random(count) < 0.5, values.min(axis=0), -np.inf)
    row_upper = values.max(axis=0)
    row_lower[count - equations :] = row_upper[count - equations :]
    terms = np.array(forms).reshape(-1, size, size)
    problem = Problem.of(
        lower,
        lower + width,
        integer=integer,
        quadratic=quadratic,
        linear=random.normal(size=size) / width - (quadratic + quadratic.T) @ (lower + width / 2),
        constant=3.0,
        matrix=matrix,
        row_products=RowProducts.of(*np.nonzero(terms), terms[terms != 0]),
        row_lower=row_lower,
        row_upper=row_upper,
        maximize=bool(seed % 2),
    )
    return problem, points


def planted_model(*arguments, **options):
    return build_model(planted(*arguments, **options)[0])


def transformed(model, *names, **options):
    """Return a copy with the named transformations applied in order."""
    model = model.clone()
    for name in names:
        apply(model, name, **options)
    return model


def apply(model, name, **options):
    pyo.TransformationFactory(f"qpcuts.{name}").apply_to(model, **options)


def objective(model):
    (active,) = model.component_data_objects(pyo.Objective, active=True)
    return active


def solved(model, solver="highs"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    return pyo.value(objective(model))


def printed(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def completes(linear, values, slack):
    """Return whether the variables whose value is NaN have values that keep the linear rows."""
    extra, matrix = np.isnan(values), linear.matrix.toarray()
    used, known = matrix[:, extra].any(axis=1), matrix @ np.nan_to_num(values)
    if not used.any():
        return True
    sides = (linear.row_lower - known - slack)[used], (linear.row_upper - known + slack)[used]
    found = milp(
        np.zeros(extra.sum()),
        constraints=(matrix[used][:, extra], *sides),
        bounds=(linear.lower[extra], linear.upper[extra]),
        integrality=linear.integer[extra],
        options={"presolve": False},
    )
    return found.success


def assert_holds_at_present_values(model):
    """Check the transformed model at the original variables' values, and return its objective."""
    lifting = qpcuts.Lifting(model)
    for family in lifting.block.component_objects(pyo.Block):
        for variable in family.component_data_objects(pyo.Var):
            variable.set_value(None)
    lifting.fill_products()
    relaxed = extract(model)
    linear = relaxed.problem
    assert len(linear.row_products) == 0
    given = np.array([variable.value for variable in relaxed.variables], dtype=float)
    free, values, matrix = np.isnan(given), np.nan_to_num(given), linear.matrix.toarray()
    slack = 1e-9 + 1e-14 * np.abs(matrix) @ np.abs(values)
    assert (np.abs(np.clip(values, linear.lower, linear.upper) - values) <= 1e-9)[~free].all()
    own = ~matrix[:, free].any(axis=1)
    assert (matrix @ values - linear.row_lower + slack >= 0)[own].all()
    assert (linear.row_upper - matrix @ values + slack >= 0)[own].all()
    assert completes(linear, given, slack)
    return linear, values


def assert_keeps(model, problem, points):
    """Check that each point, with its products, is feasible and has the same objective value."""
    for point in points:
        for variable, number in zip(model.x.values(), point, strict=True):
            variable.set_value(float(number), skip_validation=True)
        linear, values = assert_holds_at_present_values(model)
        assert linear.maximize == problem.maximize
        size = np.abs(linear.linear) @ np.abs(values) + 1
        assert abs(linear.objective_value(values) - problem.objective_value(point)) <= 1e-12 * size


class Reference:
    """A relaxation written out on the whole matrix (1, x)(1, x)' and solved by SciPy."""

    def __init__(self, problem):
        self.problem, self.rows = problem, []
        unit = np.eye(problem.size + 1)
        self.one, self.x = unit[0], unit[1:]
        self.bounds = [x - low * self.one for x, low in zip(self.x, problem.lower, strict=True)]
        self.bounds += [high * self.one - x for x, high in zip(self.x, problem.upper, strict=True)]
        self.multiply(self.bounds, self.bounds)
        self.sides = []
        terms = problem.row_products
        for row, weights in enumerate(problem.matrix.toarray()):
            body = np.outer(self.one, weights @ self.x)
            mine = terms.row == row
            body[terms.first[mine] + 1, terms.second[mine] + 1] = terms.value[mine]
            for sign, side in ((1, problem.row_lower[row]), (-1, problem.row_upper[row])):
                if np.isfinite(side):
                    self.rows.append(sign * (body - side * np.outer(self.one, self.one)))
                    if not mine.any():
                        self.sides.append(self.rows[-1][0])
        for x in self.x[problem.binary]:
            self.rows += [np.outer(x, x - self.one), np.outer(x, self.one - x)]

    def multiply(self, left, right):
        """Require every product of an affine function of each list to be non-negative."""
        self.rows += [np.outer(one, other) for one, other in itertools.product(left, right)]

    def value(self):
        problem = self.problem
        cost = np.zeros((problem.size + 1,) * 2)
        cost[0], cost[1:, 1:] = np.r_[problem.constant, problem.linear], problem.quadratic.toarray()
        upper = np.triu_indices(problem.size + 1)
        flat = np.array([(form + np.tril(form, -1).T)[upper] for form in [cost, *self.rows]])
        result = linprog(flat[0, 1:], -flat[1:, 1:], flat[1:, 0], bounds=(None, None))
        assert result.success
        return problem.sign * (result.fun + flat[0, 0])
