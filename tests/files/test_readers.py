"""Files as people save them, and as they break."""

import gzip
import itertools
import logging
import random

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances import decoding, listing, plain_formats
from pyomo_qpcuts.instances.dimacs import clique_at
from pyomo_qpcuts.instances.reading import FORMATS, parse_file, read_problem
from tests.files.samples import DIMACS, LP, MPS, QAP, QPLIB, SAMPLES, saved
from tests.lifting.support import printed
from tests.solver.support import solve

each_format = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)

WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "indented": lambda text: ("  " + text.replace("\n", "\n  ")).encode(),
    "fortran": lambda text: text.replace("E+", "D+").replace("2.5", "0.25D+1").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@each_format
def test_the_model_is_the_one_that_the_format_defines(sample, tmp_path):
    model = qpcuts.read(saved(tmp_path, sample.name, sample.text))
    model.x.set_values(dict(zip(model.x, sample.point, strict=True)))
    assert pyo.value(model.objective) == sample.value
    assert solve(model).incumbent_objective == pytest.approx(sample.optimum, rel=1e-4)


def test_pyqplib_reads_the_same_functions(tmp_path):
    import pyqplib

    path, point = saved(tmp_path, "tiny.qplib", QPLIB), np.array([0.3, -1.7, 2.0])
    ours, theirs = read_problem(path), pyqplib.read_problem(str(path))
    assert ours.objective_value(point) == pytest.approx(theirs.obj_val(point))
    assert ours.row_values(point) == pytest.approx(theirs.cons_val(point))


@each_format
def test_every_way_of_saving_gives_the_same_model(sample, tmp_path):
    expected = printed(qpcuts.read(saved(tmp_path, sample.name, sample.text)))
    files = [(sample.name, way(sample.text)) for way in WAYS.values()]
    if sample.text not in (LP, MPS):  # These have their own comments, and names with a case.
        files += [(sample.name, "# by hand\n" + sample.text.replace("\n", " ! note\n"))]
        files += [(sample.name, sample.text.upper())]
    files += [(name, sample.text) for name in ("tiny", sample.name.upper(), sample.name + ".GZ")]
    for name, content in files:
        assert printed(qpcuts.read(saved(tmp_path, name, content))) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 1.5", "3 1,5", "line 11: .*decimal point"),
        ("2 1 -6.0", "4 1 -6.0", "line 8: an index .* from 1 to 3"),
        ("2 # quadratic", "3 # quadratic", "line 9: expected 3 values"),
        ("3 # variables", "1000000000", "line 4: .* from 1 to 1000000"),
        ("7.0", "nan", "line 12: 'nan' is not a number"),
        ("minimize", "shrink", "line 3: expected minimize or maximize"),
    ],
)
def test_a_fault_is_named_with_file_line_and_cause(old, new, message, tmp_path):
    with pytest.raises(qpcuts.FormatError, match=f"bad.qplib, {message}"):
        qpcuts.read(saved(tmp_path, "bad.qplib", QPLIB.replace(old, new)))


@each_format
def test_a_file_cut_off_at_any_line_is_refused(sample, tmp_path):
    lines = sample.text.splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(qpcuts.FormatError, match="line"):
            qpcuts.read(saved(tmp_path, sample.name, "".join(lines[:count])))


@each_format
def test_random_damage_gives_a_model_or_a_format_error(sample, tmp_path):
    chance, refused = random.Random(0), 0
    junk = [b"", b"-", b"9", b"1e400", b"\n", b" ", b"\0", b"\xff", b",", b"inf", b"0", b"\x1f\x8b"]
    junk += [b"[", b"]", b":", b"*", b"^", b"=", b"<", b"\\", b"$", b"\nS1", b"\nend\n", b"."]
    for _ in range(300):
        content = bytearray(sample.text.encode())
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(content))
            content[start : start + chance.randint(0, 2)] = chance.choice(junk)
        try:
            assert len(qpcuts.read(saved(tmp_path, sample.name, bytes(content))).x) > 0
        except qpcuts.FormatError:
            refused += 1
    assert refused > 100


def test_every_format_has_a_sample_and_the_log_names_it_with_the_sense(tmp_path, caplog):
    assert set(SAMPLES) == set(FORMATS)
    for name, sample in SAMPLES.items():
        with caplog.at_level(logging.INFO, logger="pyomo_qpcuts"):
            model = qpcuts.read(saved(tmp_path, sample.name, sample.text))
        assert f"(format {name}): {model.objective.sense.name}" in caplog.text


