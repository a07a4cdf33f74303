"""The checker against enumeration, on proofs and models that have been tampered with."""

import dataclasses
import gzip
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.certificates import checker
from pyomo_qpcuts.certificates.exact_model import ExactModel
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import active_components
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from tests.solver.support import plane, saddle, solve

_NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d+)?(e-?\d+)?")
_WORDS = [
    "add",
    "square",
    "clique",
    "whole",
    "multiple",
    "tighten",
    "close",
    "split",
    "better",
    "c1>",
    "c2<",
    "c1",
    "x1",
    "+x2",
    "-1",
    "x2>1",
    "x3<0",
    "0",
    "1e308",
    "nan",
    "1e-320",
]


def _problem(seed, size=6):
    """Whole variables and one continuous, in which the model is linear and which is in no row."""
    random = np.random.default_rng(seed)
    square = np.pad(random.integers(-9, 10, (size, size)), (0, 1)) / (1 + seed % 2 * 2)
    square[:size, size] = random.integers(-3, 4, size) * (seed % 3 == 0)
    return Problem.of(
        np.append(random.integers(-1, 1, size), -0.5),
        np.append(random.integers(1, 3, size), 1.25),
        integer=np.arange(size + 1) < size,
        quadratic=square,
        linear=random.integers(-9, 10, size + 1) * np.append(np.ones(size), seed % 3 == 0),
        matrix=np.pad(random.integers(0, 4, (3, size)), ((0, 0), (0, 1))),
        row_products=RowProducts.of([2], [0], [1], [2]),
        row_lower=[4 if seed % 4 == 1 else -np.inf, 2, -np.inf],
        row_upper=[4, np.inf, 7],
    )


def _optimum(problem):
    axes = [
        np.arange(low, high + 1)
        for low, high in zip(problem.lower[:-1], problem.upper[:-1], strict=True)
    ]
    points = np.array(np.meshgrid(*axes, [problem.lower[-1], problem.upper[-1]])).reshape(
        problem.size, -1
    )
    rows = problem.matrix @ points
    rows[2] += 2 * points[0] * points[1]
    holds = ((rows >= problem.row_lower[:, None]) & (rows <= problem.row_upper[:, None])).all(
        axis=0
    )
    values = (points * (problem.quadratic @ points)).sum(axis=0) + problem.linear @ points
    return values[holds].min(initial=np.inf)


def _exact(problem):
    model = build_model(problem)
    return ExactModel(*active_components(model))


def _tampered(lines, random):
    lines = list(lines)
    for _ in range(random.integers(3)):
        at, kind = int(random.integers(1, len(lines))), random.integers(6)
        words = lines[at].split(" ")
        if kind == 0:
            del lines[at]
        elif kind == 1:
            lines.insert(at, lines[random.integers(len(lines))])
        elif kind == 2:
            lines[at] = lines[at].translate(str.maketrans("<>+-", "><-+"))
        elif kind == 3:
            words[random.integers(len(words))] = random.choice(_WORDS)
            lines[at] = " ".join(words)
        else:
            lines[at] = _NUMBER.sub(
                lambda m: repr(
                    float(m[0]) * random.choice([1, 1, -1, 0, 2, 1e9]).item()
                    + random.choice([0, 0, 1, -0.5]).item()
                ),
                lines[at],
            )
    return lines


