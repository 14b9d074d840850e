"""Merging neighbours in a graph of regions.

`totals` is (regions, 1 + planes): the pixel count, then sums of intensity. `borders` is (n, 3) int32: two regions
and the length that they share.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...base.compiled.set_kernels import number_sets, root_of, unite

i32 = np.int32
DARKEST = 1e-30


@kernel
def contract(borders: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The borders between `count` groups of the regions, one for each pair."""
    starts = np.zeros(count + 2, np.int64)
    for border in range(len(borders)):
        first, second = groups[borders[border, 0]], groups[borders[border, 1]]
        starts[min(first, second) + 2] += first != second
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    out = np.empty((starts[-1], 3), i32)
    for border in range(len(borders)):
        first, second = groups[borders[border, 0]], groups[borders[border, 1]]
        if first != second:
            low = min(first, second)
            at = starts[low + 1]
            out[at, 0], out[at, 1], out[at, 2] = low, max(first, second), borders[border, 2]
            starts[low + 1] += 1
    latest, kept = np.full(count, -1, i32), 0
    for border in range(len(out)):
        low, high, length = out[border, 0], out[border, 1], out[border, 2]
        if latest[high] >= 0 and out[latest[high], 0] == low:
            out[latest[high], 2] += length
        else:
            out[kept, 0], out[kept, 1], out[kept, 2], latest[high] = low, high, length, kept
            kept += 1
    return out[:kept].copy()


@kernel
def grouped_totals(totals: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    out = np.zeros((count, totals.shape[1]))
    for region in range(len(totals)):
        for column in range(totals.shape[1]):
            out[groups[region], column] += totals[region, column]
    return out


@kernel
def perimeters(borders: np.ndarray, count: int) -> np.ndarray:
    around = np.zeros(count)
    for n in range(len(borders)):
        around[borders[n, 0]] += borders[n, 2]
        around[borders[n, 1]] += borders[n, 2]
    return around


@inline
def _strength(
    totals: np.ndarray, first: int, second: int, length: int, weights: np.ndarray, penalties: np.ndarray
) -> float:
    """Return the gamma log-likelihood that merging would lose, divided by the penalty for keeping the border."""
    n1, n2 = totals[first, 0], totals[second, 0]
    lost = 0.0
    for band in range(len(weights)):
        m1, m2 = totals[first, 1 + band] / n1 + DARKEST, totals[second, 1 + band] / n2 + DARKEST
        mean = (n1 * m1 + n2 * m2) / (n1 + n2)
        lost += weights[band] * (n1 * math.log(mean / m1) + n2 * math.log(mean / m2))
    return lost / (penalties[0] + penalties[1] * length + penalties[2] * n1 * n2 / (n1 + n2))


@kernel
def strengths(totals: np.ndarray, borders: np.ndarray, weights: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    out = np.empty(len(borders), np.float32)
    for n in range(len(borders)):
        out[n] = _strength(totals, borders[n, 0], borders[n, 1], borders[n, 2], weights, penalties)
    return out


@kernel
def merge_weak(
    totals: np.ndarray, borders: np.ndarray, weights: np.ndarray, penalties: np.ndarray, limit: float
) -> tuple[np.ndarray, int]:
    """Remove, in order, the `borders` that are still weak. Return each region's group and the number of groups."""
    parents, grown = np.arange(len(totals), dtype=i32), totals[:, : 1 + len(weights)].copy()
    for n in range(len(borders)):
        first, second = root_of(parents, borders[n, 0]), root_of(parents, borders[n, 1])
        if first != second and np.float32(_strength(grown, first, second, borders[n, 2], weights, penalties)) < limit:
            root = unite(parents, first, second)
            for column in range(grown.shape[1]):
                grown[root, column] = grown[first, column] + grown[second, column]
    return parents, number_sets(parents)


@kernel
def merge_unfit(borders: np.ndarray, is_unfit: np.ndarray) -> tuple[np.ndarray, int]:
    """Like `merge_weak`, but merge each region in `is_unfit` across the first of its `borders`."""
    parents, waits = np.arange(len(is_unfit), dtype=i32), is_unfit.copy()
    for n in range(len(borders)):
        first, second = borders[n, 0], borders[n, 1]
        if waits[first] or waits[second]:
            unite(parents, first, second)
            waits[first] = waits[second] = False
    return parents, number_sets(parents)


@kernel
def merge_all(borders: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    parents = np.arange(count, dtype=i32)
    for n in range(len(borders)):
        unite(parents, borders[n, 0], borders[n, 1])
    return parents, number_sets(parents)
