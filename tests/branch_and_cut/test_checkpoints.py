"""Stopping a solve and going on from its file."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import pyomo_qpcuts as qpcuts
from tests.branch_and_cut.models import DISCS_OPTIMUM, discs, futures
from tests.solver.support import assert_optimal, saddle, solve

TREE = {"method": "branch_and_cut"}


def _open_nodes(path):
    with np.load(path) as archive:
        return len(archive["node_bounds"])


def test_a_resumed_tree_takes_hardly_more_nodes(tmp_path):
    path, whole = tmp_path / "discs.checkpoint", solve(discs(), **TREE).extra_info.nodes
    first = solve(discs(), node_limit=2 * whole // 3, checkpoint=path, **TREE)
    assert first.extra_info.status == "node_limit"
    assert _open_nodes(path) > 0
    second = solve(discs(), checkpoint=path, **TREE)
    assert_optimal(second, DISCS_OPTIMUM, -1)
    assert first.extra_info.nodes + second.extra_info.nodes < 1.2 * whole
    third = solve(discs(), checkpoint=path, **TREE)
    assert_optimal(third, DISCS_OPTIMUM, -1)
    assert third.extra_info.nodes == 0
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize(
    ("solver", "model", "options"),
    [
        ("qpcuts", lambda: qpcuts.generators.max_cut(50, 0.9), {"method": "conic"}),
        ("qpcuts", lambda: qpcuts.generators.knapsack(40), {}),
        ("qpcuts", discs, {}),
        ("qpcuts.dw", futures, {}),
    ],
)
def test_any_solve_can_go_on_in_small_steps(tmp_path, solver, model, options):
    expected, bounds = solve(model(), solver, **options).incumbent_objective, []
    for nodes in (1, 2, 300, None):
        results = solve(model(), solver, node_limit=nodes, checkpoint=tmp_path / "file", **options)
        bounds.append(results.objective_bound)
    assert results.extra_info.status == "optimal"
    assert results.incumbent_objective == pytest.approx(expected, rel=2e-4)
    assert min(bounds) >= expected - 1e-6 * abs(expected)
    assert np.diff(bounds).max() <= 1e-6 * abs(expected)


def test_a_tighter_gap_searches_again_what_a_wider_one_closed(tmp_path):
    solve(discs(), rel_gap=0.3, checkpoint=tmp_path / "file", **TREE)
    assert_optimal(solve(discs(), checkpoint=tmp_path / "file", **TREE), DISCS_OPTIMUM, -1)


def test_a_cutoff_does_not_outlive_its_solve(tmp_path):
    results = solve(discs(), cutoff=0.6, checkpoint=tmp_path / "file", **TREE)
    assert results.extra_info.status == "cutoff"
    assert_optimal(solve(discs(), checkpoint=tmp_path / "file", **TREE), DISCS_OPTIMUM, -1)


def test_a_killed_solve_leaves_a_file_to_go_on_from(tmp_path):
    path = tmp_path / "file"
    code = (
        "from tests.branch_and_cut.models import discs; from tests.solver.support import solve\n"
        f"solve(discs(11), method='branch_and_cut', checkpoint={str(path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            while not (path.exists() and _open_nodes(path)):
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            process.kill()
    with np.load(path) as archive:
        saved = -archive["node_bounds"].min()
    results = solve(discs(11), checkpoint=path, node_limit=5, **TREE)
    assert "Going on from the checkpoint" in results.solver_log
    assert results.incumbent_objective <= results.objective_bound <= saved + 1e-9


def test_a_file_of_format_version_1_opens(tmp_path):
    path = tmp_path / "file"
    path.write_bytes((Path(__file__).parent / "discs.version_1.checkpoint").read_bytes())
    assert_optimal(solve(discs(), checkpoint=path, **TREE), DISCS_OPTIMUM, -1)


def test_bad_files_are_refused_and_left_alone(tmp_path):
    path = tmp_path / "file"
    solve(discs(), node_limit=20, checkpoint=path, **TREE)
    whole = path.read_bytes()
    with pytest.raises(qpcuts.CheckpointError, match="another model"):
        solve(saddle(), checkpoint=path)
    assert path.read_bytes() == whole
    with np.load(path) as archive:
        data = dict(archive)
    flipped = bytearray(whole)
    flipped[whole.index(data["changes"].tobytes()) + 9] ^= 1
    for damaged in (whole[: len(whole) // 2], bytes(flipped), b"", b"notes"):
        path.write_bytes(damaged)
        with pytest.raises(qpcuts.CheckpointError, match="damaged"):
            solve(discs(), checkpoint=path)
        assert path.read_bytes() == damaged
    for change, message in (
        ({"version": 2}, "version 2"),
        ({"node_ends": np.arange(3)}, "damaged"),
    ):
        with path.open("wb") as file:
            np.savez(file, **data | change)
        with pytest.raises(qpcuts.CheckpointError, match=message):
            solve(discs(), checkpoint=path)
    with pytest.raises(qpcuts.CheckpointError, match="cannot be written"):
        solve(discs(), checkpoint=tmp_path / "no folder" / "file")
    with pytest.raises(ValueError, match="path of a file"):
        solve(discs(), checkpoint=tmp_path)
