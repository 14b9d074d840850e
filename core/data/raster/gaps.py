"""Telling a band's stray values from its ordinary ones, by the gap between them."""

from __future__ import annotations

import numpy as np

_STRAY_GAP = 100  # times as far from the median as every nearer value


def beyond_gaps(values: np.ndarray) -> list[np.ndarray]:
    """For each wide gap in the values' distances from their median, those past it. A long tail has no such gap."""
    return _beyond_gaps(values, np.median(_few(values)))


def _beyond_gaps(values: np.ndarray, middle: float) -> list[np.ndarray]:
    distances = np.abs(values - middle)
    usual = np.quantile(_few(distances), 0.9, method="nearest")
    if distances.max() <= _STRAY_GAP * usual:
        return []
    tail = np.unique(distances[(distances >= usual) & (distances > 0)])
    # In a band that hardly varies, an ordinary value would pass the first test alone.
    is_past = (tail[1:] > _STRAY_GAP * tail[:-1]) & (tail[1:] > abs(middle) / 2)
    return [distances >= nearest for nearest in tail[1:][is_past]]


def ordinary_range(values: np.ndarray) -> tuple[float, float]:
    """Outside it, another value of the band that these were drawn from would lie beyond a gap."""
    middle = float(np.median(_few(values)))
    far = _beyond_gaps(values, middle)
    ordinary = values[~far[0]] if far else values
    farthest = max(ordinary.max() - middle, middle - ordinary.min())
    reach = max(_STRAY_GAP * farthest, abs(middle) / 2) if farthest else np.inf
    return middle - reach, middle + reach


def _few(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // 5000 + 1]
