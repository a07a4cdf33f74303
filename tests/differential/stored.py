"""Cases that once failed, stored as models so that they outlive a change to the generators."""

import json
from pathlib import Path

import numpy as np

from pyomo_qpcuts.problem.problem import Problem, RowProducts
from tests.differential.cases import Case

PATH = Path(__file__).with_name("once_wrong.jsonl")
_ARRAYS = ("lower", "upper", "integer", "row_lower", "row_upper")


def store(name, case, calls, steps):
    """Append a case, with the solver calls and the transformations to try on it."""
    problem, terms = case.problem, case.problem.row_products
    model = {key: getattr(problem, key) for key in (*_ARRAYS, "maximize")}
    model |= {key: problem.sign * getattr(problem, key) for key in ("linear", "constant")}
    model |= {
        "quadratic": problem.sign * problem.quadratic.toarray(),
        "matrix": problem.matrix.toarray(),
    }
    model["row_products"] = [terms.row, terms.first, terms.second, terms.value]
    entry = {"name": name, "calls": calls, "steps": steps, **vars(case), "problem": model}
    with PATH.open("a") as file:
        print(
            json.dumps(entry, default=lambda item: item.tolist(), separators=(",", ":")), file=file
        )


def stored():
    """Return each case's name, and the case with its calls and transformations."""
    found = {}
    for entry in map(json.loads, PATH.read_text().splitlines()):
        name, calls, steps, model = (
            entry.pop(key) for key in ("name", "calls", "steps", "problem")
        )
        model["matrix"] = np.reshape(model["matrix"], (-1, len(model["lower"])))
        model["row_products"] = RowProducts.of(*model["row_products"])
        entry["point"] = None if entry["point"] is None else np.array(entry["point"])
        found[name] = Case(Problem.of(**model), **entry), calls, steps
    return found