def _bound(model, path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    try:
        return checker.check(model, path).bound
    except qpcuts.CertificateError:
        return -np.inf


@pytest.mark.parametrize("method", ["conic", "branch_and_cut"])
@pytest.mark.parametrize("seed", range(8))
def test_no_changed_proof_or_model_gives_a_false_bound(seed, method, tmp_path):
    problem, path, random = _problem(seed), tmp_path / "proof", np.random.default_rng(seed)
    optimum, model = _optimum(problem), _exact(problem)
    solve(build_model(problem), certificate=path, method=method)
    text = path.read_text()
    assert _bound(model, path, text) == pytest.approx(optimum, rel=2e-4)
    for _ in range(200):
        false_claim = f"claim {float(optimum + random.choice([1e-6, 1e-2, 1, 30]))!r}"
        lines = re.sub("claim .*", false_claim, text).splitlines()
        assert _bound(model, path, "\n".join(_tampered(lines, random))) <= optimum + 1e-9
    for _ in range(40):
        name = random.choice(["linear", "lower", "upper", "row_lower", "row_upper"])
        values = getattr(problem, name).copy()
        values[random.integers(len(values))] += {"lower": -1, "upper": 1}.get(
            name[-5:], random.normal()
        )
        changed = dataclasses.replace(problem, **{name: values})
        assert _bound(_exact(changed), path, text) <= _optimum(changed) + 1e-9


def test_the_parser_survives_random_bytes(tmp_path):
    problem, path, random = _problem(1), tmp_path / "proof", np.random.default_rng(0)
    solve(build_model(problem), certificate=path, method="conic")
    data, model, optimum = path.read_bytes(), _exact(problem), _optimum(problem)
    for name, whole in (("proof", data), ("proof.gz", gzip.compress(data))):
        for _ in range(400):
            damaged = bytearray(
                whole[: random.integers(len(whole))] if random.random() < 0.2 else whole
            )
            for at in random.integers(len(damaged) or 1, size=3 * bool(damaged)):
                damaged[at] = random.choice([random.integers(256), *b" \n0-x"])
            assert _bound(model, tmp_path / name, bytes(damaged)) <= optimum + 1e-9


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("add -1 better", "negative"),
        ("add 1 x1>0.5", "does not hold"),
        ("add 1 better x1>0", "degree"),
        ("add 1 c1>", "no inequality"),
        ("multiple c1 1", "no equation"),
        ("whole 1 x1 0", "no integer"),
        ("clique 1 +x1 +x2", "odd number"),
        ("clique 1 +x1 +x1 +1", "distinct"),
        ("add 1 c1<\ntighten x1<0.9", "does not give"),
        ("add 1 better\nclose", "not negative"),
        ("end", "no step"),
        ("split x1 0.5", "ends before"),
        ("add 1 " + "9" * checker.MOST_LINE_BYTES, "more than"),
    ],
    ids=lambda value: value[:20],
)
def test_each_rule_refuses_its_misuse(steps, message, tmp_path):
    head = "qpcuts-proof 1\nvariable x\nvariable y\nconstraint rows[1]\nclaim 0.2\n"
    (tmp_path / "proof").write_text(f"{head}{steps}\n")
    with pytest.raises(qpcuts.CertificateError, match=message):
        qpcuts.verify(saddle(), tmp_path / "proof")


def test_the_manuals_example_holds_and_has_no_tolerance(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "certificates.md").read_text(encoding="utf-8")
    text, path = re.search(r"```text\n(qpcuts-proof 1\n.*?)```", page, re.S)[1], tmp_path / "proof"
    path.write_text(text)
    found = qpcuts.verify(saddle(), path)
    assert (found.bound, found.objective, found.violation) == (0.26, Fraction(1, 4), 0)
    path.write_text(text.replace("0.26", "0.24999999999999997"))
    with pytest.raises(qpcuts.CertificateError):
        qpcuts.verify(saddle(), path)
    path.write_text(text.replace("proof 1", "proof 2"))
    with pytest.raises(qpcuts.CertificateError, match="line 1"):
        qpcuts.verify(saddle(), path)


def test_floats_are_taken_as_the_fractions_that_they_are():
    model = plane(lambda x, y: (0.1 * x + 0.2) ** 2 / 3 - y * pyo.sqrt(2))
    model.y.fix(0.5)
    exact, (a, b) = ExactModel(*active_components(model)), map(Fraction, (0.1, 0.2))
    constant = b * b / 3 - Fraction(2**0.5) / 2
    assert exact.objective == {(0, 0): constant, (0, 1): 2 * a * b / 3, (1, 1): a * a / 3}


def test_the_checker_imports_nothing_else_of_the_package():
    for file in Path(checker.__file__).parent.glob("*.py"):
        assert set(re.findall(r"pyomo_qpcuts\.(\w+)", file.read_text(encoding="utf-8"))) <= {
            "certificates"
        }
