"""Certificates from the solver and from transformations, and what the checker makes of them."""

import gzip
import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import cli, generators
from pyomo_qpcuts.modeling.building import build_model
from tests.branch_and_cut.models import discs, sites
from tests.differential.engines import engine_case
from tests.solver.support import plane, saddle, solve
from tests.strengthening.models import blending, portfolio

MODELS = {
    "saddle": saddle,
    "box": lambda: generators.box_qp(15, 0.8),
    "cut": lambda: generators.max_cut(25),
    "sparse cut": lambda: generators.max_cut(30, 0.07),
    "knapsack": lambda: generators.knapsack(30),
    "simplex": lambda: generators.nowak_standard_qp(12),
    "assignment": lambda: build_model(
        engine_case(np.random.default_rng(0), "assignment", False).problem
    ),
    "tank": lambda: sites(1),
    "blending": blending,
    "discs": lambda: discs(4),
    "portfolio": lambda: portfolio(6, 2),
    "open": lambda: plane(
        lambda x, y: x * y - 2 * x,
        lambda x, y: x - y / 3 <= 1,
        lambda x, y: y - x <= 2,
        x=(0, None),
        y=(0, None),
    ),
    "offset": lambda: plane(lambda x, y: (x - 500) * (y - 500), x=(499, 501), y=(498, 503)),
}


@pytest.mark.parametrize("method", ["auto", "branch_and_cut"])
@pytest.mark.parametrize("name", MODELS)
def test_the_proof_gives_the_reported_bound(name, method, tmp_path):
    path, optimum = tmp_path / "proof.gz", solve(MODELS[name]()).incumbent_objective
    results = solve(
        MODELS[name](), certificate=path, method=method, node_limit=None if method == "auto" else 40
    )
    found, sign = (
        qpcuts.verify(MODELS[name](), path),
        next(MODELS[name]().component_objects(pyo.Objective)).sense,
    )
    assert found.bound == pytest.approx(results.objective_bound, rel=1e-9)
    assert sign * (found.bound - optimum) <= 1e-6 * abs(optimum)
    if method == "auto":
        assert results.extra_info.status == "optimal"
        assert found.bound == pytest.approx(optimum, rel=2e-4)
        assert float(found.objective) == pytest.approx(results.incumbent_objective)
        assert isinstance(found.violation, Fraction)
        assert found.violation < 1e-6
        assert "for a certificate" in results.solver_log


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_cut_is_proved_by_odd_cycles_and_branching(seed, tmp_path):
    model, path = generators.max_cut(70, 0.065, seed), tmp_path / "proof"
    optimum = solve(model).incumbent_objective
    assert solve(model, certificate=path).extra_info.status == "optimal"
    assert qpcuts.verify(model, path).bound == pytest.approx(optimum, rel=1e-4)
    assert "clique" in path.read_text()


def test_triangles_hold_with_fixed_members(tmp_path):
    model, path = generators.max_cut(9, 1.0), tmp_path / "proof"
    model.objective.expr = sum(
        a + b - 2 * a * b for a, b in itertools.combinations(model.x.values(), 2)
    )
    solve(model, certificate=path, method="branch_and_cut")
    found = qpcuts.verify(model, path)
    assert (found.bound, found.objective) == (pytest.approx(20, rel=1e-4), 20)
    assert found.leaves > 1
    assert "clique" in path.read_text()


def test_a_constant_that_cancels_is_taken_exactly(tmp_path):
    model = plane(lambda x, y: 0.1 * x + 0.2 * y - 0.3)
    model.x.fix(1)
    model.y.fix(1)
    solve(model, certificate=tmp_path / "proof")
    exact = Fraction(0.1) + Fraction(0.2) - Fraction(0.3)
    assert 0 <= exact - Fraction(qpcuts.verify(model, tmp_path / "proof").bound) < 1e-15


