"""The convex envelopes of star-shaped quadratics over a simplex (Locatelli).

For weights w ≥ 0 with a sum of at most 1, coefficients a ≥ 0, a centre i and any level s ≥ 0,

    wᵢ · Σⱼ aⱼwⱼ  ≤  s²wᵢ + Σⱼ (√aⱼ − s)₊² wⱼ,

and the least right side over s is the concave envelope of the left.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray

_GRADIENT_STEPS = 20
_STEP = 3.0
_BRACKET = (0.6, 1.6)
"""The first planes touch where each centre has these multiples of its estimated weight."""


class Stars:
    """One star for each row of `coefficients`, which is at least 0 and has a zero diagonal."""

    def __init__(self, coefficients: FloatArray) -> None:
        self.coefficients = coefficients
        self._roots = np.sqrt(coefficients)

    def values(self, weights: FloatArray) -> FloatArray:
        """Return the true value of each star."""
        return weights * (self.coefficients @ weights)

    def planes(self, levels: FloatArray) -> FloatArray:
        """Return the right side for each star and its level, as a row on the weights."""
        planes = np.maximum(self._roots - levels[:, None], 0.0) ** 2
        np.fill_diagonal(planes, levels**2)
        return planes

    def touching_levels(self, weights: FloatArray, share: float = 1.0) -> FloatArray:
        """Return the levels whose planes touch at `weights`, with each centre's times `share`."""
        levels = np.zeros(len(weights))
        # The equation is convex and piecewise linear, so every step passes a corner.
        for _ in range(len(weights) + 1):
            better = self._newton_step(levels, weights, share)
            if (better <= levels).all():
                break
            levels = np.maximum(levels, better)
        return levels

    def best_corners(self, levels: FloatArray, weights: FloatArray) -> FloatArray:
        """Move each touching level to the better of its neighbours among 0 and the √aⱼ."""
        is_below = self._roots <= levels[:, None]
        below = np.where(is_below, self._roots, 0.0).max(axis=1)
        above = np.where(is_below, self._roots.max(axis=1, keepdims=True), self._roots).min(axis=1)
        return np.where(self.planes(below) @ weights <= self.planes(above) @ weights, below, above)

    def first_levels(
        self, weights: FloatArray, bracket: tuple[float, float] = _BRACKET
    ) -> list[FloatArray]:
        """Return levels on both sides of those that touch at an estimate of the solution."""
        return [self.touching_levels(weights, share) for share in bracket]

    def estimate_solution(
        self, squares: FloatArray, floors: FloatArray, steps: int = _GRADIENT_STEPS
    ) -> FloatArray:
        """Roughly minimise the largest of squares·w − Σ envelopes and the rows `floors`·w.

        An LP that starts without planes near its solution finds only one more star in each round.
        The steps are multiplicative, on the weights and on the multipliers of the rows.
        """
        weights = np.full(len(squares), 1 / len(squares))
        step = _STEP / (float(self.coefficients.max()) or 1.0)
        slopes = np.vstack([squares, floors])
        multipliers = np.ones(len(slopes))
        levels = self.touching_levels(weights)
        for _ in range(steps):
            levels = self._newton_step(levels, weights)
            slopes[0] = squares - self.planes(levels).sum(axis=0)
            values = slopes @ weights
            multipliers *= np.exp(np.maximum(step * (values - values.max()), -_STEP))
            multipliers /= multipliers.sum()
            gradient = multipliers @ slopes
            weights *= np.exp(np.clip(step * (gradient @ weights - gradient), -1.0, 1.0))
            weights /= weights.sum()
        return weights

    def _newton_step(
        self, levels: FloatArray, weights: FloatArray, share: float = 1.0
    ) -> FloatArray:
        """Take one step towards the roots s of share·s·wᵢ = Σ (√aⱼ − s)₊ wⱼ."""
        above = self._roots > levels[:, None]
        mass = share * weights + above @ weights
        return (above * self._roots) @ weights / np.where(mass > 0, mass, 1.0)
