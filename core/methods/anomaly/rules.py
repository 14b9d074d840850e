"""The three detection rules of Vasiliev and Dementiev, as linear filters of a pixel's features.

The features are the footprint's cells and then the ring's, with all components of one cell together. Let r be the
footprint minus its prediction from the ring, V the covariance of r, and F the signal's shapes. With b = FᵀV⁻¹r and
G = FᵀV⁻¹F = HHᵀ, u = H⁻¹b is standard normal where there is no signal. Every rule is built on u. The unknown-level rule
uᵀu is the generalised likelihood ratio test (GLRT).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from . import quadratic
from .options import Method


@dataclass(frozen=True)
class RuleFilters:
    """The filters for one predictor. Signal levels refer only to the `active` components, where the shape is not 0."""

    weights: np.ndarray  # (cells, components)
    residual: np.ndarray  # the filters that give r from the features
    covariance: np.ndarray  # V

    @classmethod
    def of(cls, joint: np.ndarray, weights: np.ndarray, used_pools: np.ndarray | None = None) -> RuleFilters:
        """Build the filters from the covariance of all features. `used_pools` limits the prediction to some pools."""
        size = weights.size
        ring = np.arange(size, len(joint))
        ring = ring if used_pools is None else ring[np.repeat(used_pools, weights.shape[1])]
        residual = np.eye(size, len(joint))
        if len(ring):
            factor = linalg.cho_factor(joint[np.ix_(ring, ring)], check_finite=False)
            residual[:, ring] = -linalg.cho_solve(factor, joint[ring, :size], check_finite=False).T
        return cls(weights, residual, residual @ joint[:, :size])

    @cached_property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.weights.any(axis=0))

    @cached_property
    def shapes(self) -> np.ndarray:
        """F, whose column k is the signal's shape in component k."""
        expanded = self.weights[:, :, None] * np.eye(self.weights.shape[1])
        return expanded.reshape(self.weights.size, -1)[:, self.active]

    @cached_property
    def root(self) -> np.ndarray:
        """H, the Cholesky factor of G."""
        return np.linalg.cholesky(self.shapes.T @ self._matched.T)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The filters that give u. The unknown-level statistic bᵀG⁻¹b is uᵀu."""
        return self._whitening @ self.residual

    @cached_property
    def levels(self) -> np.ndarray:
        """The filters that give ŝ = G⁻¹b."""
        return linalg.solve_triangular(self.root.T, self.whitened)

    def partners(self, method: Method, levels: np.ndarray) -> np.ndarray:
        """Return the filters that a rule needs besides u.

        For known levels that is the matched filter. For the quasi-optimal rule, the statistic is their outputs' dot
        product with u.
        """
        if method == Method.KNOWN_LEVELS:
            return self._direction(levels)[None] @ self.whitened
        return self._band_by_band @ self.residual if method == Method.QUASI_OPTIMAL else self.residual[:0]

    def threshold(self, method: Method, false_alarm: float) -> float:
        if method == Method.KNOWN_LEVELS:
            return float(-special.ndtri(false_alarm))
        if method == Method.QUASI_OPTIMAL:
            return quadratic.threshold_for(self._quadratic_form[0], false_alarm)
        return float(special.chdtri(len(self.active), false_alarm))

    def detection(self, method: Method, threshold: float, actual: np.ndarray, assumed: np.ndarray) -> float:
        """The probability of finding a signal of the `actual` levels."""
        shift = self.root.T @ actual
        if method == Method.KNOWN_LEVELS:
            return float(special.ndtr(self._direction(assumed) @ shift - threshold))
        if method == Method.QUASI_OPTIMAL:
            weights, axes = self._quadratic_form
            return quadratic.exceedance(weights, threshold, axes @ self.shapes @ actual)
        return float(1 - special.chndtr(threshold, len(shift), shift @ shift))

    def _direction(self, levels: np.ndarray) -> np.ndarray:
        shift = self.root.T @ levels
        return shift / np.linalg.norm(shift)

    @cached_property
    def _matched(self) -> np.ndarray:
        return np.linalg.solve(self.covariance, self.shapes).T

    @cached_property
    def _whitening(self) -> np.ndarray:
        return linalg.solve_triangular(self.root, self._matched, lower=True)

    @cached_property
    def _band_by_band(self) -> np.ndarray:
        """The filters that give, from r, Hᵀ times the levels estimated from each band's own block of V."""
        count = self.weights.shape[1]
        estimates = np.zeros(self.shapes.T.shape)
        for row, band in enumerate(self.active):
            matched = np.linalg.solve(self.covariance[band::count, band::count], self.weights[:, band])
            estimates[row, band::count] = matched / (matched @ self.weights[:, band])
        return self.root.T @ estimates

    @cached_property
    def _quadratic_form(self) -> tuple[np.ndarray, np.ndarray]:
        """The quasi-optimal statistic as Σ λ z²: the weights λ, and the filters that give each z from r."""
        filters = np.vstack([self._whitening, self._band_by_band])
        variances, vectors = np.linalg.eigh(filters @ self.covariance @ filters.T)
        kept = variances > 1e-9 * variances[-1]
        u, w = np.split(vectors[:, kept] * np.sqrt(variances[kept]), 2)
        weights, axes = np.linalg.eigh((u.T @ w + w.T @ u) / 2)
        return weights, axes.T @ (vectors[:, kept] / np.sqrt(variances[kept])).T @ filters


def statistic(method: Method, whitened: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """A rule's score from its filters' outputs, (filters, ...) each."""
    if method == Method.KNOWN_LEVELS:
        return partners[0]
    others = partners if method == Method.QUASI_OPTIMAL else whitened
    total = whitened[0] * others[0]
    for first, second in zip(whitened[1:], others[1:], strict=True):
        total += first * second
    return total
