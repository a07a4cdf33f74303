"""SCIP's most careful run, in a process of its own because it once ended the process."""

import subprocess
import sys

PROGRAM = """
import itertools
import pyomo.environ as pyo
from pyomo_qpcuts.engines.hosts import scip
from pyomo_qpcuts.engines.hosts.interface import Care, Task
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.limits import Limits

m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(range(4), bounds=(-1, 1)), pyo.Var(range(4), bounds=(-1, 1))
for pinned in m.x[0], m.y[0], m.y[1]:
    pinned.fix(0)
m.near = pyo.Constraint(
    list(itertools.combinations(range(4), 2)),
    rule=lambda m, i, j: (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 <= 1,
)
m.area = pyo.Objective(expr=sum(m.y[i] * m.x[i + 1] - m.x[i] * m.y[i + 1] for i in (1, 2)) / 2)
answer = scip.solve(Task(extract(m).problem, Limits(node_limit=5), Deadline(30), Care.UTMOST))
print(answer.bound)
"""


def test_it_bounds_the_largest_quadrilateral_of_diameter_one():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    assert -2 <= float(done.stdout.split()[-1]) <= -0.5 + 1e-6
