"""Dilating a mask with a disc, in a time that grows with the radius and not with the disc's area."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel

_FAR = 30_000


@kernel
def dilate(mask: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """`heights[d]` is how far the disc reaches up and down at d columns from its centre."""
    rows, columns = mask.shape
    distances, out = np.empty((rows, columns), np.int16), np.zeros((rows, columns), np.bool_)
    running = np.full(columns, _FAR, np.int16)
    for y in range(rows):
        marked, line = mask[y], distances[y]
        for x in range(columns):
            line[x] = running[x] = 0 if marked[x] else min(running[x] + 1, _FAR)
    running[:] = _FAR
    for y in range(rows - 1, -1, -1):
        line, result = distances[y], out[y]
        for x in range(columns):
            running[x] = min(running[x] + 1, line[x])
        for shift in range(min(len(heights), columns)):
            most, ahead, behind = heights[shift], running[shift:], result[shift:]
            for x in range(columns - shift):
                result[x] |= ahead[x] <= most
            for x in range(columns - shift):
                behind[x] |= running[x] <= most
    return out