def test_infeasibility_is_proved(tmp_path):
    model = plane(lambda x, y: x, lambda x, y: x * y >= 0.3, lambda x, y: x + y <= 1)
    assert solve(model, certificate=tmp_path / "proof").extra_info.status == "infeasible"
    found = qpcuts.verify(model, tmp_path / "proof")
    assert (found.is_infeasible, found.bound, found.objective) == (True, math.inf, None)
    model.rows[1].set_value(model.x * model.y >= 0.2)
    with pytest.raises(qpcuts.CertificateError, match=r"line \d+"):
        qpcuts.verify(model, tmp_path / "proof")


@pytest.mark.parametrize(
    "limit", [{"time_limit": 0}, {"node_limit": 1}, {"memory_limit": 0.01}, {"cutoff": 0.5}]
)
def test_a_solve_that_is_cut_short_certifies_what_it_has(limit, tmp_path):
    results = solve(discs(6), certificate=tmp_path / "proof", method="branch_and_cut", **limit)
    assert results.extra_info.status != "optimal"
    assert (
        13 / 36
        <= qpcuts.verify(discs(6), tmp_path / "proof").bound
        == pytest.approx(results.objective_bound, rel=2e-4)
    )


def test_what_is_out_of_scope_is_refused_before_the_search(tmp_path):
    path = tmp_path / "proof"
    with pytest.raises(qpcuts.ModelError, match=r"quadratic models only.*objective"):
        solve(plane(lambda x, y: x * x * y), certificate=path)
    with pytest.raises(qpcuts.ModelError, match="'y' has no finite bounds"):
        solve(plane(lambda x, y: x * y * 0.5 + y * y, y=(None, None)), certificate=path)
    for options in ({"host": "scip"}, {"checkpoint": tmp_path / "file"}):
        with pytest.raises(ValueError, match="certificate="):
            solve(saddle(), certificate=path, **options)
    with pytest.raises(ValueError, match="No certificate can be written"):
        solve(saddle(), certificate=tmp_path / "no folder" / "proof")
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "transformation", "options"),
    [
        ("tank", "mccormick", {}),
        ("tank", "rlt", {}),
        ("simplex", "msc", {}),
        ("sparse cut", "odd_cycle", {}),
        ("box", "sdp", {}),
        ("tank", "tighten", {}),
        ("knapsack", "knapsack", {}),
        ("cut", "bqp_dw", {}),
    ],
)
def test_a_transformations_bound_is_proved(name, transformation, options, tmp_path):
    model, path = MODELS[name](), tmp_path / "proof"
    pyo.TransformationFactory(f"qpcuts.{transformation}").apply_to(model, **options)
    lifting, sign = qpcuts.Lifting(model), next(model.component_objects(pyo.Objective)).sense
    lifting.write_certificate(path)
    bound = qpcuts.verify(MODELS[name](), path).bound
    expected = (
        qpcuts.CutLoop(model, cuts=[]).run().bound if lifting.bound is None else lifting.bound
    )
    assert sign * (expected - bound) <= 1e-6 * max(abs(bound), 1)
    assert qpcuts.verify(model, path).bound == bound


def test_a_bound_that_is_not_reached_names_its_families(tmp_path):
    model = generators.box_qp(30, 1.0)
    pyo.TransformationFactory("qpcuts.sdp").apply_to(model)
    with pytest.raises(qpcuts.CertificateError, match="'sdp'"):
        qpcuts.Lifting(model).write_certificate(tmp_path / "proof", time_limit=0)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_and_checks(tmp_path, capsys):
    file, proof = tmp_path / "model.lp", tmp_path / "proof.gz"
    saddle().write(str(file))
    assert cli.main(["solve", str(file), "-q", "--certificate", str(proof)]) == 0
    assert cli.main(["verify", str(file), str(proof)]) == 0
    assert "0.25" in capsys.readouterr().out.split("proved")[1]
    proof.write_bytes(gzip.compress(gzip.decompress(proof.read_bytes())[:-20]))
    assert cli.main(["verify", str(file), str(proof)]) == cli.FAILED_PROOF
