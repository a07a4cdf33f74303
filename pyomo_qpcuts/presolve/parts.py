"""Independent parts: groups of variables that share no row and no product."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.presolve.reduction import without_rows
from pyomo_qpcuts.presolve.substitution import Substitution
from pyomo_qpcuts.problem.problem import Problem

MAX_PARTS = 200
"""Each solve has a fixed cost, so beyond this number parts share one."""


class Part(NamedTuple):
    """Some of a problem's variables, and the problem on them with no constant."""

    variables: IntArray
    problem: Problem


def independent_parts(problem: Problem) -> list[Part]:
    """Return the parts, smallest first; none if the problem is all one.

    Parts with no integer and no product are one linear program, and stay together.
    """
    size, terms = problem.size, problem.terms
    anchor = np.zeros(problem.row_count, dtype=np.int64)
    anchor[terms.row] = terms.first
    others = np.append(terms.first, np.where(terms.second < 0, terms.first, terms.second))
    links = sp.csr_array(
        (np.ones(len(others)), (np.tile(anchor[terms.row], 2), others)), shape=(size, size)
    )
    count, label = connected_components(links + abs(problem.quadratic), directed=False)
    if count < 2:
        return []
    is_hard = np.bincount(label, problem.integer | problem.is_factor) > 0
    label = np.where(is_hard[label], 1 + (is_hard.cumsum() - 1)[label] % MAX_PARTS, 0)
    labels, sizes = np.unique(label, return_counts=True)
    if len(labels) < 2:
        return []
    parts = []
    for own in labels[np.argsort(sizes, kind="stable")]:
        rows = without_rows(problem, label[anchor] != own)
        part = Substitution.defining(label != own, np.zeros(size)).apply(rows)
        parts.append(Part(np.flatnonzero(label == own), dataclasses.replace(part, constant=0.0)))
    return parts
