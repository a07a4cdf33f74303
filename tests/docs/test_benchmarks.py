"""The benchmark command checks each answer against the folder's reference value."""

import subprocess
import sys
from pathlib import Path

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.modeling.extraction import extract
from tests.oracles import brute_force

COMMAND = [sys.executable, Path(__file__).parents[2] / "benchmarks"]


def test_a_reference_value_that_a_bound_cuts_off_is_reported(tmp_path):
    model = qpcuts.generators.max_cut(8, 1.0)
    optimum = -brute_force(extract(model).problem)
    model.write(str(tmp_path / "cut.lp"))
    lines = [f"toy,{name},cut.lp,8,max,{optimum + k}" for k, name in enumerate(("right", "wrong"))]
    (tmp_path / "optima.csv").write_text(
        "\n".join(["family,name,file,variables,sense,value", *lines])
    )
    options = ["--solvers", "scip", "--output", tmp_path / "runs"]
    done = subprocess.run([*COMMAND, "peers", tmp_path, *options], capture_output=True, text=True)
    checks = [line.split(" | ")[-1] for line in done.stdout.splitlines()[:2]]
    assert checks == ["ok |", "BOUND CUTS OFF THE REFERENCE |"], done.stderr
