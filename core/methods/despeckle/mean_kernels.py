"""Kernels for the guided (joint bilateral) mean, and for the median over bands."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import max32, min32
from ...base.compiled.jit import inline, kernel

f32 = np.float32


@inline
def _similarity(difference: float) -> float:
    similarity = max32(f32(1) - difference * difference, f32(0))
    similarity *= similarity
    return similarity * similarity


@kernel
def guided_means(
    first: np.ndarray, second: np.ndarray, guide: np.ndarray, nearness: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Average two planes over neighbours `step` apart, with weights `nearness` × (1 − d²)⁴, and drop the border.

    d is the difference in `guide` from the centre, and the weight is 0 beyond 1. `nearness` is a symmetric square.
    """
    side = len(nearness)
    reach = side // 2 * step
    height, width = guide.shape[0] - 2 * reach, guide.shape[1] - 2 * reach
    firsts, seconds = np.zeros((height, width), f32), np.zeros((height, width), f32)
    weights, middle = np.empty(width, f32), nearness[side // 2, side // 2]
    for y in range(height):
        own, first_total, second_total = guide[y + reach, reach:], firsts[y], seconds[y]
        a, b = first[y + reach, reach:], second[y + reach, reach:]
        for x in range(width):
            first_total[x], second_total[x], weights[x] = middle * a[x], middle * b[x], middle
        # Opposite neighbours go together, which halves the stores.
        for place in range(side * side // 2):
            near, down, left = nearness[place // side, place % side], place // side * step, place % side * step
            if near > 0:
                row, opposite, right = y + down, y + 2 * reach - down, 2 * reach - left
                a, b, one = first[row, left:], second[row, left:], guide[row, left:]
                c, d, other = first[opposite, right:], second[opposite, right:], guide[opposite, right:]
                for x in range(width):
                    u, v = _similarity(own[x] - one[x]), _similarity(own[x] - other[x])
                    first_total[x] += near * (u * a[x] + v * c[x])
                    second_total[x] += near * (u * b[x] + v * d[x])
                    weights[x] += near * (u + v)
        for x in range(width):
            first_total[x] /= weights[x]
            second_total[x] /= weights[x]
    return firsts, seconds


@kernel
def median_plane(planes: np.ndarray) -> np.ndarray:
    """Return each pixel's median over the planes. Whole rows are sorted by exchanges, which vectorises."""
    count, height, width = planes.shape
    out, rows = np.empty((height, width), f32), np.empty((count, width), f32)
    for y in range(height):
        for band in range(count):
            source, lower = planes[band, y], rows[band]
            for x in range(width):
                lower[x] = source[x]
            for place in range(band, 0, -1):
                lower, upper = rows[place - 1], rows[place]
                for x in range(width):
                    lower[x], upper[x] = min32(lower[x], upper[x]), max32(lower[x], upper[x])
        for x in range(width):
            out[y, x] = f32(0.5) * (rows[(count - 1) // 2, x] + rows[count // 2, x])
    return out
