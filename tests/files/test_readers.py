"""Files as people save them, and as they break."""

import gzip
import random

import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances.reading import read_problem
from tests.files.samples import QPLIB, SAMPLES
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
    "comments": lambda text: ("# by hand\n" + text.replace("\n", " ! note\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "fortran": lambda text: text.replace("E+", "D+").replace("2.5", "0.25D+1").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@each_format
def test_the_model_is_the_one_that_the_format_defines(sample, tmp_path):
    model = qpcuts.read(saved(tmp_path, sample.name, sample.text))
    model.x.set_values(dict(enumerate(sample.point, start=1)))
    assert pyo.value(model.objective) == sample.value
    assert solve(model).incumbent_objective == pytest.approx(sample.optimum, rel=1e-4)


def test_pyqplib_reads_the_same_functions(tmp_path):
    import numpy as np
    import pyqplib

    path, point = saved(tmp_path, "tiny.qplib", QPLIB), np.array([0.3, -1.7, 2.0])
    ours, theirs = read_problem(path), pyqplib.read_problem(str(path))
    assert ours.objective_value(point) == pytest.approx(theirs.obj_val(point))
    assert ours.row_values(point) == pytest.approx(theirs.cons_val(point))


@each_format
def test_every_way_of_saving_gives_the_same_model(sample, tmp_path):
    expected = printed(qpcuts.read(saved(tmp_path, sample.name, sample.text)))
    files = [(sample.name, way(sample.text)) for way in WAYS.values()]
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
