"""A confidence interval for overall accuracy under cluster sampling."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

CONFIDENCE_LEVEL = 0.95


def clustered_interval(
    areas: np.ndarray, is_right: np.ndarray, weights: np.ndarray, untested: float = 0.0
) -> tuple[float, float]:
    """Return the 95% Clopper-Pearson interval at the effective sample size (Korn and Graubard, 1998).

    The three arrays have one entry a pixel. The effective size follows from the variance between `areas`. Two
    pseudo-areas, one all right and one all wrong, keep the interval wide when a few areas happen to agree. The
    `untested` share of the pixels may be all right or all wrong. The ends are rounded outwards to whole percents.
    """
    areas = np.unique(areas, return_inverse=True)[1]
    sizes, right = np.bincount(areas, weights), np.bincount(areas, weights * is_right)
    if len(sizes) < 2:
        return 0.0, 1.0
    accuracy, typical = right.sum() / sizes.sum(), sizes.mean()
    sizes, right = np.append(sizes, [typical] * 2), np.append(right, [0, typical])
    mean = right.sum() / sizes.sum()
    variance = ((right - mean * sizes) ** 2).sum() / sizes.sum() ** 2 * len(sizes) / (len(sizes) - 1)
    count = min(mean * (1 - mean) / variance, len(areas))
    hits, misses, tail = accuracy * count, (1 - accuracy) * count, (1 - CONFIDENCE_LEVEL) / 2
    low = special.betaincinv(hits, misses + 1, tail) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - tail) if misses > 0 else 1.0
    low, high = low * (1 - untested), 1 - (1 - high) * (1 - untested)
    return math.floor(100 * low) / 100, math.ceil(100 * high) / 100
