"""The contrast of each pixel at three scales."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import log32, max32, min32, sqrt32
from ...base.compiled.jit import inline, kernel

f32 = np.float32


@inline
def _compressed(ratio: float) -> float:
    """asinh, which is linear in the clutter and logarithmic in a target."""
    size = min32(abs(ratio), f32(1e4))
    size = log32(size + sqrt32(size * size + f32(1)))
    return size if ratio > 0 else -size


@kernel
def standardise(
    differences: np.ndarray, deviations: np.ndarray, floor: float, valid: np.ndarray, out: np.ndarray
) -> None:
    """out = asinh(½ · difference / √(deviation² + floor²)), and 0 where invalid."""
    for y in range(len(out)):
        difference, deviation, known, line = differences[y], deviations[y], valid[y], out[y]
        for x in range(len(line)):
            scale = f32(2) * sqrt32(deviation[x] * deviation[x] + floor * floor)
            line[x] = _compressed(difference[x] / scale) * f32(known[x])


@kernel
def ring_statistics(sums: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> None:
    """Turn the sums of values and of their squares into means and standard deviations."""
    for y in range(len(sums)):
        total, square, count = sums[y], squares[y], counts[y]
        for x in range(len(total)):
            share = f32(1) / max32(count[x], f32(1))
            total[x] *= share
            square[x] = sqrt32(max32(square[x] * share - total[x] * total[x], f32(0)))


@kernel
def limit_spikes(frame: np.ndarray, most: np.float32) -> np.ndarray:
    """Keep each pixel within `most` times its eight neighbours' range, and a grey level, of that range."""
    out = frame.copy()
    for y in range(1, len(frame) - 1):
        above, own, below, row = frame[y - 1], frame[y], frame[y + 1], out[y, 1:-1]
        for x in range(len(row)):
            low = min(above[x], above[x + 1], above[x + 2], own[x], own[x + 2], below[x], below[x + 1], below[x + 2])
            high = max(above[x], above[x + 1], above[x + 2], own[x], own[x + 2], below[x], below[x + 1], below[x + 2])
            reach = most * (high - low + np.float32(1))
            row[x] = min(max(own[x + 1], low - reach), high + reach)
    return out
