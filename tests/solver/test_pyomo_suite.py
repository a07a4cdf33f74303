"""Pyomo's own tests of a solver interface, read from the installed package and run on `qpcuts`.

`qpcuts` joins each of their lists of solvers that it belongs on. That leaves out the tests of
models that are not quadratic.
"""

import importlib.util
from pathlib import Path

import pytest

from pyomo_qpcuts.modeling.solvers.qpcuts import QpcutsSolver

LISTS = (
    "all_solvers",
    "mip_solvers",
    "qcp_solvers",
    "qp_solvers",
    "miqcqp_solvers",
    "sos_solvers",
    "dual_solvers",
)


def _suite():
    path = importlib.util.find_spec("pyomo.contrib.solver.tests.solvers.test_solvers").origin
    lists, marker, tests = Path(path).read_text().partition("def _load_tests")
    namespace = {"__name__": __name__}
    exec(compile(lists, path, "exec"), namespace)
    namespace.update({name: [("qpcuts", QpcutsSolver)] for name in LISTS})
    # The marks are unknown outside Pyomo's repository.
    namespace["mark_parameterized"] = namespace["parameterized"]
    exec(compile("\n" * lists.count("\n") + marker + tests, path, "exec"), namespace)
    classes = [namespace[name] for name in ("TestSolvers", "TestLegacySolverInterface")]
    return {name: kind(name) for kind in classes for name in vars(kind) if name.endswith("qpcuts")}


SUITE = _suite()


def test_the_suite_is_found():
    assert len(SUITE) >= 30


@pytest.mark.parametrize("name", SUITE)
def test_pyomo(name):
    SUITE[name].debug()
