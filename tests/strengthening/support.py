"""Independent values for the checks."""

import pyomo.environ as pyo
import pyscipopt

from pyomo_qpcuts.modeling.extraction import extract
from tests.lifting.support import solved


def lp_value(model):
    """Return HiGHS's value for a linear model without its integrality."""
    return solved(pyo.TransformationFactory("core.relax_integer_vars").create_using(model))


def scip_optimum(model, relax=False):
    """Return plain SCIP's optimum, and load its point."""
    read, scip = extract(model), pyscipopt.Model()
    problem = read.problem
    scip.hideOutput()
    scip.setParams({"numerics/feastol": 1e-7, "limits/gap": 2e-6, "limits/totalnodes": 20_000})
    x = [
        scip.addVar(lb=low, ub=high, vtype="I" if whole and not relax else "C")
        for low, high, whole in zip(problem.lower, problem.upper, problem.integer, strict=True)
    ]
    bodies = [pyscipopt.Expr() for _ in range(problem.row_count)]
    for row, first, second, value in zip(*problem.terms, strict=True):
        bodies[row] += value * x[first] * (x[second] if second >= 0 else 1)
    for body, low, high in zip(bodies, problem.row_lower, problem.row_upper, strict=True):
        scip.addCons(pyscipopt.ExprCons(body, lhs=max(low, -1e20), rhs=min(high, 1e20)))
    square, level = problem.quadratic.tocoo(), scip.addVar(lb=None, obj=1.0)
    terms = [value * x[i] * x[j] for i, j, value in zip(*square.coords, square.data, strict=True)]
    terms += [value * variable for value, variable in zip(problem.linear, x, strict=True)]
    scip.addCons(pyscipopt.quicksum(terms) <= level)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    for variable, column in zip(read.variables, x, strict=True):
        variable.set_value(scip.getVal(column), skip_validation=True)
    return problem.sign * (scip.getObjVal() + problem.constant)
