"""Kernels that recover faint straight lines from a speckle filter's residual."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import max32, min32, rough_exp32
from ...base.compiled.jit import inline, kernel
from ...data.tiles.plane_kernels import add_row

f32 = np.float32


@inline
def _shifted(plane: np.ndarray, y: int, offset: np.ndarray) -> np.ndarray:
    return plane[y + offset[0], offset[1] :]


@kernel
def line_means(residual: np.ndarray, offsets: np.ndarray, rates: np.ndarray, prior: float) -> np.ndarray:
    """The expected mean of `residual` along a line through each pixel, without a border of the lines' reach.

    `offsets` is (directions, pixels, 2), from the window's corner, for a multiple of seven pixels. A direction
    whose mean exceeds that of all directions by m has the odds `prior` · exp(rate · m² (1 − m/2)) against there
    being no line. The last factor allows for a bright line's stronger speckle.
    """
    directions, count = offsets.shape[:2]
    height, width = residual.shape[0] - count + 1, residual.shape[1] - count + 1
    out, sums = np.zeros((height, width), f32), np.empty((directions, width), f32)
    odds, typical = np.empty(width, f32), np.empty(width, f32)
    share, first_odds = f32(1 / count), f32(prior)
    for y in range(height):
        sums[:], typical[:], odds[:] = 0, 0, 1
        for direction in range(directions):
            line, own = offsets[direction], sums[direction]
            for i in range(0, count, 7):
                a = _shifted(residual, y, line[i])
                b = _shifted(residual, y, line[i + 1])
                c = _shifted(residual, y, line[i + 2])
                d, e = _shifted(residual, y, line[i + 3]), _shifted(residual, y, line[i + 4])
                f, g = _shifted(residual, y, line[i + 5]), _shifted(residual, y, line[i + 6])
                for x in range(width):
                    own[x] += (a[x] + b[x]) + (c[x] + d[x]) + ((e[x] + f[x]) + g[x])
            add_row(typical, own, f32(1 / directions))
        total = out[y]
        for direction in range(directions):
            own, rate = sums[direction], rates[direction]
            for x in range(width):
                mean = (own[x] - typical[x]) * share
                evidence = rate * mean * mean * max32(f32(1) - f32(0.5) * mean, f32(0.6))
                weight = first_odds * rough_exp32(min32(evidence, f32(30)))
                total[x] += weight * mean
                odds[x] += weight
        for x in range(width):
            total[x] /= odds[x]
    return out


@kernel
def doubled(plane: np.ndarray) -> np.ndarray:
    """The plane with a row and a column interpolated between each two."""
    height, width = plane.shape
    out = np.empty((2 * height - 1, 2 * width - 1), f32)
    for y in range(len(out)):
        above, below, row = plane[y // 2], plane[(y + 1) // 2], out[y]
        for x in range(width):
            row[2 * x] = f32(0.5) * (above[x] + below[x])
        for x in range(width - 1):
            row[2 * x + 1] = f32(0.5) * (row[2 * x] + row[2 * x + 2])
    return out
