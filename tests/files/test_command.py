"""The `qpcuts` command: its output and its exit codes."""

import json
import subprocess
import sys

import highspy
import pyscipopt
import pytest

from pyomo_qpcuts.cli import main
from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.instances.reading import read_problem
from tests.files.samples import CONDITIONS, LP, QPLIB, SAMPLES, saved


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
    assert "as a QPLIB file (format qplib): minimize" in out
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


def test_scip_accepts_the_solution_file(run, tmp_path):
    text = LP.replace("x ^ 2", "x * x").replace("Bounds", "Bounds\n 2.5 <= idle <= 4")
    text = text.replace("1.5 n", "0 idle + 1.5 n")
    assert run("solve", "--solution", str(tmp_path / "a.sol"), text=text, name="a.lp")[0] == 0
    header, *lines = (tmp_path / "a.sol").read_text().splitlines()
    assert float(header.removeprefix("# Objective value = ")) == pytest.approx(4.5, rel=1e-4)
    assert lines[:2] == ["idle 2.5", "n 1"]
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "a.lp"))
    point = scip.readSolFile(str(tmp_path / "a.sol"))
    assert [point[v] for v in scip.getVars() if v.name == "y"] == [pytest.approx(2, abs=1e-2)]


def test_no_point_gives_no_solution_file(run, tmp_path):
    text = LP.replace("<= 3", "<= -3")
    code, _, errors = run("solve", "--solution", str(tmp_path / "a.sol"), text=text, name="a.lp")
    assert (code, (tmp_path / "a.sol").exists()) == (4, False)
    assert "no point was found" in errors


@pytest.mark.parametrize(
    ("format", "lines"),
    [("dimacs", ["clique     2 3 4", "clique_size 3", "clique_bound 3"]), ("qap", ["permutation"])],
)
def test_the_answer_comes_in_the_terms_of_the_file(run, format, lines):
    out = run("solve", "-q", text=SAMPLES[format].text, name=SAMPLES[format].name)[1]
    assert [line for line in lines if line not in out] == []


@pytest.mark.parametrize("extension", ["lp", "mps"])
@pytest.mark.parametrize(
    ("format", "names"),
    [("lp", "rlt"), ("boxqp", "eigenvector"), ("maxcut", "aoc_extended"), ("qubo", "convexify")],
)
def test_highs_finds_the_bound_in_the_written_relaxation(run, tmp_path, format, names, extension):
    sample, path = SAMPLES[format], str(tmp_path / f"out.{extension}")
    flags = "--with", names, "--json", "--write", path
    bound = json.loads(run("bound", *flags, text=sample.text, name=sample.name)[1])["bound"]
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(bound, rel=1e-5)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    assert scip.getNVars() == scip.getNContVars() > 0


def test_the_relaxation_keeps_names_where_readers_allow_it(run, tmp_path):
    text, path = LP.replace(" x", " x[1]").replace(" y", " x(1)"), tmp_path / "out.lp"
    run("bound", "--write", str(path), "--keep-integers", text=text, name="a.lp")
    problem = read_problem(path)
    names = [name for name in problem.variable_names if name.startswith("x(1)")]
    assert len(names) == 2
    assert problem.integer[problem.variable_names.index("n")]
    assert any("supply" in name for name in problem.row_names)


@pytest.mark.parametrize(
    ("command", "flag", "name", "message"),
    [
        ("bound", "--write", "out.nl", "must end in .lp or .mps"),
        ("solve", "--solution", "tiny.qplib", "this is the input"),
        ("solve", "--solution", "missing/out.sol", "no file can be written"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(run, tmp_path, command, flag, name, message):
    code, out, errors = run(command, flag, str(tmp_path / name))
    assert (code, out) == (2, "")
    assert message in errors


def test_bound_offers_whatever_is_registered(run, monkeypatch):
    monkeypatch.setitem(FAMILIES, "newcomer", [])
    assert run("bound", "--with", "newcomer")[0] == 0
    errors = run("bound", "--with", "stranger")[2]
    assert "newcomer" in errors
    assert "convexify" in errors


@pytest.mark.parametrize("name", CONDITIONS)
def test_every_command_takes_conditions(run, tmp_path, name):
    def report(*arguments):
        return json.loads(run(*arguments, "--json", text=CONDITIONS[name], name=name)[1])

    assert report("solve")["solution"] == pytest.approx({"x": 0, "y": 5, "s": 3, "b": 1}, abs=1e-3)
    assert 10 <= report("bound", "--write", str(tmp_path / "out.lp"))["bound"] <= 12
    assert report("analyze")["structure"]
    assert report("compare")["objective"] == pytest.approx(10, rel=1e-4)


def test_a_new_process_has_all_of_pyomo_that_writing_needs(tmp_path):
    program = "import sys; from pyomo_qpcuts.cli import main; sys.exit(main())"
    source, output = saved(tmp_path, "a.lp", CONDITIONS["a.lp"]), tmp_path / "out.mps"
    subprocess.run([sys.executable, "-c", program, "bound", source, "--write", output], check=True)
    assert "cap" in " ".join(read_problem(output).row_names)
