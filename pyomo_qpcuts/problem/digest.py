"""A fingerprint of a problem, by which a file or another block is known to have the same one."""

import hashlib
from typing import Any

import numpy as np

from pyomo_qpcuts.problem.problem import Problem


def digest_of(problem: Problem, *further: object) -> str:
    """Return a digest of a problem's numbers, and of the text of anything `further`."""
    digest, pairs = hashlib.sha256(repr(further).encode()), problem.quadratic.tocoo()
    parts: list[Any] = [
        problem.lower,
        problem.upper,
        problem.integer,
        problem.linear,
        [problem.constant],
    ]
    parts += [
        problem.row_lower,
        problem.row_upper,
        *problem.terms,
        pairs.row,
        pairs.col,
        pairs.data,
    ]
    for part in parts:
        digest.update(np.append(len(part), np.add(part, 0.0)).astype("<f8").tobytes())
    return digest.hexdigest()
