"""The distribution of each rule's statistic, for a ring of independent cells.

It is given as weighted values, exact where possible and simulated otherwise. The target's own tail is always exact, so
rare false alarms need no long simulation.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .distributions import Distribution, normal_weights
from .options import CfarRule
from .statistics import GAUSSIAN_CENSOR

_NODES = np.linspace(-8.8, 7, 80)
_SIMULATED_CELLS, _MOST_RINGS = 400_000, 40_000
_GROUPED_RINGS = 24_000
_LARGEST_SIMULATED_MAXIMUM = 256
_KEPT_SHARE = 0.995  # the share of target-free clutter that censoring keeps


def censor_factor(distribution: Distribution) -> float:
    """Return the multiple of the ring's median above which the censored mean leaves a cell out."""
    return math.exp(distribution.log_quantile(special.ndtri(_KEPT_SHARE)) - distribution.log_quantile(0.0))


def log_levels(rule: CfarRule, distribution: Distribution, cells: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Logarithms of the rule's statistic in clutter of mean 1, and their probabilities."""
    weights = normal_weights(_NODES)
    if rule == CfarRule.FIXED_LEVEL:
        return np.zeros(1), np.ones(1)
    if rule == CfarRule.MAXIMUM:
        return distribution.log_quantile(_greatest_scores(cells)), weights
    if rule == CfarRule.MEDIAN:
        return _log_medians(distribution, cells)
    if rule == CfarRule.CENSORED_MEAN:
        return _log_censored_means(distribution, cells)
    return distribution.mean_of(cells // groups).log_quantile(_greatest_scores(groups)), weights


def gaussian_exceedance(rule: CfarRule, cells: int, groups: int, freedom: float) -> Callable[[float, float], float]:
    """Return P((y − level)/s ≥ c) as a function of c and the variance of y, where s is the rule's standard deviation.

    In units of the ring's sample mean and standard deviation, the rule's level w and its s = q are independent of those
    two (Basu's theorem). So the probability is a mean of Student's t tails at c q + w.
    """
    if rule == CfarRule.FIXED_LEVEL:
        return lambda c, variance: special.ndtr(-c / math.sqrt(variance))
    if rule == CfarRule.MAXIMUM and cells > _LARGEST_SIMULATED_MAXIMUM:
        return _exceedance_of_large_maximum(cells, freedom)
    w, q, weights = _condensed(*np.broadcast_arrays(*_standard_statistics(rule, cells, groups)))
    grid = np.linspace(-6, 32, 1900)
    log_tails = np.log(np.maximum(special.stdtr(freedom, -np.sinh(grid)), 1e-300)) if len(w) > 500 else None

    def exceedance(c: float, variance: float) -> float:
        t = (c * q + w) / math.sqrt(variance + 1 / cells)
        tails = special.stdtr(freedom, -t) if log_tails is None else np.exp(np.interp(np.arcsinh(t), grid, log_tails))
        return (tails * weights).sum()

    return exceedance


def _condensed(levels: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge simulated rings into fewer, weighted ones. Those that give most false alarms are merged least."""
    order = np.argsort(levels + 4 * stds)
    starts = np.unique(np.linspace(0, 1, 1500, endpoint=False) ** 2 * len(order) // 1).astype(int)
    counts = np.diff(starts, append=len(order))
    levels, stds = (np.add.reduceat(values[order], starts) / counts for values in (levels, stds))
    return levels, stds, counts / len(order)


def _greatest_scores(count: float) -> np.ndarray:
    """Return the normal scores of the maximum of `count` values, at that maximum's own quantiles `_NODES`."""
    log_below = special.log_ndtr(_NODES) / count
    return np.where(log_below < -0.7, special.ndtri(np.exp(log_below)), -special.ndtri(-np.expm1(log_below)))


def _log_medians(distribution: Distribution, cells: int) -> tuple[np.ndarray, np.ndarray]:
    above = cells // 2
    below = np.minimum(special.betaincinv(cells - above, above + 1, special.ndtr(_NODES)), 1 - 1e-15)
    lower, weights = distribution.log_quantile(special.ndtri(below)), normal_weights(_NODES)
    if cells % 2:
        return lower, weights
    # The other middle cell is the least of those above; the gap's distribution is taken at normal scores too.
    scores = np.linspace(-4.5, 4.5, 13)
    next_below = -np.expm1(np.log1p(-below)[:, None] + special.log_ndtr(scores) / above)
    upper = distribution.log_quantile(special.ndtri(next_below))
    return np.logaddexp(lower[:, None], upper).ravel() - math.log(2), np.outer(weights, normal_weights(scores)).ravel()


def _log_censored_means(distribution: Distribution, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Use importance sampling on each ring's mean normal score, so that the rare dark rings are represented."""
    scores, middle = sorted_rings(cells)
    shifts = np.linspace(-7, 3.5, len(scores))
    rings = np.exp(distribution.log_quantile(scores + shifts[:, None] / math.sqrt(cells)))
    kept = rings <= censor_factor(distribution) * rings[:, middle].mean(axis=1, keepdims=True)
    return np.log((rings * kept).sum(axis=1) / kept.sum(axis=1)), normal_weights(shifts)


def _standard_statistics(rule: CfarRule, cells: int, groups: int) -> tuple[np.ndarray, np.ndarray | float]:
    """Return equally likely levels and standard deviations of standardised Gaussian rings."""
    if rule == CfarRule.MEAN or (rule.groups > 1 and groups == 1):
        return np.zeros(1), 1.0
    if rule.groups > 1:
        generator = np.random.default_rng(cells)
        means = generator.standard_normal((groups, _GROUPED_RINGS))
        means -= means.mean(axis=0)
        squares = np.square(means).sum(axis=0) + 2 * generator.standard_gamma((cells - groups) / 2, _GROUPED_RINGS)
        levels = means.max(axis=0) * np.sqrt(groups / cells * (cells - 1) / squares)
        return np.sort(levels).reshape(120, -1).mean(axis=1), 1.0
    rings, middle = sorted_rings(cells)
    rings = rings / rings.std(axis=1, ddof=1, keepdims=True)
    if rule == CfarRule.MAXIMUM:
        return rings[:, -1], 1.0
    return statistics_by_median(rule, rings, rings[:, middle].mean(axis=1, keepdims=True))


def statistics_by_median(
    rule: CfarRule, rings: np.ndarray, median: np.ndarray, censor: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median or censored rule's level and standard deviation for each row of (rings, cells).

    `censor` is the censoring factor of multiplicative clutter.
    """
    lower_std = np.sqrt(2 * np.square(np.minimum(rings - median, 0)).mean(axis=1, keepdims=True))
    if rule == CfarRule.MEDIAN:
        return median.ravel(), lower_std.ravel()
    kept = rings <= (median * censor if censor else median + GAUSSIAN_CENSOR * lower_std)
    return rings.mean(axis=1, where=kept), rings.std(axis=1, ddof=1, where=kept)


def _exceedance_of_large_maximum(cells: int, freedom: float) -> Callable[[float, float], float]:
    """Take a large ring's standard deviation as normal. Its covariance with the maximum is E max / 2n."""
    maxima, weights = _greatest_scores(cells), normal_weights(_NODES)
    typical = (maxima * weights).sum()

    def exceedance(c: float, variance: float) -> float:
        total = max(variance + c * c / (2 * freedom) + c * typical / cells, variance / 4)
        return (special.ndtr(-(maxima + c) / math.sqrt(total)) * weights).sum()

    return exceedance


def sorted_rings(cells: int) -> tuple[np.ndarray, list[int]]:
    """Seeded rings of standard normal cells less their mean, each in rising order, and their middle columns."""
    count = min(max(_SIMULATED_CELLS // cells, 16), _MOST_RINGS)
    rings = np.sort(np.random.default_rng(cells).standard_normal((count // 2, cells)))
    rings -= rings.mean(axis=1, keepdims=True)
    # A ring's mirror image is as likely as itself, and needs no sorting.
    return np.concatenate([rings, -rings[:, ::-1]]), [(cells - 1) // 2, cells // 2]
