"""One small file of each format, with its objective at a point and its optimum."""

from typing import NamedTuple


class Sample(NamedTuple):
    name: str
    text: str
    point: list[float]
    value: float
    optimum: float


QPLIB = """tiny
QGQ
minimize
3 # variables
2 # constraints
2 # quadratic terms in the objective
1 1 4.0
2 1 -6.0
0.0 # default linear coefficient
1
3 1.5
7.0 # constant
1 # quadratic terms in constraints
2 3 2 2.0
3 # linear terms in constraints
1 1 1.0
1 2 1.0
2 3 1.0
1.0E+30 # infinity
-1.0E+30 # left-hand sides
1
2 1.0
3.0 # right-hand sides
1
2 1.0E+30
0.0 # lower bounds
0
2.0 # upper bounds
0
0 # variable types
1
3 1
0.0 # starting values
0
0.0 # constraint duals
0
0.0 # bound duals
0
0 # variable names
0 # constraint names
"""

SAMPLES = {
    "qplib": Sample("tiny.qplib", QPLIB, [1, 2, 1], 4.5, 4.5),
    "boxqp": Sample("tiny.in", "2\n1 -2.5\n-4 6\n6 2\n", [0.5, 1], 1.5, 3.5),
    "knapsack": Sample("tiny.txt", "tiny\n3\n1 2 3\n10 20\n5\n\n0\n7\n3 4 5\n", [1, 0, 1], 24, 13),
    "qubo": Sample("tiny.sparse", "3 3\n1 1 2\n1 2 -3\n2 3 4\n", [1, 1, 1], 4, -4),
    "maxcut": Sample("tiny.0", "3 3\n1 2 1\n1 3 2\n2 3 4\n", [1, 0, 0], 3, 6),
}
