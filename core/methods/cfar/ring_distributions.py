"""The false-alarm probability of each rule in each clutter, for a ring of independent cells.

A ring's statistic is described by weighted values, exact where its law can be formed and simulated otherwise.
The target's own tail is always exact, so rare false alarms need no long simulation.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .distributions import Law, normal_weights
from .options import Rule
from .statistics import GAUSSIAN_CENSOR

_NODES = np.linspace(-8.8, 7, 80)
_SIMULATED_CELLS, _MOST_RINGS = 400_000, 40_000
_GROUPED_RINGS = 24_000
_LARGEST_SIMULATED_MAXIMUM = 256
_KEPT_SHARE = 0.995  # of plain clutter, by censoring


def censor_factor(law: Law) -> float:
    """Cells over this many times the ring's median are outliers."""
    return math.exp(law.log_quantile(special.ndtri(_KEPT_SHARE)) - law.log_quantile(0.0))


def log_levels(rule: Rule, law: Law, cells: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Logarithms of the rule's statistic in clutter of mean 1, and their probabilities."""
    weights = normal_weights(_NODES)
    if rule == Rule.FIXED_LEVEL:
        return np.zeros(1), np.ones(1)
    if rule == Rule.MAXIMUM:
        return law.log_quantile(_greatest_scores(cells)), weights
    if rule == Rule.MEDIAN:
        return _log_medians(law, cells)
    if rule == Rule.CENSORED_MEAN:
        return _log_censored_means(law, cells)
    return law.mean_of(cells // groups).log_quantile(_greatest_scores(groups)), weights


def gaussian_exceedance(rule: Rule, cells: int, groups: int, freedom: float) -> Callable[[float, float], float]:
    """The probability that (y − level)/spread reaches a constant, given that and the variance of y.

    In units of the ring's own mean and standard deviation, any level w and spread q are independent of those two
    (Basu), so the probability is a mean of Student tails at c q + w.
    """
    if rule == Rule.FIXED_LEVEL:
        return lambda c, variance: special.ndtr(-c / math.sqrt(variance))
    if rule == Rule.MAXIMUM and cells > _LARGEST_SIMULATED_MAXIMUM:
        return _exceedance_of_large_maximum(cells, freedom)
    w, q, weights = _condensed(*np.broadcast_arrays(*_standard_statistics(rule, cells, groups)))
    grid = np.linspace(-6, 32, 1900)
    log_tails = np.log(np.maximum(special.stdtr(freedom, -np.sinh(grid)), 1e-300)) if len(w) > 500 else None

    def exceedance(c: float, variance: float) -> float:
        t = (c * q + w) / math.sqrt(variance + 1 / cells)
        tails = special.stdtr(freedom, -t) if log_tails is None else np.exp(np.interp(np.arcsinh(t), grid, log_tails))
        return (tails * weights).sum()

    return exceedance


def _condensed(levels: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fewer, weighted rings. Those with the lowest thresholds give most false alarms, and are merged least."""
    order = np.argsort(levels + 4 * spreads)
    starts = np.unique(np.linspace(0, 1, 1500, endpoint=False) ** 2 * len(order) // 1).astype(int)
    counts = np.diff(starts, append=len(order))
    levels, spreads = (np.add.reduceat(values[order], starts) / counts for values in (levels, spreads))
    return levels, spreads, counts / len(order)


def _greatest_scores(count: float) -> np.ndarray:
    """The normal scores of the greatest of `count` values, at the nodes of its own law."""
    log_below = special.log_ndtr(_NODES) / count
    return np.where(log_below < -0.7, special.ndtri(np.exp(log_below)), -special.ndtri(-np.expm1(log_below)))


def _log_medians(law: Law, cells: int) -> tuple[np.ndarray, np.ndarray]:
    above = cells // 2
    below = np.minimum(special.betaincinv(cells - above, above + 1, special.ndtr(_NODES)), 1 - 1e-15)
    lower, weights = law.log_quantile(special.ndtri(below)), normal_weights(_NODES)
    if cells % 2:
        return lower, weights
    # The other middle cell is the least of those above; the gap's exponential law is taken at normal scores too.
    scores = np.linspace(-4.5, 4.5, 13)
    next_below = -np.expm1(np.log1p(-below)[:, None] + special.log_ndtr(scores) / above)
    upper = law.log_quantile(special.ndtri(next_below))
    return np.logaddexp(lower[:, None], upper).ravel() - math.log(2), np.outer(weights, normal_weights(scores)).ravel()


def _log_censored_means(law: Law, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Each ring's mean normal score is set on a grid and weighted, so the rare dark rings are all there."""
    scores, middle = sorted_rings(cells)
    shifts = np.linspace(-7, 3.5, len(scores))
    rings = np.exp(law.log_quantile(scores + shifts[:, None] / math.sqrt(cells)))
    kept = rings <= censor_factor(law) * rings[:, middle].mean(axis=1, keepdims=True)
    return np.log((rings * kept).sum(axis=1) / kept.sum(axis=1)), normal_weights(shifts)


def _standard_statistics(rule: Rule, cells: int, groups: int) -> tuple[np.ndarray, np.ndarray | float]:
    """Equally likely levels and spreads of Gaussian rings of mean 0 and standard deviation 1."""
    if rule == Rule.MEAN or (rule.groups > 1 and groups == 1):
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
    if rule == Rule.MAXIMUM:
        return rings[:, -1], 1.0
    return statistics_by_median(rule, rings, rings[:, middle].mean(axis=1, keepdims=True))


def statistics_by_median(
    rule: Rule, rings: np.ndarray, median: np.ndarray, censor: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The median or censored rule's levels and spreads of (rings, cells). `censor` is the factor of ratio clutter."""
    lower_spread = np.sqrt(2 * np.square(np.minimum(rings - median, 0)).mean(axis=1, keepdims=True))
    if rule == Rule.MEDIAN:
        return median.ravel(), lower_spread.ravel()
    kept = rings <= (median * censor if censor else median + GAUSSIAN_CENSOR * lower_spread)
    return rings.mean(axis=1, where=kept), rings.std(axis=1, ddof=1, where=kept)


def _exceedance_of_large_maximum(cells: int, freedom: float) -> Callable[[float, float], float]:
    """A large ring's spread is nearly normal, with the covariance E max / 2n with its maximum."""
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
