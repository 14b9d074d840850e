"""Closed forms for a one-pixel target in independent exponential clutter (Antsev, Volkov et al.)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from .distributions import normal_weights
from .options import CfarRule

CLOSED_FORMS: tuple[CfarRule, ...] = tuple(rule for rule in CfarRule if rule != CfarRule.CENSORED_MEAN)
_FARTHEST = 255  # where a search gives up, short of overflowing an exponential
_SCORES = np.linspace(-12, 8, 201)


def exceedance(rule: CfarRule, cells: int, constant: float) -> float:
    """The probability that clutter reaches `constant` times the rule's statistic of `cells` others."""
    c, m = constant, cells
    if rule == CfarRule.FIXED_LEVEL:
        return math.exp(-c)
    if rule == CfarRule.MEAN:
        return math.exp(-m * math.log1p(c / m))
    if rule in (CfarRule.MEDIAN, CfarRule.MAXIMUM):
        j = np.arange(m // 2 + 1 if rule == CfarRule.MEDIAN else 1, m + 1)
        midpoint = m / (m + c) if rule == CfarRule.MEDIAN and m % 2 == 0 else 1
        return math.exp(-np.log1p(c / j).sum()) * midpoint
    if rule.groups == 1:
        raise ValueError(f"The {rule.title} has no closed form.")
    return float((normal_weights(_SCORES) * np.exp(-c * _greatest_means(m / rule.groups, rule.groups))).sum())


def threshold_constant(rule: CfarRule, cells: int, false_alarm: float) -> float:
    return math.exp(solve_falling(lambda log_c: exceedance(rule, cells, math.exp(log_c)), false_alarm))


def detection_probability(rule: CfarRule, cells: int, false_alarm: float, deflections: np.ndarray) -> np.ndarray:
    """Return the probability of detecting a target at each of the `deflections` (linear signal-to-clutter ratios)."""
    constant = threshold_constant(rule, cells, false_alarm)
    return np.array([exceedance(rule, cells, constant / (1 + deflection)) for deflection in deflections])


def threshold_deflection(rule: CfarRule, cells: int, false_alarm: float, detection: float) -> float:
    """The deflection at which the probability of detection is `detection`."""
    return threshold_constant(rule, cells, false_alarm) / threshold_constant(rule, cells, detection) - 1


def solve_falling(probability: Callable[[float], float], wanted: float) -> float:
    """Solve probability(x) = `wanted`, for a function that falls along the whole real line."""

    @lru_cache(None)
    def excess(x: float) -> float:
        return math.log(max(probability(x), 1e-300) / wanted)

    low, high = 0.0, 2.0
    while excess(low) < 0:
        if low < -_FARTHEST:
            return low
        low, high = 2 * low - 1, low
    while excess(high) > 0:
        if high > _FARTHEST:
            return high
        low, high = high, 2 * high
    return float(optimize.brentq(excess, low, high, xtol=1e-9))


@lru_cache(64)
def _greatest_means(cells: float, groups: int) -> np.ndarray:
    """Quantiles, at the normal scores, of the greatest of `groups` means of `cells` each."""
    log_below = special.log_ndtr(_SCORES) / groups
    lower, upper = special.gammaincinv(cells, np.exp(log_below)), special.gammainccinv(cells, -np.expm1(log_below))
    return np.where(log_below < -0.7, lower, upper) / cells
