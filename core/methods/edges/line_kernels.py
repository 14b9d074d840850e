"""Trace thinned edge pixels into chains from junction to junction.

Pixels are sorted keys, row · stride + column. The stride exceeds the width, so rows never touch.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...data.geo.chord_kernels import next_chord

# Anticlockwise from the east, so that the opposite of direction d is d + 4, and the odd ones are diagonal.
DOWN, ACROSS = (0, -1, -1, -1, 0, 1, 1, 1), (1, 1, 0, -1, -1, -1, 0, 1)
SMOOTHING_ROUNDS, TOLERANCE = 6, 0.25


@kernel
def neighbours(keys: np.ndarray, stride: int) -> np.ndarray:
    """Return a byte for each pixel, with one bit set for each direction in which it has a neighbour."""
    found = np.zeros(len(keys), np.uint8)
    for direction in range(8):
        step, other = DOWN[direction] * stride + ACROSS[direction], 0
        for pixel in range(len(keys)):
            while other < len(keys) - 1 and keys[other] < keys[pixel] + step:
                other += 1
            if keys[other] == keys[pixel] + step:
                found[pixel] |= 1 << direction
    return found


@inline
def _follow(
    keys: np.ndarray, stride: int, degrees: np.ndarray, unused: np.ndarray, start: int, path: np.ndarray, at: int
) -> int:
    """Append pixels to `path` from `start` to the next junction or end, using up their links. Returns its length."""
    pixel, path[at] = start, start
    while True:
        direction = 0
        while not unused[pixel] >> direction & 1:
            direction += 1
        unused[pixel] ^= 1 << direction
        pixel = np.searchsorted(keys, keys[pixel] + DOWN[direction] * stride + ACROSS[direction])
        unused[pixel] ^= 1 << (direction + 4) % 8
        at += 1
        path[at] = pixel
        if degrees[pixel] != 2 or pixel == start:
            return at + 1


@kernel
def chains(keys: np.ndarray, stride: int, links: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of all chains in one array, and where each begins, with the end last. Overwrites `links`."""
    ends = 0
    for degree in degrees:
        ends += degree
    path, starts = np.empty(ends + 1, np.int32), np.zeros(ends // 2 + 1, np.int64)
    count = 0
    for loops in (False, True):
        for pixel in range(len(keys)):
            while links[pixel] and (loops or degrees[pixel] != 2):
                starts[count + 1] = _follow(keys, stride, degrees, links, pixel, path, starts[count])
                count += 1
    return path[: starts[count]].copy(), starts[: count + 1].copy()


@kernel
def smooth_lines(keys: np.ndarray, stride: int, path: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth and simplify the chains, keeping their ends. Return (column, row) points, and where each line begins."""
    out, kept = np.empty((len(path), 2), np.float32), np.zeros(len(starts), np.int64)
    for line in range(len(starts) - 1):
        pixels = path[starts[line] : starts[line + 1]]
        x, y = np.empty(len(pixels)), np.empty(len(pixels))
        for n in range(len(pixels)):
            x[n], y[n] = keys[pixels[n]] % stride + 0.5, keys[pixels[n]] // stride + 0.5
        # A small ring would shrink to nothing.
        for _ in range(min(SMOOTHING_ROUNDS, len(pixels) // 5)):
            for values in (x, y):
                before = values[0]
                for n in range(1, len(pixels) - 1):
                    before, values[n] = values[n], (before + 2 * values[n] + values[n + 1]) / 4
        used = kept[line]
        for n in np.flatnonzero(_needed(x, y)):
            out[used, 0], out[used, 1] = x[n], y[n]
            used += 1
        kept[line + 1] = used
    return out[: kept[-1]].copy(), kept


@inline
def _needed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mask of points that Douglas–Peucker simplification keeps."""
    is_kept, first, last = np.zeros(len(x), np.bool_), 0, len(x) - 1
    is_kept[first] = is_kept[last] = True
    while first < len(x) - 1:
        dx, dy, worst, farthest = x[last] - x[first], y[last] - y[first], 0, TOLERANCE**2
        for n in range(first + 1, last):
            share = min(max(((x[n] - x[first]) * dx + (y[n] - y[first]) * dy) / (dx * dx + dy * dy + 1e-12), 0.0), 1.0)
            distance = (x[n] - x[first] - share * dx) ** 2 + (y[n] - y[first] - share * dy) ** 2
            if distance > farthest:
                worst, farthest = n, distance
        first, last = next_chord(is_kept, first, last, worst)
    return is_kept
