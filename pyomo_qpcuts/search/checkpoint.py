"""Saving a solve from time to time, so that a later one can go on from it.

The file is a NumPy archive of plain arrays, so reading it runs no code. `docs/checkpoints.md` lists
them. It is written beside its path and then renamed, so a kill leaves the last whole one.
"""

import logging
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_qpcuts.errors import CheckpointError
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.files import replacing
from pyomo_qpcuts.problem.digest import fingerprint
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.boxes import Boxes
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node

FORMAT, VERSION = "qpcuts checkpoint", 1
SECONDS_BETWEEN = 1.0
WRITING_SHARE = 0.05
"""Writing takes at most this share of the time."""
_EMPTY: dict[str, Any] = {
    "format": FORMAT,
    "version": VERSION,
    "model": "",
    "point": np.empty(0),
    "bound": -math.inf,
    "bounding_value": math.nan,
    "engine": "",
    "searched": "",
    "closed_bound": math.inf,
    "node_bounds": np.empty(0),
    "node_ends": np.empty(0, np.int64),
    "changes": np.empty((0, 3)),
    "memory": np.empty(0),
}
_logger = logging.getLogger("pyomo_qpcuts")

SavedSearch = tuple[Boxes, FloatArray]
"""The open boxes, and what else the engine has learnt."""


class NoCheckpoint:
    """Saves nothing. A run has this unless its bounds and boxes are those of the whole solve."""

    is_kept = False
    engine = ""
    """The engine whose search was saved last."""

    def search_on(self, problem: Problem, engine: str, incumbent: Incumbent) -> SavedSearch | None:
        """Return the saved search, if it is this engine's on this problem and can close the gap."""
        return None

    def keep_search(
        self, problem: Problem, engine: str, read: Callable[[], SavedSearch], at_once: bool = False
    ) -> None:
        """Save a search if it is time to."""

    def keep_bound(self, bound: float) -> None:
        """Note a bound, and save it with the best point if it is time to."""

    def bounding_value(self, value: float) -> float:
        """Return the objective value that the first solve derived bounds from, so that all do."""
        return value

    def close(self, bound: float) -> None:
        """Save the end of a solve."""


class Checkpoint(NoCheckpoint):
    """The file of one model. `incumbent` is the one that has the model's own variables."""

    is_kept = True

    def __init__(self, path: Path, model: str, incumbent: Incumbent) -> None:
        """Read the file if there is one, and else make it. `model` is the model's digest."""
        self._path, self._incumbent = path, incumbent
        self._data = _read(path) if path.exists() else {**_EMPTY, "model": model}
        if self._data["model"] != model:
            raise CheckpointError(
                f"The checkpoint '{path}' belongs to another model, or to other data. "
                "Delete it, or give another path."
            )
        self.engine = str(self._data["engine"])
        self._next = self._next_search = time.monotonic() + SECONDS_BETWEEN
        try:
            _write(path, self._data)
        except OSError as error:
            raise CheckpointError(f"The checkpoint '{path}' cannot be written: {error}") from error

    @property
    def point(self) -> FloatArray | None:
        """The saved point."""
        return self._data["point"] if len(self._data["point"]) else None

    @property
    def bound(self) -> float:
        """The saved bound."""
        return float(self._data["bound"])

    def search_on(self, problem: Problem, engine: str, incumbent: Incumbent) -> SavedSearch | None:
        """Return the saved search, if it is this engine's on this problem and can close the gap."""
        data = self._data
        if data["engine"] != engine or data["searched"] != fingerprint(problem):
            return None
        is_usable = incumbent.closes_gap(float(data["closed_bound"]))
        if not is_usable or data["changes"][:, 0].max(initial=-1) >= problem.size:
            return None
        changes = np.split(data["changes"], data["node_ends"])
        nodes = list(map(Node, changes, data["node_bounds"].tolist()))
        return Expansion(nodes, float(data["closed_bound"])), data["memory"]

    def keep_search(
        self, problem: Problem, engine: str, read: Callable[[], SavedSearch], at_once: bool = False
    ) -> None:
        """Save a search if it is time to."""
        start = time.monotonic()
        if start < self._next_search and not at_once:
            return
        boxes, memory = read()
        changes = [node.state for node in boxes.children]
        self._data |= {
            "engine": engine,
            "searched": fingerprint(problem),
            "closed_bound": boxes.discarded_bound,
            "node_bounds": np.array([node.bound for node in boxes.children], dtype=float),
            "node_ends": np.cumsum([len(part) for part in changes], dtype=np.int64),
            "changes": np.concatenate([np.empty((0, 3)), *changes]),
            "memory": memory,
        }
        self._save(start)
        self._next_search = self._next

    def keep_bound(self, bound: float) -> None:
        """Note a bound, and save it with the best point if it is time to."""
        bound = min(bound, self._incumbent.value)  # A step may have left out the worse points.
        if self.bound < bound < math.inf:
            self._data["bound"] = bound
        if time.monotonic() >= self._next:
            self._save(time.monotonic())

    def bounding_value(self, value: float) -> float:
        """Return the objective value that the first solve derived bounds from, so that all do."""
        if math.isnan(self._data["bounding_value"]):
            self._data["bounding_value"] = value
        return max(float(self._data["bounding_value"]), value)

    def close(self, bound: float) -> None:
        """Save the end of a solve. Its search may have run in a fork, which saved its own nodes."""
        if self._path.exists():
            self._data = _read(self._path)
        self._next = 0.0
        self.keep_bound(bound)

    def _save(self, start: float) -> None:
        if self._incumbent.point is not None:
            self._data["point"] = self._incumbent.point
        try:
            _write(self._path, self._data)
        except OSError as error:
            _logger.warning("The checkpoint '%s' could not be written: %s", self._path, error)
        now = time.monotonic()
        self._next = now + max(SECONDS_BETWEEN, (now - start) / WRITING_SHARE)


def _write(path: Path, data: dict[str, Any]) -> None:
    with replacing(path) as beside, beside.open("wb") as file:
        np.savez(file, **data)
        file.flush()
        os.fsync(file.fileno())


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive["format"] == FORMAT and archive["version"] > VERSION:
                raise CheckpointError(
                    f"The checkpoint '{path}' has format version {archive['version']}, and this "
                    f"release reads up to {VERSION}."
                )
            data = {name: archive[name] for name in _EMPTY}
        _check(data)
    except CheckpointError:
        raise
    except Exception as error:  # A damaged archive can raise nearly anything.
        raise CheckpointError(
            f"'{path}' is damaged, or is no checkpoint of qpcuts. Delete it, or give another path."
        ) from error
    return data


def _check(data: dict[str, Any]) -> None:
    for name, empty in _EMPTY.items():
        like = np.asarray(empty)
        if (data[name].ndim, data[name].dtype.kind) != (like.ndim, like.dtype.kind):
            raise ValueError(name)
    ends, changes = np.append(0, data["node_ends"]), data["changes"]
    if not (
        data["format"] == FORMAT
        and len(ends) == len(data["node_bounds"]) + 1
        and changes.shape == (ends[-1], 3)
        and (np.diff(ends) >= 0).all()
        and (changes[:, 0] >= 0).all()
        and not np.isnan(changes).any()
    ):
        raise ValueError("the nodes do not fit together")
