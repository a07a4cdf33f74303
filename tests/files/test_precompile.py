"""`qpcuts compile` reaches every kernel. A new process has none warm from other tests."""

import subprocess
import sys

from pyomo_qpcuts.cli import main
from pyomo_qpcuts.precompile import cache, kernels


def compile_anew(preparation=""):
    program = f"from pyomo_qpcuts.cli import main\n{preparation}\nraise SystemExit(main())"
    run = subprocess.run([sys.executable, "-c", program, "compile"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stderr.partition("left to compile on first use:")[2]


def test_no_kernel_is_left_cold():
    assert compile_anew() == "", "add a job to precompile/workloads.py"


def test_every_module_that_is_left_cold_is_named():
    cold = compile_anew("from pyomo_qpcuts.precompile import cache; cache.WORKLOADS.clear()")
    assert "pyomo_qpcuts.qubo.kernels.tabu_walk" in cold
    assert [module for module in kernels.kernel_modules() if module.__name__ not in cold] == []


def test_a_cache_that_cannot_be_written_is_an_error(monkeypatch, capsys):
    monkeypatch.setattr(cache, "WORKLOADS", {"nothing": lambda: None})
    monkeypatch.setattr(cache, "uncached_kernels", lambda: ["a kernel"])
    assert main(["compile"]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
