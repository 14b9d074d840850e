"""Numerical distributions of positive values, from which the distribution of a mean can be computed for any clutter.

A distribution is stored as its log-quantiles at evenly spaced normal scores. That curve is smooth for every clutter
model, and resolves both tails to a probability of 1e-18.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import interpolate, special

SCORES = np.linspace(-9, 9, 361)
_BLEND_STRIDE = 4
_LEADING_WEIGHTS = 5


@dataclass(frozen=True, eq=False)
class Distribution:
    logs: np.ndarray
    looks: float | None = None  # set for a gamma distribution, whose means are gamma too
    _means: dict[int, Distribution] = field(default_factory=dict, init=False)

    @classmethod
    def gamma(cls, looks: float) -> Distribution:
        return cls(np.log(np.maximum(gamma_quantiles(looks, SCORES), np.exp(SCORES - 600))), looks)

    @classmethod
    def from_tails(cls, logs: np.ndarray, below: np.ndarray, above: np.ndarray) -> Distribution:
        """Build a distribution from the probabilities below and above each of the rising `logs`."""
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        known = np.flatnonzero(np.abs(scores) < 9.5)
        known = known[np.diff(np.maximum.accumulate(scores[known]), prepend=-np.inf) > 1e-6]
        logs, scores = logs[known], scores[known]
        inside = np.clip(SCORES, scores[0], scores[-1])
        slopes = np.gradient(logs, scores)[np.where(SCORES < 0, 0, -1)]
        return cls(interpolate.PchipInterpolator(scores, logs)(inside) + slopes * (SCORES - inside))

    def log_quantile(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, SCORES, self.logs)

    def survival(self, logs: np.ndarray) -> np.ndarray:
        """The probability of exceeding each of the logarithms."""
        return special.ndtr(-np.interp(logs, self.logs, SCORES))

    def mean_of(self, count: int) -> Distribution:
        """Return the distribution of the mean of `count` independent values."""
        if count == 1:
            return self
        if count not in self._means:
            if self.looks:
                self._means[count] = Distribution.gamma(self.looks * count)
            else:
                part = 2 ** ((count - 1).bit_length() - 1)
                self._means[count] = self.mean_of(part).blend(self.mean_of(count - part), part / count)
        return self._means[count]

    def weighted_mean(self, weights: Sequence[float]) -> Distribution:
        """Return the distribution of a weighted mean. `weights` fall; all but the largest few are taken as equal."""
        rest = np.array(weights[_LEADING_WEIGHTS:] if len(weights) > _LEADING_WEIGHTS else weights[-1:])
        distribution, total = self.mean_of(round(rest.sum() ** 2 / (rest**2).sum())), rest.sum()
        for weight in reversed(weights[: len(weights) - len(rest)]):
            total += weight
            distribution = self.blend(distribution, weight / total)
        return distribution

    def blend(self, other: Distribution, share: float) -> Distribution:
        """Return the distribution of share · X + (1 − share) · Y, for independent X (this) and Y (`other`).

        With u the logarithm of the two terms' ratio, the density of the logarithm t of their sum is the smooth integral
        of f(t − ln(1 + e^−u)) g(t − ln(1 + e^u)) over u.
        """
        a, b = self.logs + np.log(share), other.logs + np.log1p(-share)
        t, u = np.logaddexp(a, b), (a - b[::-1])[::_BLEND_STRIDE]
        log_f = np.interp(t[:, None] - np.logaddexp(0, -u), a, _log_density(a), -np.inf, -np.inf)
        log_g = np.interp(t[:, None] - np.logaddexp(0, u), b, _log_density(b), -np.inf, -np.inf)
        density = np.maximum((np.exp(log_f + log_g) * np.gradient(u)).sum(axis=1), 1e-300)
        # Between nodes the density is taken as exponential, which the tails nearly are.
        masses = np.diff(t) * density[:-1] * special.exprel(np.diff(np.log(density)))
        masses /= masses.sum()
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        return Distribution.from_tails(t[1:-1], np.minimum(below, 1), np.minimum(above, 1))


def gamma_quantiles(looks: float, scores: np.ndarray) -> np.ndarray:
    """Return the quantiles of the unit-mean gamma distribution at the given normal scores."""
    tails = special.ndtr(-np.abs(scores))
    return np.where(scores < 0, special.gammaincinv(looks, tails), special.gammainccinv(looks, tails)) / looks


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """Weights that average a smooth function over evenly spaced normal scores."""
    weights = np.exp(-(scores**2) / 2)
    return weights / weights.sum()


def _log_density(logs: np.ndarray) -> np.ndarray:
    return -(SCORES**2) / 2 - np.log(np.gradient(logs))
