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

LP = r"""\ The model of the QPLIB sample.
Minimize
 cost: 1.5 n + [ 4 x ^ 2 - 6 x * y ] / 2 + 7
Subject To
 supply: x + y <= 3
 demand: n + [ y * n ] >= 1
Bounds
 x <= 2
 0 <= y <= 2
 n <= 2
General
 n
End
"""

MPS = """NAME          tiny
ROWS
 N  cost
 L  supply
 G  demand
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    n         cost      1.5            demand    1.0
    MARKER    'MARKER'                 'INTEND'
    x         supply    1.0
    y         supply    1.0
RHS
    RHS       cost      -7.0           supply    3.0
    RHS       demand    1.0
BOUNDS
 UP BND       n         2.0
 UP BND       x         2.0
 UP BND       y         2.0
QUADOBJ
    x         x         4.0
    x         y         -3.0
QCMATRIX      demand
    y         n         0.5
    n         y         0.5
ENDATA
"""

QAP = "3\n\n0 1 2\n1 0 3\n2 3 0\n\n0 5 1\n4 0 2\n1 7 0\n"
QBSOLV = "c tiny\np qubo 0 3 1 2\n0 0 2\nc couplers\n0 1 -3\n1 2 4\n"
DIMACS = "c a triangle and a tail\np edge 4 4\ne 1 2\ne 2 3\ne 4 2\ne 3 4\n"

CONDITIONS = {
    "a.lp": """max
 x + y + 2 s - b
st
 cap: x + y + s <= 9
 on: b = 0 -> x + y <= 1
bounds
 2 <= s <= 3
 x <= 4
 y <= 5
bin
 b
semi
 s
sos
 pick: S1:: x:1 y:2
end
""",
    "a.mps": """OBJSENSE MAX
ROWS
 N goal
 L cap
 L on
COLUMNS
 x goal 1 cap 1
 x on 1
 y goal 1 cap 1
 y on 1
 s goal 2 cap 1
 b goal -1
RHS
 cap 9 on 1
RANGES
 width cap 100
BOUNDS
 LO s 2
 SC s 3
 UP x 4
 UP y 5
 BV b
SOS
 S1 SOS pick 1
 x:1
 y:2
INDICATORS
 IF on b 0
ENDATA
""",
}
"""One model with a set, an indicator and a semicontinuous variable. Its optimum is 10."""

SAMPLES = {
    "qplib": Sample("tiny.qplib", QPLIB, [1, 2, 1], 4.5, 4.5),
    "boxqp": Sample("tiny.in", "2\n1 -2.5\n-4 6\n6 2\n", [0.5, 1], 1.5, 3.5),
    "knapsack": Sample("tiny.txt", "tiny\n3\n1 2 3\n10 20\n5\n\n0\n7\n3 4 5\n", [1, 0, 1], 24, 13),
    "qubo": Sample("tiny.sparse", "3 3\n1 1 2\n1 2 -3\n2 3 4\n", [1, 1, 1], 4, -4),
    "maxcut": Sample("tiny.0", "3 3\n1 2 1\n1 3 2\n2 3 4\n", [1, 0, 0], 3, 6),
    "qap": Sample("tiny.dat", QAP, [1, 0, 0, 0, 1, 0, 0, 0, 1], 40, 33),
    "orlib": Sample("tiny.txt", "2\n3 3\n1 1 2\n1 2 -3\n2 3 4\n1 1\n1 1 5\n", [1, 1, 1], 4, 8),
    "qbsolv": Sample("tiny.qubo", QBSOLV, [1, 1, 1], 3, -1),
    "dimacs": Sample("tiny.clq", DIMACS, [0.5, 0.5, 0, 0], 0.5, 2 / 3),
    "lp": Sample("tiny.lp", LP, [1, 1, 2], 4.5, 4.5),
    "mps": Sample("tiny.mps", MPS, [1, 1, 2], 4.5, 4.5),
}


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
