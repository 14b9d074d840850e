"""Kernels of the classic speckle filters, on float32 planes.

Each takes values and their validity with a border of the window's radius, and returns the inside. Invalid pixels hold
0. Sums are float64, since the square of an intensity may not fit float32.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exp32
from ...base.compiled.jit import inline, kernel

f32 = np.float32


@kernel
def local_statistics(values: np.ndarray, valid: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each window's valid pixels, and their squared coefficient of variation."""
    height, width = values.shape[0] - side + 1, values.shape[1] - side + 1
    means, variations = np.empty((height, width), f32), np.empty((height, width), f32)
    columns, windows = np.empty((3, values.shape[1])), np.empty((3, width))
    counts, sums, squares = columns[0], columns[1], columns[2]
    for y in range(height):
        columns[:] = 0
        for dy in range(side):
            row, present = values[y + dy], valid[y + dy]
            for x in range(len(row)):
                value = np.float64(row[x])
                counts[x] += present[x]
                sums[x] += value
                squares[x] += value * value
        for moment in range(3):
            total, first = windows[moment], columns[moment]
            for x in range(width):
                total[x] = first[x]
            for dx in range(1, side, 2):
                left, right = columns[moment, dx:], columns[moment, dx + 1 :]
                for x in range(width):
                    total[x] += left[x] + right[x]
        mean, variation = means[y], variations[y]
        for x in range(width):
            n, s, q = windows[0, x], windows[1, x], windows[2, x]
            mean[x] = f32(s) / f32(max(n, 1.0))
            variation[x] = max(n * (n * q - s * s), 0.0) / max((n - 1) * s * s, 1e-300) * (n > 1)
    return means, variations


@kernel
def blend(values: np.ndarray, means: np.ndarray, variations: np.ndarray, speckle: float, most: float) -> np.ndarray:
    """Apply the Lee or Kuan filter: move the local mean towards the pixel, by a weight of at most `most`."""
    radius = (values.shape[0] - means.shape[0]) // 2
    noise, limit = f32(speckle), f32(most)
    out = np.empty_like(means)
    for y in range(len(out)):
        row, mean, variation, result = values[y + radius, radius:], means[y], variations[y], out[y]
        for x in range(len(result)):
            weight = limit * (f32(1) - noise / max(variation[x], noise))
            result[x] = weight * row[x] + (f32(1) - weight) * mean[x]
    return out


@inline
def _most_probable(ratio: float, variation: float, looks: float) -> float:
    """The mode of the posterior under a gamma prior, as a share of the local mean."""
    scene_variation = (variation - 1 / looks) / (1 + 1 / looks)
    b = 1 - (looks + 1) * scene_variation
    return (b + np.sqrt(b * b + 4 * looks * scene_variation * ratio)) / 2


@kernel
def gamma_map(values: np.ndarray, means: np.ndarray, variations: np.ndarray, looks: float, gain: float) -> np.ndarray:
    """Apply Gamma-MAP: the mean in homogeneous areas, the pixel at point targets, else `gain` times the mode."""
    radius = (values.shape[0] - means.shape[0]) // 2
    out = np.empty_like(means)
    for y in range(len(out)):
        row, mean, variation, result = values[y + radius, radius:], means[y], variations[y], out[y]
        for x in range(len(result)):
            own, level, excess = row[x], mean[x], variation[x] * looks
            estimate = f32(gain * level * _most_probable(own / max(level, f32(1e-37)), variation[x], looks))
            result[x] = level if excess <= 1 else (estimate if excess < 2 else own)
    return out


@kernel
def frost(values: np.ndarray, valid: np.ndarray, variations: np.ndarray, damping: float) -> np.ndarray:
    """Apply the Frost filter, a mean with weights exp(−damping · variation · distance)."""
    radius, width = (values.shape[0] - variations.shape[0]) // 2, variations.shape[1]
    out = np.zeros_like(variations)
    weights, total = np.empty(width, f32), np.empty(width, f32)
    for y in range(len(out)):
        variation, result = variations[y], out[y]
        total[:] = 0
        for far in range(radius + 1):
            for near in range(far + 1):
                rate = f32(-damping * np.hypot(far, near))
                for x in range(width):
                    weights[x] = exp32(max(rate * variation[x], f32(-30)))
                # Up to eight pixels lie at this distance: four turns of an offset and of its mirror image.
                for turn in range(1 if far == 0 else 4 if near in (0, far) else 8):
                    dy, dx = far, near if turn < 4 else -near
                    for _ in range(turn % 4):
                        dy, dx = dx, -dy
                    row, present = values[y + radius + dy, radius + dx :], valid[y + radius + dy, radius + dx :]
                    for x in range(width):
                        result[x] += weights[x] * row[x]
                        total[x] += weights[x] * f32(present[x])
        for x in range(width):
            result[x] /= max(total[x], f32(1e-30))
    return out
