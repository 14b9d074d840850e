"""Filters on float32 (planes, rows, columns). Results have that size, and are 0 where the window does not fit."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel

f32 = np.float32


@inline
def _blur_row(
    plane: np.ndarray, y: int, down: np.ndarray, across: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    line[:] = 0
    for tap in range(len(down)):
        row, weight = plane[y + tap - len(down) // 2], down[tap]
        for x in range(len(line)):
            line[x] += weight * row[x]
    inner = out[len(across) // 2 : len(out) - len(across) // 2]
    inner[:] = 0
    for tap in range(len(across)):
        row, weight = line[tap:], across[tap]
        for x in range(len(inner)):
            inner[x] += weight * row[x]


@kernel
def blur(planes: np.ndarray, valid: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The weighted mean of the valid pixels, with an odd number of taps each way. `planes` is 0 where `valid` is."""
    out, width = np.zeros(planes.shape, f32), planes.shape[2]
    line, totals = np.empty(width, f32), np.zeros(width, f32)
    for y in range(len(down) // 2, len(valid) - len(down) // 2):
        _blur_row(valid, y, down, across, line, totals)
        for x in range(width):
            totals[x] = f32(1) / max(totals[x], f32(1e-12))
        for plane in range(len(planes)):
            row = out[plane, y]
            _blur_row(planes[plane], y, down, across, line, row)
            for x in range(width):
                row[x] *= totals[x]
    return out


@inline
def _range_row(plane: np.ndarray, y: int, lows: np.ndarray, highs: np.ndarray, out: np.ndarray) -> None:
    above, own, below = plane[y - 1], plane[y], plane[y + 1]
    for x in range(len(own)):
        lows[x], highs[x] = min(above[x], own[x], below[x]), max(above[x], own[x], below[x])
    for x in range(len(out)):
        out[x] = max(highs[x], highs[x + 1], highs[x + 2]) - min(lows[x], lows[x + 1], lows[x + 2])


@kernel
def shared_range(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The lesser of the two inputs' ranges over 3 × 3 pixels."""
    out, width = np.zeros(first.shape, f32), first.shape[2]
    lows, highs, other = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    for plane in range(len(out)):
        for y in range(1, out.shape[1] - 1):
            row = out[plane, y, 1:-1]
            _range_row(first[plane], y, lows, highs, row)
            _range_row(second[plane], y, lows, highs, other[: len(row)])
            for x in range(len(row)):
                row[x] = min(row[x], other[x])
    return out


@kernel
def excess_difference(
    first: np.ndarray, second: np.ndarray, ranges: np.ndarray, terms: np.ndarray, valid: np.ndarray, out: np.ndarray
) -> None:
    """second − first − centre, moved towards 0 by share · (range − usual). `terms` has those three for each plane."""
    for plane in range(len(first)):
        centre, share, usual = terms[plane, 0], terms[plane, 1], terms[plane, 2]
        for y in range(len(valid)):
            old, new, spans, is_valid, row = (
                first[plane, y],
                second[plane, y],
                ranges[plane, y],
                valid[y],
                out[plane, y],
            )
            for x in range(len(row)):
                difference, allowed = new[x] - old[x] - centre, share * max(spans[x] - usual, f32(0))
                row[x] = (difference - min(max(difference, -allowed), allowed)) * f32(is_valid[x])


@kernel
def local_maximum(plane: np.ndarray) -> np.ndarray:
    """Over 3 × 3 pixels."""
    out, line = np.zeros(plane.shape, f32), np.empty(plane.shape[1], f32)
    for y in range(1, len(out) - 1):
        above, own, below, row = plane[y - 1], plane[y], plane[y + 1], out[y, 1:-1]
        for x in range(len(line)):
            line[x] = max(above[x], own[x], below[x])
        for x in range(len(row)):
            row[x] = max(line[x], line[x + 1], line[x + 2])
    return out


@kernel
def squared_norm(planes: np.ndarray) -> np.ndarray:
    out = np.zeros(planes.shape[1:], f32)
    for y in range(len(out)):
        row = out[y]
        for plane in planes:
            own = plane[y]
            for x in range(len(row)):
                row[x] += own[x] * own[x]
    return out
