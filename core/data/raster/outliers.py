"""Detecting a band's extreme outliers, by the gap between them and its ordinary values."""

from __future__ import annotations

import numpy as np

_OUTLIER_GAP = 100  # times as far from the median as every nearer value


def beyond_gaps(values: np.ndarray) -> list[np.ndarray]:
    """Return a mask of the values beyond each wide gap in distance from the median. A long tail has no gap."""
    return _beyond_gaps(values, np.median(_few(values)))


def _beyond_gaps(values: np.ndarray, middle: float) -> list[np.ndarray]:
    distances = np.abs(values - middle)
    usual = np.quantile(_few(distances), 0.9, method="nearest")
    if distances.max() <= _OUTLIER_GAP * usual:
        return []
    tail = np.unique(distances[(distances >= usual) & (distances > 0)])
    # In a band that hardly varies, an ordinary value would pass the first test alone.
    is_past = (tail[1:] > _OUTLIER_GAP * tail[:-1]) & (tail[1:] > abs(middle) / 2)
    return [distances >= nearest for nearest in tail[1:][is_past]]


def ordinary_range(values: np.ndarray) -> tuple[float, float]:
    """Return the range outside which a new value of the same band would count as an outlier."""
    middle = float(np.median(_few(values)))
    far = _beyond_gaps(values, middle)
    ordinary = values[~far[0]] if far else values
    farthest = max(ordinary.max() - middle, middle - ordinary.min())
    reach = max(_OUTLIER_GAP * farthest, abs(middle) / 2) if farthest else np.inf
    return middle - reach, middle + reach


def _few(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // 5000 + 1]
