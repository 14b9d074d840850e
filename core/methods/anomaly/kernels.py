"""Mixing bands, and applying banks of linear filters."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel

_RUN = 256


@kernel
def mix(values: np.ndarray, means: np.ndarray, matrix: np.ndarray, scales: np.ndarray, limit: float) -> np.ndarray:
    """`matrix` times the (bands, pixels) `values` less their means, summed in float64 and kept within ±`limit`.

    With `scales`, one more row holds the squared length of the scaled values less that of the other rows.
    """
    rows, (bands, pixels) = len(matrix), values.shape
    out = np.empty((rows + (len(scales) > 0), pixels), np.float32)
    centred, total, rest = np.zeros((bands + 3, _RUN)), np.empty(_RUN), np.empty(_RUN)
    weights = np.zeros((rows, bands + 3))
    for row in range(rows):
        for band in range(bands):
            weights[row, band] = matrix[row, band]
    for start in range(0, pixels, _RUN):
        count = min(_RUN, pixels - start)
        rest[:] = 0
        for band in range(bands):
            source, line, mean = values[band, start:], centred[band], means[band]
            for x in range(count):
                line[x] = source[x] - mean
            if len(scales):
                square = scales[band] ** 2
                for x in range(count):
                    rest[x] += square * line[x] * line[x]
        for row in range(rows):
            total[:] = 0
            for band in range(0, bands, 4):
                p, q, r, s = weights[row, band], weights[row, band + 1], weights[row, band + 2], weights[row, band + 3]
                if p or q or r or s:
                    a, b, c, d = centred[band], centred[band + 1], centred[band + 2], centred[band + 3]
                    for x in range(count):
                        total[x] = total[x] + p * a[x] + q * b[x] + r * c[x] + s * d[x]
            target = out[row, start:]
            for x in range(count):
                target[x] = limit if total[x] > limit else -limit if total[x] < -limit else total[x]
                rest[x] -= total[x] * total[x]
        if len(scales):
            target = out[rows, start:]
            for x in range(count):
                target[x] = rest[x]
    return out


@kernel
def apply_filters(planes: np.ndarray, taps: np.ndarray, banks: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """(filters, rows, columns) from the bank that each pixel chooses, or NaN where it chooses −1.

    `taps` holds the plane, row and column of each feature for the first pixel; their count divides by 4.
    `banks` is (choices, filters, features + 1), with each filter's constant term last.
    """
    (height, width), filters = choices.shape, banks.shape[1]
    out = np.empty((filters, height, width), np.float32)
    for y in range(height):
        start = 0
        while start < width:
            choice, end = choices[y, start], start + 1
            while end < width and choices[y, end] == choice:
                end += 1
            bank, count = banks[max(choice, 0)], end - start
            for index in range(filters):
                out[index, y, start:end] = bank[index, -1] if choice >= 0 else np.nan
            for k in range(0, len(taps) if choice >= 0 else 0, 4):
                a = planes[taps[k, 0], taps[k, 1] + y, taps[k, 2] + start :]
                b = planes[taps[k + 1, 0], taps[k + 1, 1] + y, taps[k + 1, 2] + start :]
                c = planes[taps[k + 2, 0], taps[k + 2, 1] + y, taps[k + 2, 2] + start :]
                d = planes[taps[k + 3, 0], taps[k + 3, 1] + y, taps[k + 3, 2] + start :]
                for index in range(filters):
                    p, q, r, s = bank[index, k], bank[index, k + 1], bank[index, k + 2], bank[index, k + 3]
                    total = out[index, y, start:]
                    for x in range(count):
                        total[x] = total[x] + p * a[x] + q * b[x] + r * c[x] + s * d[x]
            start = end
    return out
