"""The `qpcuts` command: its output and its exit codes."""

import json

import pytest

from pyomo_qpcuts.cli import main
from tests.files.samples import QPLIB, SAMPLES


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, *flags, text=QPLIB, name="tiny.qplib"):
        (tmp_path / name).write_text(text)
        code = main([command, str(tmp_path / name), *flags])
        return code, *capsys.readouterr()

    return run


def test_solve_prints_a_log_and_the_result(run):
    code, out, _ = run("solve")
    assert code == 0
    assert "Method: " in out
    assert "status     optimal" in out


def test_json_is_alone_on_the_standard_output_and_keeps_odd_names(run):
    name = '=1+1 "a", %s {b}.qplib'
    code, out, log = run("solve", "--json", "--method", "conic", name=name)
    report = json.loads(out)
    assert (code, report["method"]) == (0, "conic")
    assert report["file"].endswith(name)
    assert report["objective"] == pytest.approx(4.5, rel=1e-4)
    assert report["solution"]["x[3]"] == 1
    assert "Method: conic" in log


@pytest.mark.parametrize(
    "names", ["mccormick", "rlt", "knapsack,odd_cycle", "aoc_extended", "bqp_dw", "convexify"]
)
def test_bound_takes_families_and_transformations(run, names):
    sample = SAMPLES["knapsack"]
    code, out, _ = run("bound", "--with", names, "--json", text=sample.text, name=sample.name)
    assert code == 0
    assert sample.optimum - 1e-6 <= json.loads(out)["bound"] < 41


@pytest.mark.parametrize("name", ["aoc_extended", "convexify"])
def test_bound_counts_what_the_loop_cannot_hold(run, name):
    sample = SAMPLES["maxcut"]
    out = run("bound", "--with", name, "--json", text=sample.text, name=sample.name)[1]
    assert sample.optimum - 1e-6 <= json.loads(out)["bound"] < 6.5


@pytest.mark.parametrize(("command", "key"), [("analyze", "structure"), ("compare", "entries")])
def test_advice_comes_as_text_json_and_a_picture(run, tmp_path, command, key):
    code, out, _ = run(command, "--plot", str(tmp_path / "picture.png"))
    assert code == 0
    assert "qpcuts.rlt" in out
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run(command, "--json")[1])[key]


@pytest.mark.parametrize(
    ("flags", "text", "code", "message"),
    [
        ([], QPLIB[:60], 2, "tiny.qplib, line"),
        (["-o", "gap=1"], QPLIB, 2, "Unknown option 'gap'"),
        (["--time-limit", "0"], QPLIB, 3, ""),
        ([], QPLIB.replace("2 1.0\n3.0", "2 99.0\n3.0"), 4, ""),
    ],
)
def test_exit_codes(run, flags, text, code, message):
    result, _, errors = run("solve", *flags, text=text)
    assert result == code
    assert message in errors
