"""Bounding a box by the semidefinite relaxation, with its multipliers as lines of a proof.

The lines leave a semidefinite matrix, which the checker factorises for itself.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.engines.conic.branching import split
from pyomo_qpcuts.engines.conic.expander import (
    MAX_ROUNDS,
    RESTART_SHARE,
    has_stalled,
    round_work,
    shrinkage,
)
from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.proving.proof import Bounded, bound_word, row_word
from pyomo_qpcuts.proving.tightening import MARGIN, narrowed, tightening_line
from pyomo_qpcuts.sdp.certificate import SemidefiniteBound
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.relaxation import (
    PRODUCTS,
    ROUNDS_BEFORE_PENTAGONS,
    SPLITS,
    ConicRelaxation,
    WarmStart,
)
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits

SQUARES_MARGIN = 3e-11
"""For the checker's rounded factor, as a share of the matrix's norm times its order."""


_LEAST_SHIFT = 1e-5
"""As a share of the largest. With less, the checker could not find the ends of the ellipsoid."""
_NOTICEABLE_ERROR = 1e-12
"""A side's rounding error under this share of its norm is within the margin."""


class _Witness(NamedTuple):
    """The multipliers of one round, on rows that are not scaled."""

    bound: float
    margin: float
    certificate: SemidefiniteBound
    weights: FloatArray
    keys: IntArray


class ConicBounds:
    """The conic search's relaxation, without its arguments from optimality."""

    name = "conic"

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem, self._local = problem, LocalSearch(problem)
        self._random = np.random.default_rng(limits.seed)

    def bound(self, box: Box, start: object, incumbent: Incumbent, deadline: Deadline) -> Bounded:
        """Run rounds until the box closes or they gain too little."""
        problem, none = self._problem, np.zeros(self._problem.size, dtype=bool)
        frame = Frame(problem, *box, none)
        relaxation = ConicRelaxation(
            frame, self._random, start if isinstance(start, WarmStart) else None
        )
        best, history, work = None, [], 0.0
        while True:
            found = _witness(relaxation, relaxation.improve(deadline))
            best = found if found and (best is None or found.bound > best.bound) else best
            history.append(relaxation.bound)
            rounds, work = len(history), work + round_work(relaxation)
            is_last = rounds >= MAX_ROUNDS or has_stalled(relaxation, history, incumbent.cutoff)
            if best is None or deadline.expired or incumbent.closes_gap(best.bound):
                break
            if is_last or (start is None and rounds & (rounds - 1) == 0):
                for point in relaxation.sample_points(2 * self._local.is_cheap, self._random):
                    work += self._local.improve(point, incumbent, self._random, deadline)
            smaller = _fixings(relaxation, best, incumbent.cutoff)[0]
            if is_last or shrinkage(frame, smaller) >= RESTART_SHARE:
                break
            relaxation.renew_rows(pentagons=start is not None or rounds >= ROUNDS_BEFORE_PENTAGONS)
        if best is None:
            return Bounded(-math.inf, "", box, split=self._split(relaxation, box))
        tightest = int(best.certificate.balls()[1].argmax())
        closing = f"{_lines(relaxation, best, tightest)}close {best.margin!r}\n"
        if incumbent.closes_gap(best.bound):
            return Bounded(best.bound, closing)
        smaller, ball, gap = _fixings(relaxation, best, incumbent.cutoff)
        steps = tightening_line(box, smaller, f"{-gap!r} ")
        steps = steps and _lines(relaxation, best, ball) + steps
        starts_over = shrinkage(frame, smaller) >= RESTART_SHARE or (smaller[0] > smaller[1]).any()
        chosen = None if starts_over else self._split(relaxation, smaller)
        return Bounded(
            best.bound,
            closing,
            smaller,
            steps,
            chosen,
            relaxation.warm_start(),
            work,
            relaxation.mean,
        )

    def _split(self, relaxation: ConicRelaxation, box: Box) -> tuple[int, float] | None:
        size = self._problem.size
        halves = split(relaxation, box, np.zeros(size, dtype=bool), sp.csr_array((0, size)))
        for j in np.flatnonzero(halves[0][1] < box[1]).tolist() if halves else ():
            return j, float(halves[0][1][j])
        return None


def _witness(relaxation: ConicRelaxation, certificate: SemidefiniteBound) -> _Witness | None:
    admm, frame, order = relaxation.admm, relaxation.frame, relaxation.frame.order
    shifts, bounds = certificate.balls()
    if not len(shifts):
        return None
    size = (
        np.linalg.norm(certificate.slack)
        + order * shifts[bounds.argmax()]
        + abs(certificate.bound - certificate.offset)
    )
    # The lines are written in x, where a narrow range far from zero loses digits.
    lost = np.finfo(float).eps * np.abs(frame.centre[frame.free] / frame.radius[frame.free]).sum()
    margin = float(
        (SQUARES_MARGIN * order + 4 * lost) * size
        + MARGIN * (abs(relaxation.constant) + np.abs(admm.multipliers).sum())
    )
    bound = certificate.bound + relaxation.constant - 2 * margin
    return _Witness(bound, margin, certificate, admm.multipliers / admm.rows.norms, relaxation.keys)


