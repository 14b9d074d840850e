"""Sliding-window DCT denoising: shrink the coefficients of every 8 × 8 block, and average the blocks' estimates.

A run of adjacent blocks is transformed at once. Its rows lie in one flat array at constant distances, so the compiler
can see that they do not overlap, and can vectorise.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled.fastmath import max32
from ...base.compiled.jit import inline, kernel

f32 = np.float32
Eight = tuple[float, float, float, float, float, float, float, float]

SIDE = 8
REACH = SIDE - 1
ROW_STEP = 2  # blocks begin on every second row, which halves the time and costs little

C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
RUN = 304  # four runs span a tile of 1024 with its halo
ROW = RUN + 16
# Where each group of rows begins in the work array.
PIXELS, COLUMNS, GUIDE, SUMS, LEVEL, WEIGHT, END = (ROW * n for n in (0, 8, 16, 24, 32, 33, 34))


@inline
def _forward(v: Eight) -> Eight:
    s0, s1, s2, s3 = v[0] + v[7], v[1] + v[6], v[2] + v[5], v[3] + v[4]
    o1, o3, o5, o7 = _odd_part(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4])
    a, b, c, d = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    return f32(C4) * (a + b), o1, f32(C2) * c + f32(C6) * d, o3, f32(C4) * (a - b), o5, f32(C6) * c - f32(C2) * d, o7


@inline
def _inverse(v: Eight) -> Eight:
    d0, d1, d2, d3 = _odd_part(v[1], v[3], v[5], v[7])
    a, b = f32(C4) * (v[0] + v[4]), f32(C4) * (v[0] - v[4])
    c, d = f32(C2) * v[2] + f32(C6) * v[6], f32(C6) * v[2] - f32(C2) * v[6]
    s0, s1, s2, s3 = a + c, b + d, b - d, a - c
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@inline
def _odd_part(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    return (
        f32(C1) * a + f32(C3) * b + f32(C5) * c + f32(C7) * d,
        f32(C3) * a - f32(C7) * b - f32(C1) * c - f32(C5) * d,
        f32(C5) * a - f32(C1) * b + f32(C7) * c + f32(C3) * d,
        f32(C7) * a - f32(C5) * b + f32(C3) * c - f32(C1) * d,
    )


@inline
def _load(w: np.ndarray, i: int, n: int) -> Eight:
    return w[i], w[i + n], w[i + 2 * n], w[i + 3 * n], w[i + 4 * n], w[i + 5 * n], w[i + 6 * n], w[i + 7 * n]


@inline
def _store(w: np.ndarray, i: int, n: int, v: Eight) -> None:
    w[i], w[i + n], w[i + 2 * n], w[i + 3 * n], w[i + 4 * n], w[i + 5 * n], w[i + 6 * n], w[i + 7 * n] = v


@inline
def _times(a: Eight, b: Eight) -> Eight:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4], a[5] * b[5], a[6] * b[6], a[7] * b[7]


@inline
def _total(v: Eight) -> float:
    return ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]))


@inline
def _gain(coefficient: float, scale: float, hard: bool) -> float:
    power = (coefficient * scale) * (coefficient * scale)
    if hard:
        return f32(1) if power > f32(1) else f32(0)
    return power / (power + f32(1))


@inline
def _gains(c: Eight, s: Eight, k: float, hard: bool) -> Eight:
    return (
        _gain(c[0] * k, s[0], hard),
        _gain(c[1] * k, s[1], hard),
        _gain(c[2] * k, s[2], hard),
        _gain(c[3] * k, s[3], hard),
        _gain(c[4] * k, s[4], hard),
        _gain(c[5] * k, s[5], hard),
        _gain(c[6] * k, s[6], hard),
        _gain(c[7] * k, s[7], hard),
    )


@inline
def _transform_columns(plane: np.ndarray, top: int, left: int, work: np.ndarray, target: int) -> None:
    for row in range(SIDE):
        source, copy = plane[top + row, left : left + RUN + REACH], work[PIXELS + row * ROW :]
        for x in range(len(source)):
            copy[x] = source[x]
    for x in range(RUN + SIDE):
        _store(work, target + x, ROW, _forward(_load(work, PIXELS + x, ROW)))


@kernel
def shrink(values: np.ndarray, guide: np.ndarray, scales: np.ndarray, hard: bool, first_row: int) -> np.ndarray:
    """Denoise `values`, and drop a border of `REACH`. Blocks begin at `first_row` and every `ROW_STEP` after.

    A coefficient of `guide`, over its block's mean and times its entry in the 64 `scales`, is its signal-to-noise ratio
    r. With `hard`, `guide` is `values` and coefficients with r > 1 are kept; otherwise the Wiener gain r²/(r² + 1) is
    applied. Each block is weighted by the inverse of its remaining noise, which suppresses ringing.
    """
    height, width = values.shape
    out = np.empty((height - 2 * REACH, width - 2 * REACH), f32)
    work, blocks = np.ones(END, f32), np.zeros((SIDE * SIDE + 1) * ROW, f32)
    # The sums of the rows that blocks still reach, and of their weights.
    sums, weights = np.empty((SIDE, RUN), f32), np.empty((SIDE, RUN), f32)
    for left in range(0, width - 2 * REACH, RUN - REACH):
        sums[:], weights[:] = 0, 0
        for top in range(height - REACH):
            if top % ROW_STEP == first_row:
                _transform_columns(values, top, left, work, COLUMNS)
                if hard:
                    _threshold_rows(work, scales, blocks)
                else:
                    _transform_columns(guide, top, left, work, GUIDE)
                    _attenuate_rows(work, scales, blocks)
                _add_blocks(work, blocks, top, sums, weights)
            total, weight = sums[top % SIDE], weights[top % SIDE]
            if top >= REACH:
                result = out[top - REACH, left : left + RUN - REACH]
                for x in range(len(result)):
                    result[x] = total[x] / weight[x]
            total[:], weight[:] = 0, 0
    return out


@inline
def _shrink_rows(work: np.ndarray, scales: np.ndarray, blocks: np.ndarray, guide: int, hard: bool) -> None:
    noise = blocks[SIDE * SIDE * ROW :]
    for x in range(RUN):
        work[LEVEL + x] = f32(1) / max32(_total(_load(work, guide + x, 1)) * f32(C4 / SIDE), f32(1e-15))
        noise[x] = 0
    for u in range(SIDE):
        scale, target = _load(scales, SIDE * u, 1), blocks[u * SIDE * ROW :]
        own, other = work[COLUMNS + u * ROW :], work[guide + u * ROW :]
        for x in range(RUN):
            gains = _gains(_forward(_load(other, x, 1)), scale, work[LEVEL + x], hard)
            noise[x] += _total(_times(gains, gains))
            _store(target, x, ROW, gains)
        for x in range(RUN):
            _store(target, x, ROW, _inverse(_times(_forward(_load(own, x, 1)), _load(target, x, ROW))))
    for x in range(RUN):
        work[WEIGHT + x] = work[LEVEL + x] * work[LEVEL + x] / max32(noise[x], f32(1))


@kernel
def _threshold_rows(work: np.ndarray, scales: np.ndarray, blocks: np.ndarray) -> None:
    _shrink_rows(work, scales, blocks, COLUMNS, True)


@kernel
def _attenuate_rows(work: np.ndarray, scales: np.ndarray, blocks: np.ndarray) -> None:
    _shrink_rows(work, scales, blocks, GUIDE, False)


@inline
def _add_blocks(work: np.ndarray, blocks: np.ndarray, top: int, sums: np.ndarray, weights: np.ndarray) -> None:
    """Column x + REACH is the last of block x, and the first of block x + REACH."""
    for u in range(SIDE):
        source, target = blocks[u * SIDE * ROW :], work[SUMS + u * ROW :]
        for x in range(RUN):
            target[x] = _total(_times(_load(work, WEIGHT + x, 1), _load(source, REACH * ROW + x, 1 - ROW)))
    for x in range(RUN):
        _store(work, PIXELS + x, ROW, _inverse(_load(work, SUMS + x, ROW)))
        work[LEVEL + x] = _total(_load(work, WEIGHT + x, 1))
    for row in range(SIDE):
        total, weight, source = sums[(top + row) % SIDE], weights[(top + row) % SIDE], work[PIXELS + row * ROW :]
        for x in range(RUN):
            total[x] += source[x]
            weight[x] += work[LEVEL + x]
