"""The refined Lee filter: Lee's estimate over the half of a 7 × 7 window that lies on the pixel's side of an edge."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import max32
from ...base.compiled.jit import inline, kernel

f32 = np.float32
SIDE = 7
# Towards each half, as (down, across). Opposite halves are neighbours in the list.
TOWARDS = ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, 1), (1, -1), (-1, -1), (1, 1))


@inline
def _known(mean: float, otherwise: float) -> float:
    return mean if mean >= 0 else otherwise


@inline
def _nearer(first: float, second: float, middle: float, bit: int) -> int:
    """Return the bit of the side whose mean is nearer to the middle's. An empty side, marked negative, never wins."""
    is_first = (second < 0) | ((first >= 0) & (abs(first - middle) <= abs(second - middle)))
    return np.int32(bit) if is_first else np.int32(2 * bit)


@kernel
def _choose_halves(means: np.ndarray, y: int, halves: np.ndarray) -> None:
    """Set `halves` to the half window that each pixel of row `y` uses, as one bit numbered as in `TOWARDS`."""
    top, level, bottom = means[y], means[y + 2], means[y + 4]
    for x in range(len(halves)):
        c = level[x + 2]
        nw, n, ne = _known(top[x], c), _known(top[x + 2], c), _known(top[x + 4], c)
        w, e = _known(level[x], c), _known(level[x + 4], c)
        sw, s, se = _known(bottom[x], c), _known(bottom[x + 2], c), _known(bottom[x + 4], c)
        best, half = abs((nw + w + sw) - (ne + e + se)), _nearer(level[x], level[x + 4], c, 1)
        step, other = abs((nw + n + ne) - (sw + s + se)), _nearer(top[x + 2], bottom[x + 2], c, 4)
        best, half = max32(step, best), other if step > best else half
        step, other = abs((n + ne + e) - (w + sw + s)), _nearer(top[x + 4], bottom[x], c, 16)
        best, half = max32(step, best), other if step > best else half
        step, other = abs((n + nw + w) - (e + se + s)), _nearer(top[x], bottom[x + 4], c, 64)
        halves[x] = other if step > best else half


@kernel
def refined_lee(values: np.ndarray, present: np.ndarray, means: np.ndarray, looks: float, gain: float) -> np.ndarray:
    """Apply the refined Lee filter, and drop a border of the window's radius.

    `present` is 1 for a valid pixel and 0 otherwise. `means` are those of 3 × 3 squares, negative where empty. `gain`
    multiplies the half window's mean.
    """
    height, width = values.shape[0] - SIDE + 1, values.shape[1] - SIDE + 1
    out, halves, moments = np.empty((height, width), f32), np.empty(width, np.int32), np.empty((4, width), f32)
    counts, sums, squares, scales = moments[0], moments[1], moments[2], moments[3]
    noise, most = f32(1 / looks), f32(looks / (looks + 1))
    for y in range(height):
        _choose_halves(means, y, halves)
        moments[:] = 0
        middle = means[y + 2, 2:]
        for x in range(width):
            scales[x] = f32(1) / max32(middle[x], f32(1e-30))  # the square of an intensity may not fit float32
        for down in range(SIDE):
            for across in range(SIDE):
                bits = 0
                for half in range(len(TOWARDS)):
                    bits |= int((down - 3) * TOWARDS[half][0] + (across - 3) * TOWARDS[half][1] >= 0) << half
                row, is_valid, member = values[y + down, across:], present[y + down, across:], np.int32(bits)
                for x in range(width):
                    weight = is_valid[x] * f32(np.int32(halves[x] & member) != 0)
                    value = min(weight * row[x] * scales[x], f32(1e17))
                    counts[x] += weight
                    sums[x] += value
                    squares[x] += value * value
        own, result = values[y + 3, 3:], out[y]
        for x in range(width):
            n, mean = counts[x], sums[x] / max32(counts[x], f32(1))
            variation = (squares[x] - n * mean * mean) / max32((n - f32(1)) * mean * mean, f32(1e-30))
            weight = most * (f32(1) - noise / max32(variation, noise))
            result[x] = weight * own[x] + (f32(1) - weight) * f32(gain) * (mean / scales[x])
    return out
