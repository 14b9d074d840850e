"""How many reference points to draw, and from which strata (Olofsson et al., 2014)."""

from __future__ import annotations

import math

import numpy as np


def sample_size(areas: np.ndarray, users_accuracy: np.ndarray, standard_error: float) -> int:
    """Their equation 13: n = (Σ W √(U (1 − U)) / standard error)², with W each stratum's share of the map."""
    spread = areas @ np.sqrt(users_accuracy * (1 - users_accuracy)) / areas.sum()
    return math.ceil((spread / standard_error) ** 2 - 1e-9)


def allocate(total: int, areas: np.ndarray, fewest: np.ndarray, most: np.ndarray) -> np.ndarray:
    """`total` points in proportion to area, as far as each stratum's bounds allow."""
    low, high = 0.0, float((most / areas).max())
    for _ in range(100):
        rate = (low + high) / 2
        low, high = (rate, high) if np.clip(rate * areas, fewest, most).sum() < total else (low, rate)
    exact = np.clip(high * areas, fewest, most)
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: max(total - counts.sum(), 0)]] += 1
    return counts