def _fixings(
    relaxation: ConicRelaxation, witness: _Witness, cutoff: float
) -> tuple[Box, int, float]:
    """Return the box of the points under the cutoff by the best ball, that ball, and its gap."""
    frame, certificate, box = (
        relaxation.frame,
        witness.certificate,
        (relaxation.frame.lower, relaxation.frame.upper),
    )
    if frame.cone().basis is not None:  # The checker's ellipsoid would not keep the equations.
        return box, 0, 0.0
    shifts, bounds = certificate.balls()
    level = cutoff - relaxation.constant + 1e-6 * (cutoff - witness.bound) + 100 * witness.margin
    low, high = np.clip(certificate.ranges_by_ball(level), -1, 1)
    gains = np.where(frame.two_valued, (low > -1) | (high < 1), 1 - (high - low) / 2).sum(axis=1)
    ball = int(
        np.where((shifts >= _LEAST_SHIFT * shifts[-1]) & (bounds < level), gains, -1).argmax()
    )
    ends = np.append(frame.point(low[ball])[frame.free], frame.point(high[ball])[frame.free])
    variables, is_lower = np.tile(frame.free, 2), np.repeat([True, False], len(frame.free))
    smaller = narrowed(frame.problem.integer, box, variables, ends, is_lower)
    return (
        smaller if gains[ball] > 0 and bounds[ball] < level else box,
        ball,
        float(level - bounds[ball]),
    )


def _lines(relaxation: ConicRelaxation, witness: _Witness, ball: int) -> str:
    """Return the sum. A positive multiplier prices a row's upper side, a negative one its lower."""
    frame, weights, shift = relaxation.frame, witness.weights, witness.certificate.balls()[0][ball]
    lines, order = ["add 1 better\n"], frame.order
    diagonal = (weights[1:order] + shift) / frame.radius[frame.free] ** 2
    for j, weight in zip(frame.free.tolist(), diagonal.tolist(), strict=True):
        low, high = float(frame.lower[j]), float(frame.upper[j])
        if weight > 0:
            lines.append(
                f"add {weight!r} {bound_word(j, True, low)} {bound_word(j, False, high)}\n"
            )
        elif weight < 0:
            lines.append(f"whole {-weight!r} x{j + 1} {low!r}\n")
    on_rows = enumerate(weights[order : relaxation.permanent].tolist())
    lines += [
        f"add {abs(weight)!r} {row_word(row, weight < 0)}\n" for row, weight in on_rows if weight
    ]
    used = np.flatnonzero(weights[relaxation.permanent :])
    keys, weights = witness.keys[used], -weights[relaxation.permanent + used]
    is_product = keys[:, 0] == PRODUCTS
    if is_product.any():
        labels = keys[is_product, 1:3]
        errors, norms = _factor_scales(frame, labels.ravel()).reshape(2, -1, 2)
        weights[is_product] /= norms.prod(axis=1)
        # (f + e)·g is f·g + e·g. The second part counts where a row is nearly constant on the box.
        for pair, own in np.argwhere(errors > _NOTICEABLE_ERROR * norms).tolist():
            weight = float(weights[is_product][pair] * errors[pair, own])
            lines.append(f"add {weight!r} {_factor_word(frame, int(labels[pair, 1 - own]))}\n")
    for (family, *key), weight in zip(keys.tolist(), weights.tolist(), strict=True):
        if family == PRODUCTS:
            lines.append(
                f"add {weight!r} {_factor_word(frame, key[0])} {_factor_word(frame, key[1])}\n"
            )
        elif family == SPLITS:
            lines.append(
                f"whole {weight / float(frame.radius[key[0]]) ** 2!r} x{key[0] + 1} {key[1]}\n"
            )
        else:
            members = (f"{'+-'[k < 0]}{'1' if abs(k) == 1 else f'x{abs(k) - 1}'}" for k in key if k)
            lines.append(f"clique {weight!r} {' '.join(members)}\n")
    return "".join([*lines, *_multiples(frame, witness.certificate, shift)])


def _factor_scales(frame: Frame, labels: IntArray) -> FloatArray:
    """Return `Frame.factor_scales` as two rows, for bounds too."""
    variable, scales = labels // 2 - frame.problem.row_count, np.zeros((2, len(labels)))
    scales[1, variable >= 0] = math.sqrt(2) * frame.radius[variable[variable >= 0]]
    scales[:, variable < 0] = frame.factor_scales(labels[variable < 0])
    return scales


def _factor_word(frame: Frame, label: int) -> str:
    (line, is_upper), rows = divmod(label, 2), frame.problem.row_count
    if line < rows:
        return row_word(line, not is_upper)
    return bound_word(
        line - rows, not is_upper, (frame.upper if is_upper else frame.lower)[line - rows]
    )


def _multiples(frame: Frame, certificate: SemidefiniteBound, shift: float) -> list[str]:
    """Return multiples of the equations E·y = 0 that turn the matrix S into P·S·P.

    P projects on the solutions, where alone S is semidefinite, and S − PSP is (I − P)(S + SP).
    """
    basis = frame.cone().basis
    if basis is None:
        return []
    rows, vectors = frame.equations()
    matrix = certificate.slack + shift * np.eye(frame.order)
    matrix[0, 0] -= shift * frame.order + certificate.bound - certificate.offset
    projector, norms = basis @ basis.T, np.linalg.norm(vectors, axis=1, keepdims=True)
    target = (np.eye(frame.order) - projector) @ matrix @ (np.eye(frame.order) + projector)
    forms = np.linalg.lstsq((vectors / norms).T, target, rcond=1e-9)[0] / norms
    slopes = forms[:, 1:] / frame.radius[frame.free]
    levels = forms[:, 0] - slopes @ frame.centre[frame.free]
    names = [f"x{j + 1}" for j in frame.free.tolist()]
    return [
        f"multiple c{row + 1} {level!r} {' '.join(map('{} {!r}'.format, names, slope))}\n"
        for row, level, slope in zip(rows.tolist(), levels.tolist(), slopes.tolist(), strict=True)
    ]