def test_words_after_the_values_of_a_qplib_line_are_remarks(tmp_path):
    text = QPLIB.replace("1 1 4.0", "1 1 4.0   5 lines of entries").replace(" # inf", "   inf")
    expected = printed(qpcuts.read(saved(tmp_path, "a.qplib", QPLIB)))
    assert printed(qpcuts.read(saved(tmp_path, "a.qplib", text))) == expected


def test_a_list_with_no_diagonal_is_a_qubo_if_its_name_says_so(tmp_path):
    text = "3 2\n1 2 -2\n2 3 3\n"
    assert parse_file(saved(tmp_path, "a.txt", text)).format == "maxcut"
    assert solve(qpcuts.read(saved(tmp_path, "a.qubo", text))).incumbent_objective == -4


@pytest.mark.parametrize("header", ["4", "4 123"])
def test_an_assignment_costs_what_qaplib_defines(header, tmp_path):
    flows, distances = matrices = np.random.default_rng(0).integers(0, 9, (2, 4, 4))
    rows = [" ".join(map(str, row)) for row in matrices.reshape(-1, 8)]
    instance = parse_file(saved(tmp_path, "a", "\n".join([header, *rows]))).instance
    for order in map(list, itertools.permutations(range(4))):
        point = np.eye(4)[order].ravel()
        assert instance.problem.is_feasible(point)
        assert instance.problem.objective_value(point) == (flows * distances[order][:, order]).sum()
        assert instance.interpret(point, 0)["permutation"] == [place + 1 for place in order]


def test_one_problem_of_an_or_library_file_is_chosen(tmp_path, caplog):
    path = saved(tmp_path, "bqp.txt", "2\n2 1\n1 1 5\n3 1\n1 3 7\n")
    assert len(qpcuts.read(path, problem=2).x) == 3
    assert not caplog.messages
    assert len(qpcuts.read(path).x) == 2
    assert "the first of 2 problems" in caplog.text
    with pytest.raises(qpcuts.FormatError, match="no problem 3; the file holds 2"):
        qpcuts.read(path, problem=3)


@pytest.mark.parametrize("seed", range(20))
def test_any_point_of_the_simplex_gives_a_clique_that_is_as_good(seed):
    graph = nx.gnp_random_graph(12, 0.1 + seed / 25, seed=seed)
    adjacency = nx.to_scipy_sparse_array(graph, dtype=float)
    point = np.random.default_rng(seed).dirichlet(np.full(12, 0.5))
    for _ in range(seed):  # Replicator steps climb, and leave tiny weights everywhere.
        point *= (adjacency @ point + 1e-3) / (point @ adjacency @ point + 1e-3)
    clique = clique_at(adjacency, point)
    assert set(clique) in map(set, nx.find_cliques(graph))
    assert 1 - 1 / len(clique) >= point @ adjacency @ point - 1e-12


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nl", "g3 1 1 0\t# problem a\n 2 1 1 0 0\n 0 1\n", "AMPL's NL format"),
        ("a", "g3 1 1 0\t# problem a\n 2 1 1 0 0\n 0 1\n", "AMPL's NL format"),
        ("a.gms", "Variables x, y;\n", "GAMS format"),
        ("a", "c formula\np cnf 2 1\n1 -2 0\n", "CNF format"),
        ("a.lp", b"PK\x03\x04", "zip data"),
        ("a.dat", QAP[:-3], "line 9: the file ends before the end of the two matrices"),
        ("a.clq", DIMACS.replace("e 1 2", "n 1 2"), "line 3: .*weights of nodes"),
        ("a.clq", DIMACS.replace("e 1 2", "e 0 2"), "line 3: a node must be .* from 1 to 4"),
        ("a.qubo", "p qubo 0 9999999 0 0\n", "line 1: .* from 1 to 1000000"),
    ],
)
def test_what_is_not_read_is_named(name, content, message, tmp_path):
    with pytest.raises(qpcuts.FormatError, match=message):
        qpcuts.read(saved(tmp_path, name, content))


@pytest.mark.parametrize(
    ("module", "limit", "formats"),
    [
        (listing, "MAX_SIZE", ["lp", "mps"]),
        (plain_formats, "MAX_PRODUCTS", ["qap"]),
        (decoding, "MAX_BYTES", ["lp", "dimacs"]),
    ],
)
def test_sizes_are_limited(module, limit, formats, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    for sample in map(SAMPLES.get, formats):
        with pytest.raises(qpcuts.FormatError, match=r"limit (of|is) 2"):
            qpcuts.read(saved(tmp_path, sample.name, sample.text))
