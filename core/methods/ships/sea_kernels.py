"""Turning amplitude into contrast against the local sea."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import log32, max32, min32, sqrt32
from ...base.compiled.jit import kernel

f32 = np.float32
_DARKEST, _BRIGHTEST = 0.3, 100.0  # of the root of amplitude over the sea's: −21 dB and 80 dB


@kernel
def block_moments(amplitude: np.ndarray, valid: np.ndarray, side: int) -> np.ndarray:
    """(3, block rows, block columns): the count of each block's valid pixels, and the sums of √amplitude and of it."""
    height, width = amplitude.shape
    out = np.zeros((3, (height + side - 1) // side, (width + side - 1) // side))
    counts, roots, sums = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    for row in range(out.shape[1]):
        counts[:], roots[:], sums[:] = 0, 0, 0
        for y in range(row * side, min((row + 1) * side, height)):
            line, known = amplitude[y], valid[y]
            for x in range(width):
                counts[x] += f32(known[x])
                roots[x] += sqrt32(line[x]) * f32(known[x])
                sums[x] += line[x] * f32(known[x])
        for x in range(width):
            out[0, row, x // side] += counts[x]
            out[1, row, x // side] += roots[x]
            out[2, row, x // side] += sums[x]
    return out


@kernel
def contrast(
    amplitude: np.ndarray, valid: np.ndarray, sea: np.ndarray, above: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Fill three planes: the logarithm of amplitude over the sea's, a compressed z-score, and the regional level.

    `sea` is `SeaClutter.nodes` at every column. Each row of pixels lies a share of the way from the node `above` it
    to the next. Bands add as power.
    """
    bands, _, width = amplitude.shape
    power = np.empty(width, f32)
    for y in range(len(above)):
        power[:], share = 0, shares[y]
        for band in range(bands):
            line, upper, lower = amplitude[band, y], sea[band, above[y]], sea[band, above[y] + 1]
            for x in range(width):
                level = upper[x] + share * (lower[x] - upper[x])
                ratio = min32(line[x] / (level * level), f32(_BRIGHTEST**2))
                power[x] += ratio * ratio
        upper, lower, known, rises = sea[bands, above[y]], sea[bands, above[y] + 1], valid[y], out[2, y]
        for x in range(width):
            rises[x] = (upper[x] + share * (lower[x] - upper[x])) * f32(known[x])
        upper, lower, logarithms, scores = sea[bands + 1, above[y]], sea[bands + 1, above[y] + 1], out[0, y], out[1, y]
        for x in range(width):
            root = max32(sqrt32(sqrt32(power[x] / f32(bands))), f32(_DARKEST))
            score = (root - f32(1)) / (upper[x] + share * (lower[x] - upper[x]))
            logarithms[x] = f32(2) * log32(root) * f32(known[x])
            scores[x] = score / (f32(3) + f32(0.25) * abs(score)) * f32(known[x])
