"""Distributions of positive values, held as numbers so that means of any clutter can be formed.

A law is the logarithm of its quantiles at evenly spaced normal scores. That is a smooth curve for every clutter
model, and keeps both tails to 1e-18.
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
class Law:
    logs: np.ndarray
    looks: float | None = None  # of a gamma law, whose means are gamma too
    _means: dict[int, Law] = field(default_factory=dict, init=False)

    @classmethod
    def gamma(cls, looks: float) -> Law:
        return cls(np.log(np.maximum(gamma_quantiles(looks, SCORES), np.exp(SCORES - 600))), looks)

    @classmethod
    def from_tails(cls, logs: np.ndarray, below: np.ndarray, above: np.ndarray) -> Law:
        """From the probabilities on each side of the rising `logs`."""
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

    def mean_of(self, count: int) -> Law:
        """The law of the mean of independent values."""
        if count == 1:
            return self
        if count not in self._means:
            if self.looks:
                self._means[count] = Law.gamma(self.looks * count)
            else:
                part = 2 ** ((count - 1).bit_length() - 1)
                self._means[count] = self.mean_of(part).blend(self.mean_of(count - part), part / count)
        return self._means[count]

    def weighted_mean(self, weights: Sequence[float]) -> Law:
        """The same for falling positive weights. All but the largest few count as equal."""
        rest = np.array(weights[_LEADING_WEIGHTS:] if len(weights) > _LEADING_WEIGHTS else weights[-1:])
        law, total = self.mean_of(round(rest.sum() ** 2 / (rest**2).sum())), rest.sum()
        for weight in reversed(weights[: len(weights) - len(rest)]):
            total += weight
            law = self.blend(law, weight / total)
        return law

    def blend(self, other: Law, share: float) -> Law:
        """The law of `share` times this plus the remaining share of an independent other.

        With u the logarithm of their ratio, the density of the logarithm t of their sum is the smooth integral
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
        return Law.from_tails(t[1:-1], np.minimum(below, 1), np.minimum(above, 1))


def gamma_quantiles(looks: float, scores: np.ndarray) -> np.ndarray:
    """Of the gamma law of mean 1, at normal scores."""
    tails = special.ndtr(-np.abs(scores))
    return np.where(scores < 0, special.gammaincinv(looks, tails), special.gammainccinv(looks, tails)) / looks


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """Weights that average a smooth function over evenly spaced normal scores."""
    weights = np.exp(-(scores**2) / 2)
    return weights / weights.sum()


def _log_density(logs: np.ndarray) -> np.ndarray:
    return -(SCORES**2) / 2 - np.log(np.gradient(logs))
