"""Bound a nonconvex model before and after RLT, then prove its optimum."""

import random

import pyomo.environ as pyo

import pyomo_qpcuts  # noqa: F401  Registers the transformations and solvers.

# Mix twenty ingredients whose pairs help or harm each other, within a budget.
random.seed(1)
items = range(20)
effect = {(i, j): random.uniform(-10, 10) for i in items for j in items if i < j}
price = {i: random.uniform(1, 3) for i in items}

model = pyo.ConcreteModel()
model.share = pyo.Var(items, bounds=(0, 1))
model.whole = pyo.Constraint(expr=sum(model.share.values()) == 1)
model.budget = pyo.Constraint(expr=sum(price[i] * model.share[i] for i in items) <= 1.6)
model.quality = pyo.Objective(
    expr=sum(value * model.share[i] * model.share[j] for (i, j), value in effect.items()),
    sense=pyo.maximize,
)

for name in ("qpcuts.mccormick", "qpcuts.rlt"):
    relaxed = pyo.TransformationFactory(name).create_using(model)
    results = pyo.SolverFactory("highs").solve(relaxed)
    print(f"Upper bound from {name}: {results.problem.upper_bound:.4f}")

print()
pyo.assert_optimal_termination(pyo.SolverFactory("qpcuts").solve(model, tee=True))
print(f"\nGlobal optimum: {pyo.value(model.quality):.4f}")
print("Shares:", {i: round(model.share[i].value, 3) for i in items if model.share[i].value > 1e-6})
